"""The static modes r^λ·φ(θ) of a corner, with φ a polynomial in each wedge.

One eigenproblem gives them all, whatever the media and the walls: no root is searched for, so none is missed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int
from numpy import ndarray

from tvem_jax._support.polynomials import continuous_basis, legendre_derivative
from tvem_jax._support.ragged import offsets_of, real_if_possible

UNDAMPED = 1e-7  # a Re λ below this counts as 0, and its mode has no finite energy
_SPARE_TERMS = 9  # beyond one for each radian through which the last mode turns in half of a wedge


class Wedges(NamedTuple):
    """Adjacent ones about a corner. `soft` says of both walls whether u = 0 there; None without walls."""

    openings: tuple[float, ...]
    densities: tuple[complex, ...]
    soft: tuple[bool, bool] | None


class Modes(NamedTuple):
    """In ascending order of |λ|. The shapes are Legendre series, wedge after wedge, of `sizes` terms."""

    exponents: Inexact[ndarray, " modes"]
    shapes: Inexact[ndarray, "terms modes"]
    sizes: Int[ndarray, " wedges"]


def sizes_for(wedges: Wedges, degree: int) -> Int[ndarray, " wedges"]:
    """Enough terms to resolve the modes with |λ| up to `degree`. The others only complete the basis."""
    return np.ceil(degree * np.array(wedges.openings) / 2).astype(int) + _SPARE_TERMS


def modes_of(wedges: Wedges, sizes: Int[ndarray, " wedges"]) -> Modes:
    from scipy.linalg import block_diag, eigh

    openings, weights = np.array(wedges.openings), wedges.densities[0] / np.array(wedges.densities)
    weights = real_if_possible(weights)
    basis = continuous_basis(sizes, wedges.soft)
    slopes = block_diag(*map(legendre_derivative, sizes.tolist())) @ basis
    mass = basis.T * np.repeat(weights * openings, sizes) @ basis
    energy = mass + slopes.T * np.repeat(4 * weights / openings, sizes) @ slopes
    # Posed for 1/(1 + λ²), rounding falls on the modes that are not resolved anyway.
    if np.isrealobj(weights) and weights.min() > 0:
        inverses, vectors = eigh(mass, energy)
        squares = np.abs(1 / inverses - 1)
    else:
        inverses, vectors = np.linalg.eig(np.linalg.solve(energy, mass))
        squares = 1 / inverses.astype(complex) - 1
    order = np.argsort(np.abs(squares))
    exponents, shapes = np.sqrt(squares[order]), basis @ vectors[:, order]
    if not any(wedges.soft or ()):  # exactly, or its gradient would be rounding over r
        exponents[0], shapes[:, 0] = 0, np.isin(np.arange(len(shapes)), offsets_of(sizes))
    return Modes(exponents, shapes / np.sqrt(np.repeat(openings, sizes) @ np.abs(shapes) ** 2), sizes)
