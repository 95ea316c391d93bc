"""All eigenvalues of a Chebyshev series of matrices within a circle, by block Arnoldi on one factorisation.

For an eigenvector v, the Krylov vectors hold the products of v with each polynomial. They hold them only for the
unknowns whose columns vary, and scaled like the terms, so that the highest ones do not slow the convergence.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy import ndarray

from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import times
from tvem_jax._system.linear.solver import LinearSolver

from .pencil import Varying
from .window import Window

_FIRST_WIDTH = 4
_MOST_VECTORS = 600
_CLUSTER = 1e-5  # of the radius: closer eigenvalues may hide more copies than the block has columns


class Eigenpairs(NamedTuple):
    values: Complex[ndarray, " m"]
    vectors: Complex[ndarray, "dofs+1 m"]


class Shifted:
    """The operator whose eigenvalues are `window.half`/(s - `shift`). `linear` has the matrix at the shift."""

    def __init__(self, linear: LinearSolver, varying: Sequence[Varying], window: Window, shift: complex) -> None:
        self.window, self.shift, self._linear, self._varying = window, shift, linear, varying
        moving = np.zeros(linear.system.n_dofs + 1, bool)
        for part in varying:
            moving[part.columns] = True
        self._dofs = np.flatnonzero(moving & ~linear.system.fixed)
        self._places = np.full(len(moving), -1)
        self._places[self._dofs] = np.arange(len(self._dofs))
        self._at_shift = window.polynomials(shift)[0]
        self._differences = _divided_differences(self._at_shift)
        sizes = np.max([np.abs(part.series[:1, :, 1:]).max(axis=(0, 1, 3)) for part in varying], axis=0)
        self._weights = np.sqrt(np.maximum.accumulate(sizes[::-1])[::-1] / sizes.max() + 1e-16)[:, None, None]
        matrices = [self._at_shift, *(block.matrices for block in linear.system.blocks)]
        self.dtype = np.result_type(*matrices, *(part.series for part in varying))
        self.size = self._weights.size * len(self._dofs)

    def __call__(
        self, vectors: Inexact[ndarray, "size m"]
    ) -> tuple[Inexact[ndarray, "size m"], Inexact[ndarray, "dofs+1 m"]]:
        """The products; and all unknowns of the fields that they stand for."""
        copies = vectors.reshape(len(self._weights), len(self._dofs), -1) / self._weights
        differences = np.zeros((len(self._differences), len(self._dofs) + 1, vectors.shape[1]), self.dtype)
        differences[:, :-1] = np.tensordot(self._differences, copies, 1)
        # Two real vectors travel as one complex one.
        paired = differences.view(complex)
        loads = np.zeros((len(self._places), paired.shape[2]), complex)
        for part in self._varying:
            local = paired[:, self._places[part.columns]].swapaxes(0, 1).reshape(len(part.columns), -1, loads.shape[1])
            series = part.block.each(part.series.reshape(*part.series.shape[:2], -1))
            scatter_add(loads, part.block.dofs, times(series, local))
        loads[self._linear.system.fixed] = 0
        fields = self._linear.solve(-loads)[0].view(self.dtype)
        products = (self._at_shift[:-1, None, None] * fields[self._dofs] + differences[:-1, :-1]) * self._weights
        return products.reshape(vectors.shape), fields

    def start(self, width: int) -> Inexact[ndarray, "size width"]:
        """Seeded, so that a search can be repeated."""
        noise = np.random.default_rng(0).standard_normal((len(self._dofs), width))
        return self((self._at_shift[:-1, None, None] * self._weights * noise).reshape(-1, width).astype(self.dtype))[0]


def _divided_differences(at_shift: Inexact[ndarray, " terms"]) -> Inexact[ndarray, "terms terms-1"]:
    """The series of (T_j(x) - T_j(x₀))/(x - x₀), given the T_j(x₀)."""
    table = np.zeros((len(at_shift), len(at_shift) - 1), at_shift.dtype)
    table[1, 0] = 1
    for j in range(1, len(table) - 1):
        table[j + 1] = 2 * at_shift[1] * table[j] - table[j - 1]
        table[j + 1, j] += 2
    return table


def eigenpairs(operator: Shifted, radius: float, tol: float, expected: float) -> Eigenpairs | None:
    """Those within `radius` of the shift, or None if they are too many. `expected` is about their number."""
    width = _FIRST_WIDTH
    while (found := _within(operator, radius, tol, width, expected)) is not None:
        gaps = np.abs(found.values[:, None] - found.values)
        if np.sum(gaps < _CLUSTER * radius, axis=1).max(initial=0) < width:
            return found
        width *= 2
    return None


def _within(operator: Shifted, radius: float, tol: float, width: int, expected: float) -> Eigenpairs | None:
    most = min(_MOST_VECTORS, operator.size) // width * width
    basis = np.empty((most + width, operator.size), operator.dtype)
    hessenberg, fields = np.zeros((most + width, most), operator.dtype), []
    basis[:width] = np.linalg.qr(operator.start(width))[0].T
    next_look = 3 * expected + 4 * width
    for count in range(width, most + 1, width):
        last, new = slice(count - width, count), slice(count, count + width)
        products, own = operator(np.ascontiguousarray(basis[last].T))
        fields.append(own)
        hessenberg[: new.stop, last], basis[new] = _orthogonalised(basis[:count], products)
        if count >= min(next_look, most):
            inverses, mixing = np.linalg.eig(hessenberg[:count, :count])
            sizes = np.abs(inverses).clip(1e-100)
            residuals = np.linalg.norm(hessenberg[new, last] @ mixing[last], axis=0) / sizes
            distances = operator.window.half / sizes / radius
            if (worst := _worst(distances, residuals, tol)) <= 1:
                inside = distances <= 1
                vectors = times(np.hstack(fields), mixing[:, inside].astype(complex))
                return Eigenpairs(operator.shift + operator.window.half / inverses[inside].astype(complex), vectors)
            next_look = count + width * np.clip(np.log10(worst), 1, count / width / 4)
    return None


def _worst(distances: Float[ndarray, " n"], residuals: Float[ndarray, " n"], tol: float) -> float:
    """The largest residual over what it may be. One that is far enough outside the circle may be larger."""
    allowed = np.where(distances <= 1, tol, np.maximum(tol, (distances - 1) / 10))
    return float(np.max(residuals / allowed))


def _orthogonalised(
    basis: Inexact[ndarray, "count size"], vectors: Inexact[ndarray, "size m"]
) -> tuple[Inexact[ndarray, "count+m m"], Inexact[ndarray, "m size"]]:
    """The coefficients, and the new rows of the basis. A second pass removes what rounding left of the first."""
    shares, triangle = np.zeros((len(basis), vectors.shape[1]), basis.dtype), np.eye(vectors.shape[1])
    for _ in range(2):
        overlaps = (basis @ vectors.conj()).conj()
        vectors, factor = np.linalg.qr(vectors - (overlaps.T @ basis).T)
        shares, triangle = shares + overlaps @ triangle, factor @ triangle
    return np.vstack([shares, triangle]), vectors.T
