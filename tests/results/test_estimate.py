"""The estimate where most of the error arises in one place and shows in another."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import tvem_jax as tv
from tests.helpers import L_SHAPE, as_given, distance, halves, one_medium, paper_case, voronoi


@pytest.mark.parametrize("condition", [tv.Dirichlet, tv.Neumann, tv.Impedance])
@pytest.mark.parametrize("levels", [2, 10])
def test_singular_data_at_a_graded_corner(condition, levels):
    problem, exact = one_medium(tv.mesh.from_shapes(L_SHAPE, corner_levels=levels), 5, tv.exact.corner(5), condition)
    u = tv.solve(problem, 14)
    assert 0.3 < u.estimate / u.error(exact).l2 < 30


@cache
def one_cell_and_its_resonance():
    mesh = voronoi(7)
    cell = tv.Mesh(mesh.points, [mesh.cells[mesh._grid.side_counts.argmax()]])
    bound = 2.405 * np.sqrt(np.pi / cell.areas[0])  # Faber and Krahn

    def calm(k):
        return 1 / tv.reference.solve(tv.Problem(cell, k, tv.Dirichlet(1)), 40)(cell.centers)[0].real

    return cell, brentq(calm, bound, 1.3 * bound, xtol=1e-9)


@pytest.mark.filterwarnings("ignore::tvem_jax.AccuracyWarning")
@pytest.mark.parametrize("degree", [6, 10, 16])
def test_a_one_cell_cavity_at_and_beside_its_resonance(degree):
    cell, k = one_cell_and_its_resonance()
    assert tv.solve(tv.Problem(cell, k, tv.Dirichlet(1)), degree).estimate > 0.3  # the true field is unbounded
    problem, exact = one_medium(cell, 1.001 * k, condition=tv.Dirichlet)
    u = tv.solve(problem, degree)
    assert u.error(exact).l2 < 1e-10 or 0.3 < u.estimate / u.error(exact).l2 < 30


@pytest.mark.study
def test_a_teardrop_of_120_sides():
    t = np.linspace(0, 2 * np.pi, 121)[:-1]
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2.6), holes={"drop": np.column_stack([-2 * np.sin(t / 2), np.sin(t)])})
    walls = {"outer": tv.Radiating(), "drop": tv.Dirichlet()}
    problem = tv.Problem(mesh, 15, walls, incident=tv.PlaneWave(-5 * np.pi / 6))
    points = np.random.default_rng(0).uniform(-1.8, 1.8, (2000, 2))
    points = points[(points[:, 0] > 0.05) | (np.abs(points[:, 1]) > 1)]
    u, converged = tv.solve(problem, 20), tv.solve(problem, tol=1e-4)
    error = distance(u(points), converged(points))
    assert error < 0.02
    assert 0.3 < u.estimate / error < 30


CHAMBER = [(-1, 0.1), (-0.6, 0.1), (-0.6, -0.5), (0.5, -0.5), (0.5, -0.3), (1, -0.3), (1, -0.1), (0.5, -0.1)]
CHAMBER += [(0.5, 0.6), (-0.6, 0.6), (-0.6, 0.3), (-1, 0.3)]


def ringing_chamber(k, corner_levels=0):
    """Narrow pipes let little out, so the corners' errors build up."""
    mesh = tv.mesh.from_shapes(CHAMBER, corner_levels=corner_levels).with_boundaries(
        inlet=lambda x: x[:, 0] < -0.999, outlet=lambda x: x[:, 0] > 0.999, wall=lambda x: np.abs(x[:, 0]) < 0.999
    )
    ports = {"inlet": tv.Impedance(-2j * k, -1j * k), "outlet": tv.Impedance(0, -1j * k)}
    return tv.Problem(as_given(mesh), k, {"wall": tv.Neumann(), **ports})


@pytest.mark.parametrize("k", [6.5, 12])
@pytest.mark.study
def test_a_ringing_chamber(k):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (300, 2))
    converged = tv.solve(ringing_chamber(k, 16), 16)(points)
    u = tv.solve(ringing_chamber(k, 4), 16)
    assert 1 < u.estimate / distance(u(points), converged) < 30
    assert 0.005 < distance(tv.solve(ringing_chamber(k), tol=1e-5)(points), converged) / 1e-5 < 1


@pytest.mark.parametrize("solve", [tv.solve, tv.reference.solve])
@pytest.mark.parametrize("degree", [6, 8, 10])
def test_the_classic_formulation_on_the_papers_case(solve, degree):
    problem, exact = paper_case(voronoi(64))
    u = solve(problem, degree, method="classic")
    assert 0.3 < u.estimate / u.error(exact).l2 < 30


def test_the_classic_formulation_tells_a_true_resonance_from_none():
    problem, exact = one_medium(voronoi(64), np.pi / 2 * 5**0.5 * 1.0001, condition=tv.Dirichlet)
    u = tv.solve(problem, 8, method="classic")
    assert 0.3 < u.estimate / u.error(exact).l2 < 30
    with pytest.warns(tv.AccuracyWarning, match="singular"):
        tv.solve(tv.Problem(voronoi(64), np.pi / 2 * 5**0.5, tv.Dirichlet(1)), 5, method="classic")


@pytest.mark.study
def test_the_classic_formulation_sees_no_resonance_in_many_absorbing_cells():
    exact = tv.exact.interface(56, 28, np.radians(75))
    u = tv.solve(tv.Problem(halves(voronoi(1024)), {"water": 56, "air": 28}, tv.Impedance(exact)), 7, method="classic")
    assert u.error(exact).l2 < u.estimate < 1e-3


def test_an_estimate_of_order_one_warns_once_where_it_is_asked_for():
    """The degree suits the wavelength, so only the estimate can tell that the data is too fine for it."""
    ripples = tv.Dirichlet(lambda x, _: np.cos(25 * x[:, 0]))
    u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 1, ripples), 4)
    with pytest.warns(tv.AccuracyWarning, match="no digit") as caught:
        assert min(u.estimate, np.linalg.norm(u.indicators)) > 0.3
    assert [warning.filename for warning in caught] == [__file__]
