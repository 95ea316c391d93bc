"""Rational functions with one denominator, fitted by the set-valued AAA algorithm. SciPy's fits only one function."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray
from numpy.typing import ArrayLike

from .threads import serial_blas

_NEGLIGIBLE = 0.1  # of the tolerance: combinations of the columns that stay below it are left out of the least squares
_ROUNDING = 1e-15
_LEAST_ROWS = 2  # points that are never support points, so that `error` means something


@dataclass(frozen=True, eq=False)
class Rational:
    """The barycentric form Σ c·f/(z - node) / Σ c/(z - node), which takes the values f at the nodes."""

    support: Int[ndarray, " nodes"]  # the nodes' places among the fitted points
    nodes: Inexact[ndarray, " nodes"]
    values: Complex[ndarray, "nodes columns"]
    coefficients: Complex[ndarray, " nodes"]
    error: float  # the largest weighted misfit at the other points

    def __call__(self, points: ArrayLike) -> Complex[ndarray, "n columns"]:
        gaps = np.ravel(points)[:, None] - self.nodes
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            terms = self.coefficients / gaps
            result = terms @ self.values / terms.sum(axis=1, keepdims=True)
        rows, nodes = np.nonzero(gaps == 0)
        result[rows] = self.values[nodes]
        return result

    @cached_property
    def poles(self) -> Complex[ndarray, " poles"]:
        """Sorted by real part. Those that only mimic noise or a smooth background are among them."""
        from scipy.linalg import eigvals

        nodes, coefficients = self.nodes[self.coefficients != 0], self.coefficients[self.coefficients != 0]
        centre = nodes.mean()
        radius = np.abs(nodes - centre).max() or 1.0
        arrowhead = np.diag(np.append(0j, (nodes - centre) / radius))
        arrowhead[1:, 0] = np.sqrt(np.abs(coefficients))  # balanced, since the coefficients span many decades
        arrowhead[0, 1:] = coefficients / arrowhead[1:, 0]
        with serial_blas():
            roots = eigvals(arrowhead, np.diag(np.append(0.0, np.ones(len(nodes)))))
        return np.sort_complex(centre + radius * roots[np.isfinite(roots)])

    @cached_property
    def residues(self) -> Complex[ndarray, "poles columns"]:
        gaps = self.poles[:, None] - self.nodes
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = self.coefficients / gaps
            residues = -(terms @ self.values) / (terms / gaps).sum(axis=1, keepdims=True)
        return np.where((gaps == 0).any(axis=1, keepdims=True), 0, residues)


def fit(
    points: Inexact[ndarray, " n"],
    values: Inexact[ndarray, "n columns"],
    tol: float,
    weights: Float[ndarray, " n"] | Float[ndarray, "n columns"] | None = None,
    start: Iterable[int] = (),
) -> Rational:
    """The first fit whose `error` is at most `tol`, or else the best one that the points determine.

    The points must be distinct. `start` lists support points to begin with, such as those of a fit to fewer points.
    """
    points, values = np.asarray(points), np.asarray(values, complex)
    weights = np.reshape(np.ones(len(points)) if weights is None else weights, (len(points), -1))
    with serial_blas():
        columns, column_weights = _compressed(values, weights, tol)
        most = _most_nodes(*columns.shape)
        support = list(dict.fromkeys(map(int, start)))[:most]
        support = support or [int((weights * np.abs(values - values.mean(axis=0))).max(axis=1).argmax())]
        best = None
        while True:
            own = np.array(support)
            model = Rational(own, points[own], values[own], _coefficients(points, columns, column_weights, own), np.inf)
            misfits = np.nan_to_num((weights * np.abs(model(points) - values)).max(axis=1), nan=np.inf)
            if best is None or misfits.max() < best.error:
                best = replace(model, error=float(misfits.max()))
            if best.error <= tol or len(support) >= most:
                return best
            support.append(int(misfits.argmax()))


def _compressed(
    values: Complex[ndarray, "n columns"], weights: Float[ndarray, "n #columns"], tol: float
) -> tuple[Complex[ndarray, "n rank"], Float[ndarray, "n rank"]]:
    """Fewer columns that pose the same least squares, and their weights. Neighbours that weigh alike are combined."""
    starts = np.flatnonzero(np.diff(weights, axis=1).any(axis=0)) + 1
    weights = weights[:, np.append(0, starts)]
    blocks = [_combined(block, own, tol) for block, own in zip(np.hsplit(values, starts), weights.T, strict=True)]
    if not any(ranks := [block.shape[1] for block in blocks]):
        return values[:, :1], weights[:, :1]
    return np.hstack(blocks), weights.repeat(ranks, axis=1)


def _combined(
    values: Complex[ndarray, "n columns"], weights: Float[ndarray, " n"], tol: float
) -> Complex[ndarray, "n rank"]:
    """The orthonormal combinations that vary, since a constant fits any denominator."""
    varying = values - np.average(values, axis=0, weights=weights**2)
    _, sizes, mixing = np.linalg.svd(weights[:, None] * varying, full_matrices=False)
    return values @ mixing[sizes > max(_NEGLIGIBLE * tol, _ROUNDING * sizes[0])].conj().T


def _most_nodes(count: int, rank: int) -> int:
    """Each other point gives `rank` equations, and there must be one more than the coefficients could meet anyway."""
    return max(1, min(count * rank // (rank + 1), count - _LEAST_ROWS))


def _coefficients(
    points: Inexact[ndarray, " n"],
    columns: Complex[ndarray, "n rank"],
    weights: Float[ndarray, "n rank"],
    support: Int[ndarray, " nodes"],
) -> Complex[ndarray, " nodes"]:
    """The least singular vector of all columns' Loewner matrices."""
    if len(support) == 1:
        return np.ones(1, complex)
    rest = np.delete(np.arange(len(points)), support)
    cauchy = 1 / (points[rest, None, None] - points[support])
    loewner = ((columns[rest, :, None] - columns[support].T) * (weights[rest, :, None] * cauchy)).reshape(
        -1, len(support)
    )
    scales = np.linalg.norm(loewner, axis=0)  # nodes on a peak or in a cluster would drown the others in rounding
    scales[scales == 0] = 1
    coefficients = np.linalg.svd(np.linalg.qr(loewner / scales, mode="r"))[2][-1].conj() / scales
    return coefficients / np.linalg.norm(coefficients)
