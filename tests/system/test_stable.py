import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import tvem_jax as tv
from tests.helpers import (
    ANGLES,
    SQUARE,
    cartesian,
    disc_case,
    distance,
    halves,
    l2_error,
    moved,
    one_medium,
    paper_case,
    random_points,
    voronoi,
)

BASES = pytest.mark.parametrize("basis", ["circular", "plane"])


@pytest.mark.parametrize("mesh", [cartesian, lambda: voronoi(64)], ids=["cartesian", "voronoi"])
@pytest.mark.parametrize("degree", [20, 30])
@pytest.mark.parametrize(
    ("case", "options", "limit"),
    [(1, {}, 1e-13), (1, {"basis": "plane"}, 1e-13), (2, {}, 1e-12), (2, {"evanescent": 2}, 1e-12)],
)
def test_the_papers_cases_reach_rounding(mesh, degree, case, options, limit):
    assert l2_error(paper_case(mesh(), case), degree, **options) <= limit


@BASES
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_unrelaxed_voronoi_cells_reach_rounding(basis, seed):
    assert l2_error(paper_case(voronoi(64, seed, iterations=0)), 30, basis=basis) <= 1e-12


@BASES
@pytest.mark.parametrize("orders", [(1, 0), (1, 1), (2, 1), (4, 3)], ids=str)
def test_cell_resonances_cost_no_accuracy(basis, orders):
    """Squares of side 0.5 have Neumann eigenvalues at 2π·|orders|; and Dirichlet ones if neither is 0."""
    for offset in (0, 1e-15, -1e-12, 1e-9, -1e-7, 1e-5, -1e-4, 3e-4, 1e-3, -3e-3, 1e-2):
        k = 2 * np.pi * np.hypot(*orders) * (1 + offset)
        assert l2_error(one_medium(cartesian(4), k), 32, basis=basis) <= 1e-11, offset


@pytest.mark.parametrize("loss", [0, 1e-9j, 1e-5j])
@pytest.mark.parametrize("solve", [tv.solve, tv.reference.solve])
def test_resonant_triangles_cost_no_accuracy(solve, loss):
    squares = cartesian(2)
    mesh = tv.Mesh(squares.points, [half for cell in squares.cells for half in (cell[:3], cell[[0, 2, 3]])])
    assert l2_error(one_medium(mesh, np.pi * np.sqrt(5) + loss), 32, solve) <= 1e-11


def test_a_resonant_cell_of_no_special_shape_costs_no_accuracy():
    """Its modes are singular at the corners, so no wave matches them exactly. The resonance is searched for."""
    mesh = voronoi(7)
    cell = tv.Mesh(mesh.points, [mesh.cells[mesh._grid.side_counts.argmax()]])
    bound = 2.405 * np.sqrt(np.pi / cell.areas[0])  # Faber and Krahn

    def calm(k):
        return 1 / tv.reference.solve(tv.Problem(cell, k, tv.Dirichlet(1)), 24)(cell.centers)[0].real

    with warnings.catch_warnings(action="ignore"):
        k = brentq(calm, bound, 1.3 * bound, xtol=1e-14)
        assert max(abs(calm(0.999 * k)), abs(calm(1.001 * k))) < 1e-2
    for offset in (0, 1e-9, 1e-6, -1e-4, 1e-3, -1e-2):
        assert l2_error(one_medium(mesh, k * (1 + offset)), 24) <= 1e-11


@pytest.mark.study
def test_thin_cells_get_enough_moments():
    """Cusps between a circle and its tangents; and layers down to a ten-thousandth of their length."""
    cusps = tv.mesh.from_shapes(SQUARE, {"disc": tv.Circle((0, 0), 0.5)})
    for mesh in (cusps, tv.mesh.graded(8, "anisotropic")):
        for degree in (14, 16, 18):
            assert l2_error(one_medium(mesh, 2), degree, tv.reference.solve) < 1e-11


@pytest.mark.parametrize(("orders", "kind"), [((1, 0), "a Neumann eigenvalue"), ((1, 1), "Dirichlet eigenvalue")])
@pytest.mark.parametrize("offset", [0, 1e-6])
def test_classic_warns_at_a_cell_resonance(orders, kind, offset):
    problem, _ = one_medium(cartesian(4), 2 * np.pi * np.hypot(*orders) * (1 + offset))
    with pytest.warns(tv.AccuracyWarning) as caught:
        tv.solve(problem, 8, method="classic")
    assert any(kind in str(warning.message) and "method='stable'" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("options", [{}, {"evanescent": 2}], ids=["circular", "evanescent"])
@pytest.mark.parametrize(
    ("turn", "scale", "shift", "limit"),
    [
        (0.7, 1, 0j, 1e-12),
        (np.pi, 1, 0j, 1e-12),
        (0, 1e3, 0j, 1e-12),
        (0, 1e-3, 0j, 1e-12),
        (0, 1, 1000 + 1000j, 1e-11),
    ],
)
def test_accuracy_survives_rotation_scaling_and_shifting(options, turn, scale, shift, limit):
    mesh = halves(voronoi(64))
    z = (mesh.points @ [1, 1j]) * scale * np.exp(1j * turn) + shift
    exact = moved(tv.exact.interface(14, 7, ANGLES[2]), turn, scale, shift)
    k = np.where(mesh.centers[:, 1] < 0, 14, 7) / scale
    problem = tv.Problem(tv.Mesh(np.column_stack([z.real, z.imag]), mesh.cells), k, tv.Impedance(exact))
    assert l2_error((problem, exact), 20, **options) <= limit


@BASES
def test_renumbering_changes_nothing(basis):
    mesh, random = voronoi(64), np.random.default_rng(0)
    order = random.permutation(len(mesh.points))
    cells = [np.roll(np.argsort(order)[mesh.cells[i]], i)[:: (-1) ** i] for i in random.permutation(64).tolist()]
    shuffled, points = tv.Mesh(mesh.points[order], cells), random_points()
    assert l2_error(paper_case(shuffled), 20, basis=basis) <= 1e-13
    first, second = (tv.solve(paper_case(each)[0], 6, basis=basis)(points) for each in (mesh, shuffled))
    assert distance(first, second) < 1e-9


@given(st.integers(0, 10**6), st.integers(3, 8), st.integers(1, 8))
def test_a_solution_in_the_wave_space_is_reproduced_on_random_polygons(seed, sides, degree):
    random = np.random.default_rng(seed)
    angles = (np.arange(sides) + random.uniform(-0.2, 0.2, sides)) * 2 * np.pi / sides
    inner = random.uniform(0.3, 0.6, (sides, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    ring = [[i, sides + i, sides + (i + 1) % sides, (i + 1) % sides] for i in range(sides)]
    mesh = tv.Mesh(np.vstack([inner, inner * random.uniform(1.5, 2, (sides, 1))]), [range(sides), *ring])
    directions = 2 * np.pi * np.arange(2 * degree + 1) / (2 * degree + 1)
    k, amplitudes = 0.4 * degree, random.normal(size=(len(directions), 2)) @ [1, 1j]
    vectors = 1j * k * np.array([np.cos(directions), np.sin(directions)])
    exact = tv.Field(lambda x: np.exp(x @ vectors) @ amplitudes, lambda x: np.exp(x @ vectors) * amplitudes @ vectors.T)
    assert l2_error(one_medium(mesh, k, exact), degree, basis="plane") < 1e-12


def test_evanescent_waves_follow_the_nearest_denser_medium():
    """With one pair, the wave of a 30° incidence (half the critical angle) lies in the space above."""
    turn = 2.0
    mesh = cartesian(4)
    z = (mesh.points @ [1, 1j]) * np.exp(1j * turn)
    exact, low = moved(tv.exact.interface(4, 2, np.radians(30)), turn), mesh.centers[:, 1] < 0
    problem = tv.Problem(
        tv.Mesh(np.column_stack([z.real, z.imag]), mesh.cells), np.where(low, 4, 2), tv.Impedance(exact)
    )
    assert l2_error((problem, exact), np.where(low, 16, 0), evanescent=1) < 1e-12


@pytest.mark.parametrize(
    ("case", "degree", "options", "limit"),
    [
        (lambda: paper_case(voronoi(64)), 6, {}, 1e-9),
        (lambda: paper_case(voronoi(64)), 6, {"basis": "plane"}, 1e-9),
        (lambda: paper_case(voronoi(64)), 6, {"filter_tolerance": 1e-4}, 1e-9),
        (lambda: paper_case(voronoi(64), 2), {"water": 8, "air": 3}, {"evanescent": 2}, 1e-9),
        (lambda: paper_case(voronoi(64)), 5 + np.arange(64) % 4, {}, 1e-8),
        (lambda: paper_case(voronoi(64), 2), 5, {"method": "classic", "evanescent": 1}, 1e-5),
        (lambda: paper_case(cartesian()), 6, {"method": "classic"}, 1e-6),
        (lambda: disc_case("penetrable", index=1.5 + 0.1j, density=2), 14, {}, 1e-9),
        (lambda: disc_case("soft"), 12, {"basis": "plane"}, 1e-8),
    ],
)
def test_kernels_agree_with_the_reference_far_below_the_error(case, degree, options, limit):
    problem, exact = case()
    fast, slow = (solve(problem, degree, **options) for solve in (tv.solve, tv.reference.solve))
    points = fast.mesh.centers + 0.01
    assert fast.n_dofs == slow.n_dofs
    assert distance(fast(points), slow(points)) < min(limit, 0.01 * fast.error(exact).l2)
    assert distance(fast.gradient(points), slow.gradient(points)) < 10 * limit


def test_a_coarser_filter_trades_accuracy_for_unknowns():
    problem, exact = paper_case(voronoi(64))
    coarse, fine = (tv.solve(problem, 20, filter_tolerance=tolerance) for tolerance in (1e-4, 1e-9))
    assert coarse.n_dofs < 0.7 * fine.n_dofs
    assert 100 * fine.error(exact).l2 < coarse.error(exact).l2 < 1e-7


def test_a_near_singularity_stalls_plane_waves_but_not_the_default():
    case = one_medium(cartesian(), 7, tv.exact.point_source(7, (1.25, 0.1)))
    assert l2_error(case, 30) < 1e-13 < 1e-11 < l2_error(case, 30, basis="plane")


@pytest.mark.parametrize(
    ("k", "degree", "limit"), [(1e-6, 8, 1e-13), (1e-3, 30, 1e-12), (250, 125, 1e-11), (20 + 8j, 30, 1e-12)]
)
def test_circular_waves_hold_for_tiny_large_and_complex_k(k, degree, limit):
    assert l2_error(one_medium(cartesian(4), k, condition=tv.Dirichlet), degree) < limit


def test_no_wave_number_raises_the_error_above_that_of_its_neighbours():
    """The band holds the first Dirichlet eigenvalue of every cell."""
    mesh, points = voronoi(15, 1), random_points()
    errors = []
    for k in np.linspace(7.4, 9.6, 90):
        problem, exact = one_medium(mesh, k)
        errors.append(distance(tv.solve(problem, 10)(points), exact(points)))
    assert np.abs(np.diff(np.log(errors))).max() < np.log(2)
