"""Estimate the error from the jumps of the computed field, and from the dual solutions. docs/method.md explains it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._system.linear.duals import Duals

from .expansion import Expansion
from .integrals import rough_squares
from .jumps import SCANNED, Outside, jump_squares

# Fitted on closed forms and on converged solves, to make the estimate a few times the error.
_LOCAL = 0.6
_NEARBY = 2.8
_IN_STEP, _OUT_OF_STEP = 11, 4
_REFLECTED = 1.5


class Estimate(NamedTuple):
    total: float
    indicators: Float[ndarray, " cells"]  # their root sum of squares is the total
    rounding: float  # the part that no refinement removes
    misfits: Float[ndarray, " cells"]  # the absolute L2 error that arises in each cell
    size: float  # the field's root mean square


def estimate_of(
    expansion: Expansion,
    model: Model,
    outside: Outside,
    duals: Duals,
    unknowns: Complex[ndarray, " dofs+1"],
    offsets: Complex[ndarray, "dofs+1 2"] | None,
) -> Estimate:
    """`offsets` are those of the lifted poles."""
    domain, grid, waves = expansion.domain, expansion.domain.grid, expansion.waves
    orders = np.full(grid.n_cells, 3 if grid.n_cells > 16 else 6)
    intensities = np.abs(rough_squares(expansion, np.ones(grid.n_cells, bool), orders)[0] / grid.areas)
    jumps = grid.over_sides(np.add, jump_squares(expansion, model, outside)[grid.side_edge])
    local = jumps / waves.stiffness  # a jump reaches about 1/s into each cell beside it
    norm = float(intensities @ grid.areas) or float(local.sum())  # the loads may have missed all data
    if norm == 0:
        if not all(condition.smooth for condition in model.conditions):
            warn(
                f"The field is zero, since the boundary data is zero at all {SCANNED:,} points that were sampled. "
                "If it is not zero on some narrow stretch, put vertices at that stretch's ends.",
                AccuracyWarning,
            )
        return Estimate(0.0, np.zeros(grid.n_cells), 0.0, np.zeros(grid.n_cells), 0.0)
    # The gains are bounds. A large cell has many modes, and its jumps are in line with few of them.
    nearby = jumps * (duals.gains[waves.leaders] / (1 + np.abs(waves.k) * waves.radii / 2)) ** 2
    pollution = _pollution_squares(duals.pairings(unknowns, offsets))
    spreading = _NEARBY**2 * nearby + (waves.compounds.evened(pollution) if waves.compounds else pollution)
    # Once the spreading error is as large as the field, nothing more can be said.
    squares = _LOCAL**2 * local / norm + spreading / max(norm, spreading.sum())
    squares += _averaging_squares(domain) * intensities * grid.areas.sum() / norm
    for panels, *_, reflection in outside.leaving:
        squares[panels.cells] += (_REFLECTED * reflection) ** 2 / len(panels.cells)
    rounding = _rounding(expansion, duals.resonance_distance)
    squares += rounding**2 / len(squares)
    size = float(np.sqrt(norm / grid.areas.sum()))
    return Estimate(float(np.sqrt(squares.sum())), np.sqrt(squares), rounding, np.sqrt(local), size)


def _pollution_squares(pairings: Complex[ndarray, "cells duals"]) -> Float[ndarray, " cells"]:
    """The cells' shares of what they drive together. They count singly too, since a sum can be small by luck."""
    singly = np.linalg.norm(pairings, axis=1)
    together = np.linalg.norm(pairings.sum(axis=0)) ** 2 * singly / singly.sum().clip(1e-300)
    return _IN_STEP**2 * together + (_OUT_OF_STEP * singly) ** 2


def _rounding(expansion: Expansion, resonance_distance: float) -> float:
    """Rounding in the coordinates, and in the cell matrices as the nearest resonance magnifies it."""
    grid, waves = expansion.domain.grid, expansion.waves
    k = np.abs(waves.k)
    stiffness = np.average(waves.stiffness / (k**2 * grid.radii), weights=grid.areas * waves.lit)
    return float(1e-15 + k.max() * grid.rounding + 2e-16 * stiffness / resonance_distance)


def _averaging_squares(domain: Domain) -> Float[ndarray, " cells"] | float:
    """An averaged cut cell solves the wrong equation, and scatters like a thin sheet."""
    if (pieces := domain.pieces) is None:
        return 0.0
    grid, k, cells = domain.grid, np.abs(domain.k), pieces.origins
    misfit = np.abs(pieces.k**2 / domain.k[cells] ** 2 - 1) + np.abs(np.log(pieces.density / domain.density[cells]))
    strength = np.bincount(cells, misfit * pieces.grid.areas) * np.maximum(k, 1 / grid.extent) / (4 * grid.radii)
    widths = grid.radii * (strength > 1e-14)
    return np.minimum(strength, 1) ** 2 * widths / max(widths.sum(), 1e-300)
