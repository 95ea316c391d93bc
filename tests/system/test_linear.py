import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import cartesian, disc_case, distance, l2_error, one_medium, paper_case, run_python, voronoi
from tvem_jax._system.blocks import multiply
from tvem_jax._system.linear.dissection import Dissection
from tvem_jax._system.linear.periodic import FoldedLU
from tvem_jax._system.linear.sparse import SparseLU


def factors_of(factorization):
    return factorization._factored.operator.linear.factors


@pytest.mark.parametrize(
    "case",
    [
        lambda: paper_case(voronoi(64)),
        lambda: one_medium(voronoi(7), 3, condition=tv.Dirichlet),
        lambda: disc_case("soft"),
    ],
)
def test_dissection_and_splu_agree(case):
    problem = case()[0]
    patches, whole = (tv.factorize(problem, 14, solver=solver) for solver in ("dissection", "splu"))
    first, second = patches.solve(), whole.solve()
    assert isinstance(factors_of(patches), Dissection)  # no fallback took place
    assert isinstance(factors_of(whole), SparseLU)
    assert max(first.residual, second.residual) < 1e-12
    assert distance(first(first.mesh.centers), second(first.mesh.centers)) < 1e-12


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("top", [tv.Radiating(), tv.Periodic((0.3, 0.7))], ids=["grating", "crystal"])
def test_folded_periodic_sides_need_no_refinement(top, transpose):
    """The solver's own check would hide a fault here, by falling back."""
    sides = dict.fromkeys(["left", "right"], tv.Periodic((0.3, 0.7))) | dict.fromkeys(["top", "bottom"], top)
    factorization = tv.factorize(tv.Problem(cartesian(3), 2, sides, incident=tv.PointSource((0.1, 0.2))), 8)
    system = factorization._factored.operator.system
    loads = np.vstack([np.random.default_rng(0).normal(size=(system.n_dofs, 2)), [0, 0]]) + 0j
    factors_of(factorization).solve_in_place(unknowns := loads.copy(), transpose)
    assert isinstance(factors_of(factorization)._rest, FoldedLU)
    assert distance(multiply(system.blocks, unknowns, transpose), loads) < 1e-12


@pytest.mark.parametrize("condition", [tv.Impedance, tv.Dirichlet])
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (1, 7), (3, 5), (13, 2)], ids=str)
def test_any_number_of_cells_makes_a_tree(shape, condition):
    assert l2_error(one_medium(tv.mesh.rectangle(*shape), 1, condition=condition), 16) < 1e-11


def test_disconnected_parts_are_solved_together():
    mesh = cartesian(3)
    both = tv.Mesh(np.vstack([mesh.points, mesh.points + 5]), [*mesh.cells, *(cell + 16 for cell in mesh.cells)])
    assert l2_error(one_medium(both, 2), 16) < 1e-12


@pytest.mark.parametrize("offset", [0, 1e-13, 1e-10, 1e-7])
def test_a_resonant_patch_is_refined_or_falls_back(offset):
    """The inner patches of 2×2 cells have side 0.5, and so a Dirichlet eigenvalue at 2√2·π."""
    problem, exact = one_medium(cartesian(), 2 * np.sqrt(2) * np.pi * (1 + offset))
    factorization = tv.factorize(problem, 16)
    solution = factorization.solve()
    assert solution.residual < 1e-12
    assert solution.error(exact).l2 < 1e-12
    assert offset or isinstance(factors_of(factorization), SparseLU)


def test_wrong_factors_do_not_pass_the_residual_check(monkeypatch):
    for factors in (Dissection, SparseLU):
        monkeypatch.setattr(factors, "solve_in_place", lambda self, vectors, transpose: None)
    with pytest.warns(tv.AccuracyWarning, match="failed its residual check"):
        tv.solve(paper_case(cartesian())[0], 6)


@pytest.mark.study
def test_thousands_of_cells_and_concurrent_solves_do_not_deadlock():
    """In a process of its own, so that a deadlock is a failure and not the end of the test run."""
    result = run_python(
        """
from concurrent.futures import ThreadPoolExecutor
from tests.helpers import paper_case, tv
problem, exact = paper_case(tv.mesh.voronoi(3000, iterations=3), k1=40, k2=20)
with ThreadPoolExecutor(3) as pool:
    solutions = list(pool.map(lambda basis: tv.solve(problem, 6, basis=basis), ["plane", "circular", "circular"]))
points = problem.mesh.centers + 1e-3
print(max(abs(u(points) - exact(points)).max() for u in solutions))
""",
        timeout=250,
    )
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) < 1e-4
