"""Cells that hold a corner."""

from functools import cache

import jax
import meshio
import numpy as np
import pytest
from scipy.special import jv, jvp

import tvem_jax as tv
from tests.helpers import L_SHAPE, ROOT, SQUARE, coarse_l_shape, compounds_in, distance, random_points
from tvem_jax._results.exponents import least_exponent
from tvem_jax._spaces.compounds.angular import Wedges, modes_of, sizes_for

POINTS = np.vstack([random_points(200, 0.6), 0.5 + 0.05 * random_points(20), 0.5 + 1e-4 * random_points(5)])


def wedge_field(k, exponent, shape=np.sin):
    """J_λ(kr)·sin λθ or its cosine, with θ from the x-axis."""
    turning = np.cos if shape is np.sin else lambda x: -np.sin(x)

    def polar(x):
        z = x @ [1, 1j]
        return k * np.abs(z), exponent * ((np.angle(z) + 1e-14) % (2 * np.pi) - 1e-14), z

    def gradient(x):
        kr, angle, z = polar(x)
        slope = (
            k * (jvp(exponent, kr) * shape(angle) + 1j * exponent * jv(exponent, kr) / kr * turning(angle)) * np.sign(z)
        )
        return np.stack([slope.real, slope.imag], axis=-1)

    return tv.Field(lambda x: jv(exponent, polar(x)[0]) * shape(polar(x)[1]), gradient)


@pytest.mark.parametrize("mesh", [coarse_l_shape(), tv.mesh.from_shapes(L_SHAPE)], ids=["given", "drawn"])
def test_the_singular_solution_of_an_l_shape(mesh):
    exact = wedge_field(4, 2 / 3)
    u = tv.solve(tv.Problem(mesh, 4, tv.Dirichlet(exact)), tol=1e-11)
    error = u.error(exact).l2
    assert error < 1e-11
    assert 0.3 < u.estimate / error < 30
    assert compounds_in(u) == 1
    near = np.array([(-1e-3, 2e-3), (-1e-9, -1e-9), (1e-14, 1e-14)])
    assert u(near) == pytest.approx(exact(near), rel=1e-9)
    assert u.gradient(near) == pytest.approx(exact.gradient(near), rel=1e-9)
    assert u((0, 0)) == 0


def test_a_given_mesh_at_a_fixed_degree_keeps_the_papers_method():
    assert (
        compounds_in(tv.reference.solve(tv.Problem(coarse_l_shape(), 4, tv.Dirichlet(wedge_field(4, 2 / 3))), 8)) == 0
    )


def test_a_change_of_condition_on_a_straight_wall():
    exact, mesh = wedge_field(5, 0.5), tv.mesh.from_shapes([(-1, 0), (0, 0), (1, 0), (1, 1), (-1, 1)], size=0.5)
    mesh = mesh.with_boundaries(
        hard=lambda x: (x[:, 1] < 1e-9) & (x[:, 0] < 0), rest=lambda x: (x[:, 1] > 1e-9) | (x[:, 0] > 0)
    )
    u = tv.reference.solve(tv.Problem(mesh, 5, {"hard": tv.Neumann(), "rest": tv.Dirichlet(exact)}), 20)
    assert u.error(exact).l2 < 1e-7


@pytest.mark.parametrize(
    "wedges",
    [
        Wedges((np.pi / 2, 1.5 * np.pi), (4, 1), None),
        Wedges((np.pi / 2, 1.5 * np.pi), (-8 + 1j, 1), None),
        Wedges((1.0, 2.5, 2 * np.pi - 3.5), (1, 12, 0.3), None),
        Wedges((2.0, 2.5), (1, 5), (True, False)),
    ],
)
def test_the_exponents_are_the_roots_of_the_transfer_matrix(wedges):
    exponents = modes_of(wedges, sizes_for(wedges, 14)).exponents
    assert exponents[exponents != 0].real[:6].min() == pytest.approx(least_exponent(wedges), abs=1e-8)


@cache
def square(levels=0):
    return tv.mesh.from_shapes(tv.Circle((0, 0), 1.1), {"square": SQUARE}, corner_levels=levels)


def square_problem(permittivity=4, polarization="Hz", levels=0, k=4, incident=None):
    media = {"background": 1, "square": permittivity}
    wave = incident or tv.PlaneWave(0.3)
    return tv.Problem.optical(
        square(levels), 2 * np.pi / k, media, tv.Radiating(), polarization=polarization, incident=wave
    )


@pytest.mark.study
def test_a_dielectric_square_agrees_with_a_graded_solve(monkeypatch):
    u = tv.solve(square_problem(), tol=1e-9)
    monkeypatch.setattr("tvem_jax._spaces.compounds.plan.sites_of", lambda _: [])
    graded = tv.solve(square_problem(), tol=3e-11)
    error = distance(u(POINTS[:200]), graded(POINTS[:200]))
    assert (compounds_in(u), compounds_in(graded)) == (4, 0)
    assert error < 1e-9
    assert u.n_dofs < 3000
    assert 0.3 < u.estimate / error < 30


@pytest.mark.study
@pytest.mark.parametrize(("permittivity", "polarization"), [(4, "Ez"), (-9 + 1j, "Hz"), (-2 + 1.5j, "Hz")])
def test_power_is_conserved_at_dielectric_and_metal_corners(permittivity, polarization):
    """The losses are integrated into the singularities; the optical theorem needs only the far field."""
    u = tv.solve(square_problem(permittivity, polarization), tol=1e-7)
    forward = -np.sqrt(8 * np.pi / 4) * (np.exp(0.25j * np.pi) * u.far_field(0.3)).real
    assert compounds_in(u) == 4
    assert u.cross_sections().extinction == pytest.approx(forward, rel=2e-7)


@pytest.mark.study
def test_power_is_conserved_at_the_corners_of_an_impedance_wall_and_at_the_tips_of_a_screen():
    shapes = {
        "holes": {"wall": [(-0.6, -0.4), (0.1, -0.5), (-0.2, 0.3)]},
        "screens": {"screen": [(0.4, -0.3), (0.5, 0.4)]},
    }
    boundary = {"outer": tv.Radiating(), "wall": tv.Impedance(0, 1 - 3j), "screen": tv.Impedance(0, -2j)}
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.2), **shapes)
    u = tv.solve(tv.Problem(mesh, 4, boundary, incident=tv.PlaneWave(0.3)), tol=1e-7)
    forward = -np.sqrt(8 * np.pi / 4) * (np.exp(0.25j * np.pi) * u.far_field(0.3)).real
    assert compounds_in(u) == 5
    assert u.cross_sections().extinction == pytest.approx(forward, rel=2e-7)


def test_a_fixed_degree_converges_and_shows_the_users_cells(tmp_path):
    problem = square_problem()
    low, u, high = (tv.solve(problem, degree) for degree in (8, 16, 24))
    assert distance(u(POINTS), high(POINTS)) < min(distance(low(POINTS), high(POINTS)) / 30, 1e-5)
    assert distance(u(POINTS), tv.reference.solve(problem, 16)(POINTS)) < 1e-9
    assert u.mesh.n_cells == problem.mesh.n_cells
    assert u.degrees.tolist() == [16] * problem.mesh.n_cells
    assert np.linalg.norm(u.indicators) == pytest.approx(u.estimate)
    assert len(u.plot("indicators").collections[0].get_array()) == problem.mesh.n_cells
    u.to_vtu(tmp_path / "u.vtu")
    assert set(meshio.read(tmp_path / "u.vtu").cell_data["cell"][0]) == set(range(problem.mesh.n_cells))


def test_the_gradient_is_that_of_the_values():
    u, step = tv.solve(square_problem(), 16), 1e-7
    points = POINTS[200:220]
    differences = np.column_stack([u(points + shift) - u(points - shift) for shift in step * np.eye(2)]) / (2 * step)
    assert distance(u.gradient(points), differences) < 1e-7
    assert u((0.5, 0.5)) == pytest.approx(u((0.5 + 1e-13, 0.5 + 1e-13)), abs=1e-9)


def test_a_source_beside_a_corner_is_reciprocal():
    places = np.array([(0.52, 0.53), (-0.7, 0.2)])
    factors = tv.factorize(square_problem(), 16)
    there, back = (factors.solve(incident=tv.PointSource(one))(other) for one, other in (places, places[::-1]))
    assert there == pytest.approx(back, rel=1e-4)


@cache
def mixed_problem(k=7.0, density=3.0, background=4.0):
    regions = {"glass": [[(-0.8, -0.4), (0, -0.5), (-0.2, 0.5)], tv.Circle((0.6, 0.2), 0.12)]}
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.3), regions)
    media = {"background": background, "glass": k}, tv.Radiating(), {"background": 1, "glass": density}
    return tv.Problem(mesh, *media, tv.PlaneWave(0.3))


def test_a_saved_solution_keeps_its_compounds(tmp_path):
    u, points = tv.solve(mixed_problem(), 16), random_points(300, 0.9)
    u.save(tmp_path / "u.npz")
    loaded = tv.load(tmp_path / "u.npz")
    assert compounds_in(loaded) == 4
    assert distance(loaded(points), u(points)) < 1e-14
    assert (loaded.indicators == u.indicators).all()
    assert (loaded.degrees == u.degrees).all()
    assert loaded.mesh.n_cells == u.mesh.n_cells


def test_files_of_format_version_3_still_open():
    """This file of `mixed_problem` at degree 12 must never be written anew."""
    u = tv.load(ROOT / "tests/released/solution-3-compounds.npz")
    points = np.array([(-0.79, -0.39), (0.03, -0.52), (-0.2, 0.499), (0.62, 0.2), (0.6, 0.36), (0.3, -0.9)])
    assert distance(u(points), tv.solve(mixed_problem(), 16)(points)) < 1e-4


@pytest.mark.parametrize("density", [3.0, 1.0])
@pytest.mark.study
def test_derivatives_pass_through_corners_and_discs(density):
    probes = np.array([(0.01, -0.51), (-0.2, 0.47), (0.62, 0.2), (0.6, 0.36), (0.3, -0.9)])
    field = tv.differentiable(mixed_problem(density=density), probes, degree=16)
    values, step = np.array([7.0, density, 4.0]), 1e-4

    def of(x):
        return field({"k": {"glass": x[0], "background": x[2]}, "density": {"glass": x[1]}})

    with jax.enable_x64(True):
        computed = np.asarray(jax.jacfwd(of)(values))
    for column, shift in zip(computed.T, step * np.eye(3), strict=True):
        above, below = (tv.solve(mixed_problem(*(values + sign * shift)), 16)(probes) for sign in (1, -1))
        assert distance(column, (above - below) / (2 * step)) < 1e-4


def test_a_sweep_gives_what_single_solves_do():
    table = tv.sweep(lambda k: square_problem(k=k), {"k": [2.0, 4.0, 4.1]}, lambda u: {"u": u(POINTS[-8:])}, degree=16)
    assert distance(table["u"].values[1], tv.solve(square_problem(), 16)(POINTS[-8:])) < 1e-10
