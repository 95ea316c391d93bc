"""Metals, porous absorbers, good conductors and small particles."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import SQUARE, above, cartesian, disc_mesh, distance, halves, random_points
from tvem_jax._results.exponents import least_exponent
from tvem_jax._spaces.compounds.angular import Wedges

ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
WAVE = tv.PlaneWave(0)


def series(k, inner, density):
    """The far field, scattering and absorption of the unit disc, in 40 digits."""
    with mpmath.workdps(40):
        terms = []
        for n in range(int(k) + 16):
            slope = inner * mpmath.besselj(n, inner, 1) / mpmath.besselj(n, inner) / k / density
            regular = mpmath.besselj(n, k, 1) - slope * mpmath.besselj(n, k)
            terms.append(-regular / (regular + 1j * (mpmath.bessely(n, k, 1) - slope * mpmath.bessely(n, k))))
        counts = np.where(np.arange(len(terms)), 2, 1)
        absorption = float(
            -4 / k * sum(int(count) * (c.real + abs(c) ** 2) for count, c in zip(counts, terms, strict=True))
        )
    terms = np.array(terms, complex)
    far = np.sqrt(2 / (1j * np.pi * k)) * np.cos(np.outer(ANGLES, range(len(terms)))) @ (counts * terms)
    return far, 4 / k * counts @ np.abs(terms) ** 2, absorption


def disc(k, inner, density=1):
    media = {"background": k, "disc": inner}, {"background": 1, "disc": density}
    return tv.Problem(disc_mesh(), media[0], tv.Radiating(), media[1], WAVE)


MATERIALS = {
    "foam": (3.1 + 1.6j, 2.1 + 1.4j),
    "gold": (2 * np.sqrt(-9.4 + 1.5j), -9.4 + 1.5j),
    "lossless metal, Ez": (4j, 1),
    "lossless metal, Hz": (4j, -4),
}


@pytest.mark.parametrize("name", MATERIALS)
def test_discs_of_real_materials_match_their_series(name):
    far, scattering, absorption = series(2, *MATERIALS[name])
    exact = tv.exact.penetrable_disc(2, MATERIALS[name][0], density_ratio=MATERIALS[name][1])
    assert distance(exact.far_field(ANGLES), far) < 1e-13
    u = tv.solve(disc(2, *MATERIALS[name]), tol=1e-6)
    assert 0.3 < u.estimate / u.error(exact).l2 < 30
    assert distance(u.far_field(ANGLES), far) < 1e-6
    assert u.cross_sections() == pytest.approx((scattering, absorption, scattering + absorption), rel=1e-6, abs=1e-14)
    assert u.flux("disc") == u.flux("outer") == pytest.approx(-2 * absorption, rel=1e-6, abs=1e-14)


def test_the_gold_wire():
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 0.08), {"gold": tv.Circle((0, 0), 0.05)})
    permittivity = {"background": 1.33**2, "gold": -1.0782 + 5.8089j}
    problem = tv.Problem.optical(mesh, 0.4, permittivity, tv.Radiating(), polarization="Hz", incident=WAVE)
    sections = tv.solve(problem, tol=1e-10).cross_sections()
    assert sections.extinction / 0.1 == pytest.approx(2.15970735426079, abs=1e-10)
    assert sections.scattering / 0.1 == pytest.approx(0.94818199747444, abs=1e-10)


@pytest.mark.parametrize(
    ("solve", "options", "limit"),
    [
        (tv.solve, {"degree": 16}, 1e-11),
        (tv.solve, {"degree": 8, "method": "classic"}, 1e-6),
        (tv.reference.solve, {"degree": 12}, 1e-11),
        (tv.reference.solve, {"degree": 8, "method": "classic"}, 1e-6),
    ],
)
def test_a_porous_layer_matches_its_transfer_matrix(solve, options, limit, tmp_path):
    """An impedance tube: a piston at the bottom, air, foam from y = 0.5, and a hard cap."""
    omega, speed, density = 2 * np.pi * 300, 190 - 60j, 2.9 + 1.7j
    mesh = cartesian().with_regions(air=lambda x: x[:, 1] < 0.5, foam=lambda x: x[:, 1] > 0.5)
    boundary = dict.fromkeys(["left", "right", "top"], tv.Neumann()) | {"bottom": tv.Dirichlet(1)}
    problem = tv.Problem.acoustic(
        mesh, 300, {"air": 343, "foam": speed}, boundary, density={"air": 1.2, "foam": density}
    )

    def transfer(k, rho, thickness):
        cos, sin = np.cos(k * thickness), np.sin(k * thickness)
        return np.array([[cos, -rho / k * sin], [k / rho * sin, cos]])

    face = transfer(omega / speed, density, 0.5)[:, 0]  # u and ∂u/∂y / ρ, for u = 1 at the cap
    piston = transfer(omega / 343, 1.2, 1.5) @ face
    u = solve(problem, **options)
    u.save(tmp_path / "u.npz")
    for own in (u, tv.load(tmp_path / "u.npz")):
        assert own([(0.1, 1), (0.1, 0.5)]) == pytest.approx([1 / piston[0], face[0] / piston[0]], rel=limit)
        assert [own.flux("foam"), own.flux("bottom")] == pytest.approx(
            [-2 * (piston[1] / piston[0]).imag] * 2, rel=limit
        )


@pytest.mark.parametrize(
    "options", [{"degree": 16}, {"degree": 8, "method": "classic"}, {"degree": 8, "evanescent": 1}]
)
@pytest.mark.study
def test_a_lossless_metal_reflects_everything(options):
    exact = tv.exact.interface(5, 10j, 1.1, density=(1, -4))
    assert abs(exact.reflection) == pytest.approx(1)
    permittivity = tv.Piecewise(1, (above(0), -4))
    problem = tv.Problem.optical(cartesian(), 2 * np.pi / 5, permittivity, tv.Impedance(exact), polarization="Hz")
    if "evanescent" in options:
        with pytest.raises(tv.InputError, match="no interface with a medium of larger k"):
            tv.solve(problem, **options)
    else:
        assert tv.solve(problem, **options).error(exact).l2 < (1e-12 if options["degree"] == 16 else 1e-5)


@pytest.mark.study
def test_sweeps_and_derivatives_take_complex_densities():
    import jax

    def probe(density):
        return complex(tv.exact.penetrable_disc(2, 3 + 1j, density_ratio=density)((1.2, 0.3)))

    densities = [2 + 1j, -5, 3]
    results = tv.sweep(
        lambda density: disc(2, 3 + 1j, density),
        {"density": densities},
        lambda u: {"u": u((1.2, 0.3))},
        degree=16,
        progress=False,
    )
    assert results.u.values == pytest.approx(list(map(probe, densities)), rel=1e-6)
    field = tv.differentiable(disc(2, 3 + 1j), [(1.2, 0.3)], degree=16)
    with jax.enable_x64(True):
        slope = jax.jacfwd(lambda density: field({"density": {"disc": density}})[0], holomorphic=True)(-5 + 1j)
        assert complex(slope) == pytest.approx((probe(-5 + 1e-5 + 1j) - probe(-5 - 1e-5 + 1j)) / 2e-5, rel=1e-5)


@given(st.floats(-20, 20), st.floats(0, 3))
def test_the_exponent_of_a_right_angle_is_its_closed_form(real, imaginary):
    if min(abs((contrast := complex(real, imaginary)) - edge) for edge in (0, 1, -1, -3, -1 / 3)) > 0.01:
        roots = 2 / np.pi * np.arccos(np.array([1, -1]) * (contrast - 1) / (2 * contrast + 2))
        assert least_exponent(Wedges((np.pi / 2, 1.5 * np.pi), (contrast, 1), None)) == pytest.approx(
            roots.real.min(), abs=1e-6
        )


@pytest.mark.parametrize(("solve", "degree"), [(tv.solve, None), (tv.solve, 8), (tv.reference.solve, 4)])
def test_a_critical_corner_has_no_solution(solve, degree):
    permittivity = tv.Piecewise(1, (SQUARE, -2))
    problem = tv.Problem.optical(cartesian(4), 3, permittivity, tv.Impedance(1, -2j), polarization="Hz")
    with pytest.warns(tv.AccuracyWarning, match=r"no finite-energy solution.* 4 corners"):
        solve(problem, degree)


def test_opposite_densities_have_no_solution():
    with pytest.warns(tv.AccuracyWarning) as caught:
        tv.solve(tv.Problem(halves(cartesian()), 3, tv.Impedance(1), {"water": 1, "air": -1}), 8)
    assert "is -1 on the interface" in str(caught[0].message)


class TestSmallParticles:
    @pytest.mark.parametrize(
        ("k", "index", "density"),
        [
            (8.5e-3, 1.02 * (1 + 0.005j), 0.92),
            (1.8e-3, 0.058, 6500),
            (1e-4, 1.5, 2.25),
            (1e-4, np.sqrt(-3 + 1j), -3 + 1j),
        ],
        ids=["fibre", "steel", "glass", "metal"],
    )
    def test_they_meet_the_tolerance_relative_to_their_own_size(self, k, index, density):
        far, scattering, absorption = series(k, k * index, density)
        u = tv.solve(disc(k, k * index, density), tol=1e-5)
        sections = u.cross_sections()
        assert distance(u.far_field(ANGLES), far) < 1e-5
        assert sections.scattering == pytest.approx(scattering, rel=1e-5, abs=0)
        assert sections.absorption == (pytest.approx(absorption, rel=1e-5, abs=0) if np.imag(index) else 0)
        assert u.flux("outer") == pytest.approx(-k * sections.absorption, rel=1e-14, abs=0)

    @pytest.mark.parametrize(
        ("options", "remedy"), [({"tol": 1e-9}, "Rounding error"), ({"degree": 3}, "higher degree")]
    )
    def test_what_falls_short_warns(self, options, remedy, tmp_path):
        tv.solve(disc(1e-4, 1.5e-4, 2.25), **options).save(tmp_path / "u.npz")
        with pytest.warns(tv.AccuracyWarning, match=f"The far field is small beside the field.*{remedy}"):
            tv.load(tmp_path / "u.npz").far_field(0)

    def test_a_flux_that_cancels_warns(self):
        mesh = cartesian().with_boundaries(ends=lambda x: np.abs(x[:, 0]) > 0.99)
        u = tv.solve(tv.Problem(mesh, 5, tv.Impedance(tv.PlaneWave(0.3))), tol=1e-6)
        assert u.flux("right") == pytest.approx(10 * np.cos(0.3), rel=1e-6)
        with pytest.warns(tv.AccuracyWarning, match="The flux of 'ends' is small beside the field"):
            u.flux("ends")


class TestSkins:
    @pytest.mark.study
    def test_the_cost_follows_the_skin(self, tmp_path):
        unknowns = []
        for k in (5 + 100j, 5 + 300j):
            exact, mesh = tv.exact.plane_wave(k, 0), tv.mesh.rectangle(3, 3, (0, -1, 2, 1))
            boundary = dict.fromkeys(mesh.boundaries, tv.Neumann()) | {"left": tv.Dirichlet(1)}
            u = tv.solve(tv.Problem(mesh, k, boundary))
            assert u.error(exact).l2 < 1e-6
            assert u.flux("left") == pytest.approx(-10, rel=1e-6)
            unknowns.append(u.n_dofs)
        assert unknowns[1] < 3.5 * unknowns[0] < 4000
        u.save(tmp_path / "u.npz")
        u.to_vtu(tmp_path / "u.vtu")
        u.plot("abs")
        assert tv.load(tmp_path / "u.npz")([(0.01, 0.1), (1, 0)]) == pytest.approx([np.exp(0.01j * k), 0], abs=1e-6)

    def test_a_conducting_wire(self):
        inner = 2 * np.sqrt(-300 + 6000j)
        far, _, absorption = series(2, inner, 1)
        u = tv.solve(disc(2, inner), tol=1e-5)
        assert distance(u.far_field(ANGLES), far) < 1e-5
        assert u.cross_sections().absorption == pytest.approx(absorption, rel=1e-5)
        assert u.mesh.areas[u.degrees == 0].sum() > 2

    def test_a_source_deep_inside_is_its_free_field(self):
        problem = tv.Problem(cartesian(2), 200j, tv.Neumann(), incident=tv.PointSource((0.3, 0.2)))
        points = random_points(20, 0.03) + np.array([0.3, 0.2])
        u = tv.solve(problem)
        assert distance(u(points), tv.exact.point_source(200j, (0.3, 0.2))(points)) < 1e-6
        assert u.n_dofs < 1500
        assert tv.solve(replace(problem, incident=None))((0.3, 0.2)) == 0

    def test_what_cannot_be_resolved_says_so(self):
        problem = tv.Problem(cartesian(2), 100j, tv.Dirichlet(1))
        with pytest.warns(tv.AccuracyWarning, match="Give tol instead: it meshes the skin"):
            tv.solve(problem, 8)
        with pytest.raises(tv.InputError, match=r"a skin that is 1e-07 deep.*Impedance"):
            tv.solve(replace(problem, k=1e7j))


class TestMaterialsByName:
    def test_every_form_of_a_medium_converts(self):
        mesh, expected = halves(cartesian(2)), [4j, 4j, 3, 3]
        by_cell = [complex(-4, -0.0), -4, 2.25, 2.25]
        for permittivity in ({"water": -4, "air": 2.25}, by_cell, np.array(by_cell)):
            ez, hz = (tv.Problem.optical(mesh, np.pi, permittivity, tv.Neumann(), polarization=p) for p in ("Ez", "Hz"))
            assert ez._model.k.values.tolist() == hz._model.k.values.tolist() == expected
            assert (ez._model.density.values.tolist(), hz._model.density.values.tolist()) == ([1] * 4, by_cell)
        assert tv.Problem.acoustic(mesh, 343, 343, tv.Neumann()).k == pytest.approx(2 * np.pi)

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({"polarization": "TE"}, "ambiguous: it means 'Hz' for photonic crystals, and 'Ez' for gratings"),
            ({"polarization": "tm"}, "ambiguous: it means 'Ez' for photonic crystals, and 'Hz' for gratings"),
            ({"polarization": "ez"}, "Known: 'Ez', 'Hz'"),
            ({"wavelength": -1}, "wavelength must be positive"),
            ({"permittivity": {"water": -9 - 1j, "air": 1}}, r"permittivity\['water'\] = .* which is gain"),
            ({"permittivity": {"water": 2}}, "permittivity: no value for region 'air'"),
            ({"permittivity": 0}, "permittivity must be .* not zero"),
        ],
    )
    def test_bad_optics_is_named(self, arguments, message):
        plain = {"wavelength": 1, "permittivity": 2, "boundary": tv.Neumann(), "polarization": "Hz"}
        with pytest.raises(tv.InputError, match=message):
            tv.Problem.optical(halves(cartesian(2)), **plain | arguments)

    @pytest.mark.parametrize(("speed", "message"), [(343 + 5j, "Im c < 0"), (0, "sound_speed must be positive")])
    def test_bad_acoustics_is_named(self, speed, message):
        with pytest.raises(tv.InputError, match=message):
            tv.Problem.acoustic(cartesian(2), 100, speed, tv.Neumann())
