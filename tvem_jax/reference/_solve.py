"""Assemble cell by cell, and solve with SciPy's sparse LU as it comes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Complex
from numpy import ndarray
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.collect import Solved, results_of
from tvem_jax._results.singularities import warn_if_ill_posed
from tvem_jax._results.solution import Solution
from tvem_jax._results.stopwatch import Stopwatch
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.options import Degree, Options
from tvem_jax._spaces.space import Space, space_of
from tvem_jax._support.budget import require
from tvem_jax._support.errors import InputError
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.blocks import CellBlock, to_sparse
from tvem_jax._system.linear.duals import duals_of
from tvem_jax._system.linear.resonance import warn_if_singular
from tvem_jax._system.system import System

from . import _classic, _stable
from ._cells import Local, sides_of
from ._waves import evaluate

_FILL = 2  # splu's own ordering and pivoting fill the factors more than nested dissection does
_FORMULATIONS = {"stable": _stable.local_operators, "classic": _classic.local_operators}


def solve(problem: Problem, degree: Degree | None = None, **options: Any) -> Solution:
    """Solve like `tv.solve`, but cell by cell in plain NumPy. It serves to check the fast path, and needs no JAX.

    Args:
        problem: A `Problem`.
        degree: As for `tv.solve`. It must be given, since the reference does not refine to a tolerance.
        **options: Those of `tv.solve`. `device` and `solver` have no effect.

    Returns:
        A `Solution`.

    Example:
        >>> wave = tv.exact.plane_wave(2, 0)
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Impedance(wave))
        >>> print(f"{tv.reference.solve(problem, degree=8)((1, 0)):.3f}")
        -0.416+0.909j
    """
    watch = Stopwatch()
    checked = Options.from_keywords("reference.solve", {"degree": degree, **options})
    if degree is None:
        raise InputError("reference.solve needs a degree; tv.solve can find one for a tolerance.")
    model = model_of(problem)
    space = space_of(model, checked)
    warn_if_ill_posed(model, space.domain)
    watch.lap("setup")
    with serial_blas():
        edges, cells = _FORMULATIONS[space.method](space)
    watch.lap("matrices")

    system = System(model, space, edges, _blocks(space, edges, cells))
    loads = system.loads([model])
    size = _FILL * system.footprint.of_factors("splu")
    require(size, f"The reference's factors of {system.footprint.subject}", "tv.solve takes far less.")
    matrix = to_sparse(system.blocks, np.arange(system.n_dofs), system.n_dofs)
    free = np.flatnonzero(~system.fixed)
    unknowns = np.where(system.fixed[:, None], loads.vectors, 0)
    load = (loads.vectors[:-1] - matrix @ unknowns[:-1])[free]
    scaling = diags_array(system.scales[free] ** -0.5)
    scaled = (scaling @ (matrix[free][:, free] if len(free) < system.n_dofs else matrix) @ scaling).tocsc()
    load = scaling @ load
    watch.lap("assembly")

    factors = splu(scaled)
    watch.lap("factorization")

    def solve_in_place(vectors: Complex[ndarray, "dofs+1 m"]) -> None:
        vectors[free] = scaling @ factors.solve(scaling @ vectors[free])

    solved = factors.solve(load)
    solved += factors.solve(load - scaled @ solved)
    residual = np.linalg.norm(load - scaled @ solved, axis=0) / np.linalg.norm(load).clip(1e-300)
    unknowns[free] = scaling @ solved
    coefficients = system.coefficients(unknowns, loads.lifts)
    duals = duals_of(system, solve_in_place)
    watch.lap("solve")
    warn_if_singular(system, duals.resonance_distance)
    (result,) = results_of(
        system, [model], Solved(loads, unknowns, coefficients, residual, duals), evaluate, watch.take()
    )
    return Solution(replace(result, by_reference=True))


def _blocks(space: Space, edges: EdgeSpace, cells: list[Local]) -> list[CellBlock]:
    blocks, next_free = [], edges.n_dofs
    plain = [
        (cell, np.concatenate([np.arange(*edges.offsets[edge : edge + 2]) for edge in sides_of(space, cell)[0]]), local)
        for cell, local in zip(np.flatnonzero(space.waves.plain).tolist(), cells, strict=True)
    ]
    for cell, on_edges, local in [*plain, *_stable.compound_operators(space, edges)]:
        dofs = [on_edges]
        if local.modes is not None:
            dofs.append(np.arange(next_free, next_free := next_free + local.modes.moments.shape[2]))
        matrix, projector, divisor = (array[None] for array in (local.matrix, local.projector, local.divisor))
        moments = None if local.wave_moments is None else local.wave_moments[None]
        blocks.append(
            CellBlock(
                np.array([cell]),
                np.concatenate(dofs)[None],
                matrix,
                np.zeros(1, int),
                projector,
                divisor,
                local.modes,
                triangular=False,
                wave_moments=moments,
            )
        )
    return blocks
