"""From the unknowns of a system to results."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._system.linear.duals import Duals
from tvem_jax._system.system import Loads, System
from tvem_jax.mesh._geometry.locate import locate_probes

from .beyond import beyond_of
from .estimate import estimate_of
from .expansion import Evaluator, Expansion
from .jumps import Outside
from .lattice import lattice_of
from .result import Result, Statistics


class Solved(NamedTuple):
    loads: Loads
    unknowns: Complex[ndarray, "dofs+1 m"]
    coefficients: Complex[ndarray, "m cells waves"]
    residuals: Float[ndarray, " m"]
    duals: Duals
    tol: float | None = None


def results_of(
    system: System, models: Sequence[Model], solved: Solved, evaluator: Evaluator, timings: dict[str, float]
) -> list[Result]:
    loads, unknowns, coefficients, residuals, duals, tol = solved
    space, boundary, turns, results = system.space, system.boundary, system.boundary.sides.around.turns, []
    for column, (model, incoming) in enumerate(zip(models, loads.incoming, strict=True)):
        outgoing = boundary.outgoing(unknowns[:, column], incoming)
        walls = boundary.walls(model, incoming)
        expansion = Expansion(space.domain, space.waves, coefficients[column], incoming, evaluator, walls, space.shown)
        statistics = Statistics(system.n_dofs, float(residuals[column]), timings, model.absorbing, tol)
        offsets = lift.offsets if (lift := loads.lifts[column]) else None
        leaving = boundary.sides.leaving(unknowns[:, column], incoming)
        outside = Outside(outgoing, leaving, space.sides.seams, turns)
        estimator = partial(estimate_of, expansion, model, outside, duals, unknowns[:, column], offsets)
        planes = boundary.sides.reference_planes(model)
        beyond = beyond_of(system, incoming, leaving, planes, partial(_total, expansion)) if leaving else None
        lattice = space.sides.seams and lattice_of(space.grid, space.sides.seams, turns)
        results.append(Result(expansion, outgoing, statistics, estimator, beyond=beyond, lattice=lattice))
    return results


def _total(expansion: Expansion, points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
    return expansion.total(locate_probes(expansion.domain.grid, points), points)[0]
