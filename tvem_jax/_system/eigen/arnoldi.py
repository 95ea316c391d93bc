"""All eigenvalues within a circle, by block Arnoldi. ARPACK has no blocks, and so can miss copies of a repeated one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Inexact
from numpy import ndarray

from tvem_jax._system.blocks import times

from .memory import check_basis
from .shifted import Shifted

_CROWDED = 8  # eigenvalues, among which symmetry often repeats one four times
_MOST_VECTORS = 600
_WORKING_BLOCKS = 6  # the copies of a block that one step makes
_CLUSTER = 1e-3  # of the radius: closer eigenvalues may hide more copies than the block has columns
_HIDDEN = 1e-6  # a missed eigenvector has at most this share in the random block, of which it should have 1/√size
_ROUNDING = 1e-14
_CIRCLE = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)


class Eigenpairs(NamedTuple):
    values: Complex[ndarray, " m"]
    vectors: Complex[ndarray, "dofs+1 m"]

    def only(self, chosen: ndarray) -> Eigenpairs:
        return Eigenpairs(self.values[chosen], self.vectors[:, chosen])


def eigenpairs(operator: Shifted, radius: float, expected: float) -> Eigenpairs | None:
    """Those within `radius` of the shift, or None if they are too many. `expected` is about their number."""
    width = 6 if expected > _CROWDED else 4
    while (found := _within(operator, radius, width, expected)) is not None:
        gaps = np.abs(found.values[:, None] - found.values)
        if np.sum(gaps < _CLUSTER * radius, axis=1).max(initial=0) < width:
            return found
        width, expected = 2 * width, len(found.values)
    return None


def _within(operator: Shifted, radius: float, width: int, expected: float) -> Eigenpairs | None:
    most = min(_MOST_VECTORS, operator.size) // width * width
    basis = np.empty((most + width, operator.size), operator.dtype)  # rows take no memory until they are written
    hessenberg, fields = np.zeros((most + width, most), operator.dtype), []
    basis[:width] = np.linalg.qr(operator.start(width))[0].T
    next_look, half = 2.2 * expected + 6 * width, operator.window.half
    for count in range(width, most + 1, width):
        last, new = slice(count - width, count), slice(count, count + width)
        check_basis(count + _WORKING_BLOCKS * width, operator.size, operator.n_dofs, basis.itemsize)
        products, own = operator(np.ascontiguousarray(basis[last].T))
        fields.append(own)
        hessenberg[: new.stop, last], basis[new] = _orthogonalised(basis[:count], products)
        if count < min(next_look, most):
            continue
        inverses, mixing = (own.astype(complex) for own in np.linalg.eig(hessenberg[:count, :count]))
        inside, residuals = np.abs(inverses) >= half / radius, hessenberg[new, last] @ mixing[last]
        values = operator.shift + half / inverses[inside]
        # Toward s = 0 an eigenvalue meets its mirror image, and both become sensitive.
        allowed = np.maximum(operator.tol * np.minimum(1, np.abs(values) / half) ** 2, _ROUNDING)
        excess = max(
            np.max(np.linalg.norm(residuals[:, inside], axis=0) / np.abs(inverses[inside]) / allowed, initial=0),
            _hidden(inverses, mixing, residuals, half / radius) / _HIDDEN,
        )
        if excess <= 1:
            return Eigenpairs(values, times(np.hstack(fields), mixing[:, inside]))
        next_look = count + width * np.clip(1.5 * np.log10(excess), 1, count / width / 2)
    return None


def _hidden(
    inverses: Complex[ndarray, " n"],
    mixing: Complex[ndarray, "n n"],
    residuals: Complex[ndarray, "width n"],
    bound: float,
) -> float:
    """The most that the first block can hold of an eigenvector that has not shown, if its inverse exceeds `bound`.

    That share is below the residual of the shifted system at its eigenvalue, which is largest on the circle.
    """
    shares = np.linalg.solve(mixing, np.eye(len(mixing), len(residuals)))
    return float(np.abs(residuals / (bound * _CIRCLE[:, None, None] - inverses) @ shares).max())


def _orthogonalised(
    basis: Inexact[ndarray, "count size"], vectors: Inexact[ndarray, "size m"]
) -> tuple[Inexact[ndarray, "count+m m"], Inexact[ndarray, "m size"]]:
    """The coefficients, and the new rows of the basis. A second pass removes what rounding left of the first."""
    from scipy.linalg import qr

    shares, triangle = np.zeros((len(basis), vectors.shape[1]), basis.dtype), np.eye(vectors.shape[1])
    rows = np.ascontiguousarray(vectors.T)
    for _ in range(2):
        overlaps = (rows.conj() @ basis.T).conj()
        columns, factor = qr((rows - overlaps @ basis).T, overwrite_a=True, mode="economic", check_finite=False)
        rows, shares, triangle = columns.T, shares + overlaps.T @ triangle, factor @ triangle
    return np.vstack([shares, triangle]), rows
