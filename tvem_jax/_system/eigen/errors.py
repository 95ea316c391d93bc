"""How accurate eigenpairs are. Without loss, a Rayleigh-Ritz step also squares the errors of the values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._system.blocks import multiply

from .arnoldi import Eigenpairs
from .cells import Traces, summed
from .matrices import Matrices

# Fitted on closed forms, to make the estimates a few times the errors.
_OF_MISFIT, _OF_PENALTY, _OF_REFLECTION = 2.5, 5.0, 1.5
_OF_ROUNDING, _OF_TRUNCATION = 6e-15, 12.0


class Judged(NamedTuple):
    values: Complex[ndarray, " m"]
    shares: Float[ndarray, "cells m"]  # of the relative errors; the estimate is their norm, or its square


def first_order(matrices: Matrices, found: Eigenpairs) -> Judged:
    """The errors of the fields and of the values, from what the waves leave of the moments."""
    space, window = matrices.space, matrices.window
    grid, waves = space.grid, space.waves
    misfits, penalties, sizes = np.zeros((3, grid.n_cells, len(found.values)))
    for cells in matrices.cells if len(found.values) else ():
        own, traces = cells.constant.cells, cells.traces(found.vectors)
        misfits[own] = np.sum(np.abs(traces.misfits(window.polynomials(found.values))) ** 2, axis=1)
        penalties[own], sizes[own] = np.abs(traces.penalties[:, 0]) * misfits[own], cells.sizes(found.vectors)
    if compounds := waves.compounds:
        depths = compounds.totals(grid.areas) / compounds.girths.clip(1e-300)
    else:
        depths = grid.areas / grid.over_sides(np.add, grid.lengths[grid.side_edge])
    # The error in energy is of second order too, but it is the larger one at a corner that has no compound.
    energies = np.abs(waves.k**2 / space.domain.density * depths) @ sizes * np.abs(found.values).clip(1e-50) ** 2
    spreading = (_OF_PENALTY / energies) ** 2 * penalties * penalties.sum(axis=0)
    shares = np.sqrt(_OF_MISFIT**2 * misfits / waves.stiffness[:, None] / (depths @ sizes) + spreading)
    if layers := space.sides.layers:
        shares = np.hypot(shares, _OF_REFLECTION * layers.reflection / np.sqrt(grid.n_cells))
    return Judged(found.values, shares * _growth(matrices, found.values))


def second_order(matrices: Matrices, found: Eigenpairs) -> Judged | None:
    """Nitsche's symmetric form among the fields, which must be in ascending order. None if they are not independent.

    Each solves the equation at its own s, so Green's identity takes all integrals to the outlines.
    """
    from scipy.linalg import eigh

    s, traces = found.values.real, [cells.traces(found.vectors) for cells in matrices.cells]
    form, mass, penalties = _forms(matrices, traces, s)
    form += found.vectors.conj().T @ multiply(matrices.boundary(1.0), found.vectors)
    stiffness = form + mass * s**2
    try:
        squares, mixing = eigh(stiffness + stiffness.conj().T, mass + mass.conj().T)
    except np.linalg.LinAlgError:
        return None
    if squares.min() <= 0:
        return None
    return Judged(np.sqrt(squares) + 0j, np.sqrt(_OF_PENALTY * penalties @ np.abs(mixing) ** 2 / squares))


def _forms(
    matrices: Matrices, traces: Sequence[Traces], s: Float[ndarray, " m"]
) -> tuple[Complex[ndarray, "m m"], Complex[ndarray, "m m"], Float[ndarray, "cells m"]]:
    """The form at each column's own s; the mass; and each cell's penalty term."""
    window, count = matrices.window, len(s)
    polynomials, penalties = window.polynomials(s), np.zeros((matrices.space.grid.n_cells, count))
    form, brackets = np.zeros((count, count), complex), np.zeros((window.terms, count, count), complex)

    def paired(left: Complex[ndarray, "n rows m"], right: Complex[ndarray, "*terms n rows m"]) -> ndarray:
        return left.reshape(-1, count).conj().T @ right.reshape(*right.shape[:-3], -1, count)

    for cells, own in zip(matrices.cells, traces, strict=True):
        values, fluxes = summed(own.values, polynomials), summed(own.fluxes, polynomials)
        misfits = own.moments - values
        form += paired(own.moments, fluxes) + paired(fluxes + own.penalties * misfits, misfits)
        brackets += paired(fluxes, own.values) - paired(values, own.fluxes)
        penalties[cells.constant.cells] = np.sum(own.penalties.real * np.abs(misfits) ** 2, axis=1)
    slopes = np.array([window.differences(own) @ polynomials[:, :-1].T for own in s.tolist()]) / window.half
    return form, np.einsum("itj,tij->ij", slopes, brackets) / (s[:, None] + s), penalties


def floors(matrices: Matrices, values: Complex[ndarray, " m"]) -> Float[ndarray, "2 m"]:
    """What rounding adds to the relative errors of the values, and what the end of the series does."""
    window, grid, waves = matrices.window, matrices.space.grid, matrices.space.waves
    k, factors, ellipses = np.abs(waves.k), np.abs(values).clip(1e-100), window.sizes(values)
    stiffness = np.average(waves.stiffness / (k**2 * grid.radii), weights=grid.areas * waves.lit)
    rounding = 4e-15 + _OF_ROUNDING * (stiffness / factors**2 + (ellipses / window.size).clip(1) ** window.terms / 30)
    # Even and odd terms may differ in size, so the first that is left out is guessed from the last two.
    decay = waves.span * window.half / (2 * window.terms)
    left_out = max(np.max(cells.last_terms * [decay**2, decay]) for cells in matrices.cells)
    spans = waves.span * factors
    truncation = (
        _OF_TRUNCATION * left_out * np.maximum(ellipses, window.size) ** window.terms / np.minimum(spans, spans**2)
    )
    return np.stack([rounding, truncation]) * _growth(matrices, values)


def _growth(matrices: Matrices, values: Complex[ndarray, " m"]) -> Float[ndarray, " m"]:
    """A resonance grows on its way out, and its value feels the errors where it is large."""
    rates = np.max(-np.outer(np.unique(matrices.space.waves.k), values).imag, axis=0, initial=0)
    return np.exp(rates * matrices.space.grid.extent / 2)
