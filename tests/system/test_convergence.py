"""The claims and the figures of Mascotto and Pichler."""

from itertools import pairwise

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import cartesian, l2_error, paper_case, voronoi
from tvem_jax._cli.paper.illustrations import smallest_eigenvalue

METHODS = pytest.mark.parametrize("method", ["classic", "stable"])
# case, cells a side, q1, q2, evanescent degree; unknowns and L2 error, from an independent implementation
TABLE = [
    (1, 8, 4, 4, 0, 924, 2.589e-2),
    (1, 8, 6, 6, 0, 1052, 3.225e-4),
    (1, 16, 6, 6, 0, 3280, 3.30e-6),
    (1, 8, 12, 6, 0, 1084, 1.963e-6),
    (2, 8, 12, 6, 0, 1084, 1.064e-4),
    (2, 8, 12, 5, 1, 1084, 5.715e-5),
    (2, 8, 12, 4, 2, 1116, 2.895e-5),
    (2, 8, 12, 0, 6, 1044, 1.195e-6),
]


@pytest.mark.parametrize("solve", [tv.solve, tv.reference.solve])
@pytest.mark.parametrize(("case", "n", "q1", "q2", "evanescent", "unknowns", "error"), TABLE)
def test_classic_reproduces_the_table(solve, case, n, q1, q2, evanescent, unknowns, error):
    problem, exact = paper_case(cartesian(n), case)
    u = solve(problem, {"water": q1, "air": q2}, evanescent={"air": evanescent}, method="classic")
    assert (u.n_dofs, u.error(exact).l2) == pytest.approx((unknowns, error), rel=0.02)


@pytest.mark.study
@pytest.mark.parametrize(
    "options", [{"method": "classic"}, {"basis": "plane"}, {}], ids=["classic", "plane", "circular"]
)
@pytest.mark.parametrize(("q1", "q2", "sides"), [(4, 4, (16, 32)), (8, 4, (12, 24)), (6, 6, (8, 16, 32))])
def test_h_rates_follow_the_lower_degree(options, q1, q2, sides):
    cases = [paper_case(cartesian(n)) for n in sides]
    errors = [tv.solve(problem, {"water": q1, "air": q2}, **options).error(exact) for problem, exact in cases]
    assert -np.polyfit(np.log(sides), np.log(errors), 1)[0] == pytest.approx([q2 + 1, q2], abs=0.5)
    assert errors[-1].l2 < {4: 3e-5, 6: 3e-8}[q2]


@pytest.mark.study
@METHODS
@pytest.mark.parametrize("mesh", [cartesian, lambda: voronoi(64)], ids=["cartesian", "voronoi"])
def test_p_convergence_is_exponential_while_the_unknowns_level_off(method, mesh):
    problem, exact = paper_case(mesh())
    solutions = [tv.solve(problem, degree, method=method, basis="plane") for degree in (4, 6, 8, 10)]
    errors = [u.error(exact).l2 for u in solutions]
    assert all(after < before / 20 for before, after in pairwise(errors))
    assert errors[-1] < 2e-7
    assert solutions[-1].n_dofs < 1.04 * solutions[-2].n_dofs


@METHODS
def test_evanescent_waves_lower_the_error_in_the_papers_order(method):
    case = paper_case(cartesian(), 2)
    options = {"method": method, "basis": "plane"}
    errors = [l2_error(case, {"water": 12, "air": 6 - count}, evanescent=count, **options) for count in (0, 1, 2, 6)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 30


def test_g_is_nearly_singular_at_neumann_eigenvalues():
    for k in (np.pi, np.sqrt(2) * np.pi, 2 * np.pi):
        assert smallest_eigenvalue(k, 6, 0) < 0.05 * smallest_eigenvalue(0.93 * k, 6, 0)
