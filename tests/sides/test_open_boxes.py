"""Radiating sides that meet at corners, with layers, guides and screens passing through them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.optimize import brentq
from scipy.special import erf, hankel1

import tvem_jax as tv
from tests.helpers import distance, random_points
from tests.sides.structures import BOX, FROM_ABOVE, HARD, OPEN, SOFT, crossing, layered
from tvem_jax._spaces.sides import sides

POINTS = random_points(40)
ANGLES = np.linspace(0, 2 * np.pi, 37)


def test_a_disc_in_a_box_has_its_series():
    mesh, exact = tv.mesh.from_shapes(BOX, holes={"disc": tv.Circle((0, 0), 0.2)}), tv.exact.soft_disc(6, 0.2, 0.3)
    u = tv.solve(tv.Problem(mesh, 6, {"outer": OPEN, "disc": SOFT}, incident=tv.PlaneWave(0.3)), tol=1e-6)
    assert 0.3 < u.estimate / u.error(exact).l2 < 30
    assert distance(u.far_field(ANGLES), exact.far_field(ANGLES)) < 1e-8
    assert u.cross_sections().scattering == pytest.approx(2 * np.pi * np.mean(np.abs(exact.far_field(ANGLES[1:])) ** 2))


@pytest.mark.parametrize("position", [(0.5, 0.6), (1.5, 0.3)], ids=["inside", "outside"])
def test_a_box_in_one_medium_treats_a_source_as_a_circle_does(position):
    fields = []
    for domain in (BOX, tv.Circle((0, 0), 1.2)):
        mesh = tv.mesh.from_shapes(domain, {"rod": tv.Circle((-0.2, 0), 0.2)})
        u = tv.solve(tv.Problem(mesh, {"background": 3, "rod": 6}, OPEN, incident=tv.PointSource(position)), tol=1e-5)
        fields.append(np.append(u.far_field(ANGLES), u.scattered(0.8 * POINTS)))
    assert distance(*fields) < 1e-4


def sommerfeld(above, below, height):
    """Along a path that passes below the branch points."""
    x, y = POINTS.T

    def integrand(s):
        xi, slope = s - 0.5j * min(s, 1, max(0, 20 - s)), 1 - 0.5j * (int(s < 1) - int(19 < s < 20))
        up, down = np.sqrt(above**2 - xi**2 + 0j), np.sqrt(below**2 - xi**2 + 0j)
        waves = np.where(y > 0, (up - down) * np.exp(1j * up * abs(y)), 2 * up * np.exp(1j * down * abs(y)))
        return slope * 0.5j / (np.pi * up) * np.cos(xi * x) * np.exp(1j * up * height) * waves / (up + down)

    direct = (y > 0) * 0.25j * hankel1(0, above * np.hypot(x, y - height))
    return direct + quad_vec(integrand, 0, 130, epsabs=1e-13, epsrel=1e-13, points=[1, 19, 20])[0]


def over_two_layers():
    mesh = tv.mesh.from_shapes(BOX, {"ground": tv.Rectangle(-2, -2, 2, 0)})
    return tv.Problem(mesh, {"background": 10, "ground": 15}, OPEN, incident=tv.PointSource((0, 0.3)))


def test_a_source_over_two_layers_has_its_sommerfeld_integral_and_far_fields():
    u = tv.solve(over_two_layers(), tol=1e-8)
    assert (error := distance(u(POINTS), sommerfeld(10, 15, 0.3))) < 1e-8
    assert 0.3 < u.estimate / error < 30
    assert u.mesh.areas.sum() == pytest.approx(4)
    # By stationary phase.
    k, upward = np.where(np.sin(ANGLES) > 0, 10, 15), np.sin(ANGLES) > 0
    up, down = (np.sqrt(own**2 - (k * np.cos(ANGLES)) ** 2 + 0j) for own in (10, 15))
    waves = upward * np.exp(-0.3j * up) + np.where(upward, up - down, 2 * down) / (up + down) * np.exp(0.3j * up)
    assert distance(u.far_field(ANGLES), waves * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k)) < 1e-8


def test_the_estimate_counts_what_poor_layers_reflect(monkeypatch):
    monkeypatch.setattr(sides, "_REFLECTIONS", (1e-3, 1e-3))
    u = tv.solve(over_two_layers(), 20)
    assert 1e-6 < distance(u(POINTS), sommerfeld(10, 15, 0.3)) < u.estimate < 1e-2


@settings(max_examples=6)
@given(st.floats(0.02, np.pi - 0.02), st.floats(0.5, 3), st.floats(0, 1), st.booleans())
def test_bare_layers_get_their_reflections_from_a_plane_wave(angle, k, loss, from_above):
    media, densities, flip = [2, k + 1j * loss, 1.2], [1, 2, 0.5], [1, -1 if from_above else 1]
    mesh, exact = tv.mesh.rectangle(2, 3, (-1, -1.5, 1, 1.5)), tv.exact.layers(media, [-0.5, 0.5], angle, densities)
    layer = np.searchsorted([-0.5, 0.5], mesh.centers[:, 1] * flip[1])
    u = tv.reference.solve(
        tv.Problem(mesh, np.take(media, layer), OPEN, np.take(densities, layer), tv.PlaneWave(angle * flip[1])), 14
    )
    assert distance(u(POINTS), exact(POINTS * flip)) < 1e-7
    assert np.abs(u.scattered(POINTS)).max() < 1e-7


@pytest.mark.parametrize(("number", "density"), [(0, 1), (1, 4)])
def test_a_straight_slab_transmits_its_mode(number, density):
    def mismatch(inside):
        return inside * 0.25 - number * np.pi / 2 - np.arctan(density * np.sqrt(75 - inside**2) / inside)

    beta = np.sqrt(100 - brentq(mismatch, 0.1, 75**0.5 - 1e-9, xtol=1e-14) ** 2)
    mesh = tv.mesh.from_shapes(BOX, {"core": tv.Rectangle(-2, -0.3, 2, 0.2)})
    media = {"background": 5, "core": 10}, OPEN, {"background": 1, "core": density}
    u = tv.solve(tv.Problem(mesh, *media, tv.GuidedMode("left", number)), tol=1e-8)
    assert np.abs(u.orders("right").amplitude - np.exp(2j * beta) * np.eye(2)[number]).max() < 1e-8
    assert np.abs(u.orders("left").amplitude).max() < 1e-8
    assert u.orders("top").order.size == 0


def test_a_surface_plasmon_decays_as_its_wave_number_says():
    metal, mesh = -8 + 0.6j, layered(tv.mesh.rectangle(2, 4))
    problem = tv.Problem.optical(
        mesh, 2, {"above": 1, "below": metal}, OPEN, polarization="Hz", incident=tv.GuidedMode("left")
    )
    amplitudes = tv.reference.solve(problem, 20).orders("right").amplitude
    assert amplitudes.values == pytest.approx([np.exp(2j * np.pi * np.sqrt(metal / (1 + metal)))], abs=1e-8)


def test_a_junction_of_slabs_is_reciprocal_and_does_not_change_with_its_box():
    roomy, tight = (
        tv.scattering_matrix(crossing(box), tol=1e-6).values for box in (BOX, tv.Rectangle(-0.4, -0.3, 0.5, 0.4))
    )
    assert np.abs(tight - tight.T).max() < 1e-8
    assert np.abs(np.abs(roomy) - np.abs(tight)).max() < 1e-8
    assert (np.linalg.norm(tight, axis=0) < 1).all()


@pytest.mark.study
def test_the_buried_pipe_does_not_change_with_its_box():
    results = []
    for box in (tv.Rectangle(-1, -1, 1, 0.6), tv.Rectangle(-1.5, -1.3, 1.2, 0.4)):
        mesh = tv.mesh.from_shapes(box, {"sand": tv.Rectangle(-3, -3, 3, 0), "pipe": tv.Circle((0.1, -0.55), 0.3)})
        k, density = {"background": 14, "sand": 12, "pipe": 20 + 1j}, {"background": 1, "sand": 1.8, "pipe": 3}
        u = tv.solve(tv.Problem(mesh, k, OPEN, density, tv.PlaneWave(np.radians(-65))), tol=1e-7)
        results.append([u(POINTS * [1, 0.7] - [0, 0.3]), u.far_field(ANGLES), u.cross_sections()])
    assert max(map(distance, *results)) < 1e-7
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    power = np.abs(u.far_field(angles)) ** 2 * np.where(angles < np.pi, 1, 12 / 1.8 / 14)
    assert u.cross_sections().scattering == pytest.approx(2 * np.pi * power.mean(), rel=1e-3)


def test_the_open_end_of_a_thin_duct_reflects_as_weinstein_found():
    mesh = tv.mesh.from_shapes(BOX, screens={"duct": [[(-2, y), (0, y)] for y in (0.3, -0.3)]})
    u = tv.solve(tv.Problem(mesh, 3, {"outer": OPEN, "duct": HARD}, incident=tv.GuidedMode("left")), tol=1e-6)
    assert np.abs(u.orders("left").amplitude.values) == pytest.approx([np.exp(-0.9)], abs=1e-8)


@pytest.mark.parametrize(("wall", "sign"), [(SOFT, -1), (HARD, 1)])
def test_a_half_plane_diffracts_as_sommerfeld_found(wall, sign):
    mesh, k, source = tv.mesh.from_shapes(BOX, screens={"plate": [(0, 0), (2, 0)]}), 4, 1.1
    u = tv.solve(tv.Problem(mesh, k, {"outer": OPEN, "plate": wall}, incident=tv.PlaneWave(source + np.pi)), tol=1e-6)
    r, theta = np.hypot(*POINTS.T), np.angle(POINTS @ [1, 1j]) % (2 * np.pi)
    direct, image = (
        np.exp(-1j * k * r * np.cos(own)) * (1 + erf(np.sqrt(-2j * k * r) * np.cos(own / 2))) / 2
        for own in (theta - source, theta + source)
    )
    assert distance(u(POINTS), direct + sign * image) < 1e-6


@pytest.mark.parametrize("floor", [SOFT, tv.Impedance(0, 0.5 - 2j)])
def test_a_floor_goes_on_for_ever(floor):
    def solved(box):
        mesh = tv.mesh.from_shapes(box, {"rod": tv.Circle((0, 0.5), 0.15)})
        sides = {"left": OPEN, "right": OPEN, "top": OPEN, "bottom": floor}
        return tv.solve(tv.Problem(mesh, {"background": 4, "rod": 8}, sides, incident=FROM_ABOVE), tol=1e-6)

    one, other = solved(tv.Rectangle(-1, 0, 1, 1)), solved(tv.Rectangle(-0.6, 0, 1.3, 1.4))
    assert distance(one.far_field(ANGLES), other.far_field(ANGLES)) < 1e-6
    assert (one.far_field([-1, -2]) == 0).all()
    if floor is SOFT:
        assert one.cross_sections() == pytest.approx(other.cross_sections(), rel=1e-6)
    else:
        with pytest.raises(tv.InputError, match="no wall may absorb"):
            one.cross_sections()


@pytest.mark.study
def test_the_slit_and_groove():
    (t, weights), fluxes = np.polynomial.legendre.leggauss(30), []
    detector = np.column_stack([100 * t, np.full(30, -800)])
    for groove in ([tv.Rectangle(-550, -100, -450, 0)], []):
        shapes = {"silver": tv.Rectangle(-2e3, -400, 2e3, 0), "glass": tv.Rectangle(-2e3, -2e3, 2e3, -400)}
        mesh = tv.mesh.from_shapes(
            tv.Rectangle(-900, -900, 500, 400), shapes | {"air": [tv.Rectangle(-50, -400, 50, 0), *groove]}
        )
        permittivity = {"background": 1, "air": 1, "glass": 2.25, "silver": -33.22 + 1.17j}
        problem = tv.Problem.optical(
            mesh, 852, permittivity, OPEN, polarization="Hz", incident=tv.PlaneWave(-np.pi / 2)
        )
        u = tv.solve(problem, tol=1e-9)
        fluxes.append(weights @ (u(detector).conj() * u.gradient(detector)[:, 1]).imag)
    assert fluxes[0] / fluxes[1] == pytest.approx(2.198825944, abs=1e-7)  # Burger et al., arXiv:1310.2732
    assert fluxes[0] / fluxes[1] == pytest.approx(2.198825979, abs=3e-9)  # NGSolve, with three gradings of the corners
