"""Quadrature and polynomial tables on [-1, 1]."""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from numpy.polynomial import chebyshev
from numpy.polynomial.legendre import legder, leggauss, legvander

from .ragged import offsets_of


@cache
def gauss(count: int) -> tuple[Float[ndarray, " count"], Float[ndarray, " count"]]:
    """Gauss nodes, and weights that sum to 1."""
    nodes = leggauss(count)[0]
    # Christoffel's formula keeps the discrete orthogonality a digit better than NumPy's weights.
    return nodes, 1 / np.sum(legendre(nodes, count) ** 2, axis=1)


def legendre(t: Float[ndarray, "*shape"], count: int) -> Float[ndarray, "*shape count"]:
    """Legendre polynomials, scaled to a mean square of 1."""
    return legvander(t, count - 1) * np.sqrt(2 * np.arange(count) + 1)


@cache
def legendre_analysis(nodes: int, count: int) -> Float[ndarray, "nodes count"]:
    """Takes values at Gauss nodes to Legendre coefficients."""
    t, weights = gauss(nodes)
    return weights[:, None] * legendre(t, count)


@lru_cache(maxsize=512)
def weighted_legendre(nodes: int, count: int) -> Float[ndarray, "nodes count"]:
    """At Gauss nodes and times the roots of their weights, which makes the columns orthonormal."""
    t, weights = gauss(nodes)
    return np.sqrt(weights)[:, None] * legendre(t, count)


def chebyshev_tables(
    t: Float[ndarray, "*shape"], terms: int
) -> tuple[Float[ndarray, "*shape terms"], Float[ndarray, "*shape terms"]]:
    """Chebyshev polynomials and their derivatives."""
    values = chebyshev.chebvander(t, terms - 1)
    return values, values[..., :-1] @ _chebyshev_derivative(terms)


@cache
def _chebyshev_derivative(terms: int) -> Float[ndarray, "terms-1 terms"]:
    return chebyshev.chebder(np.eye(terms))


@cache
def legendre_derivative(terms: int) -> Float[ndarray, "terms terms"]:
    """On series in the polynomials of `legendre`."""
    norms = np.sqrt(2 * np.arange(terms) + 1)
    return np.vstack([legder(np.diag(norms)), np.zeros(terms)]) / norms[:, None]


def continuous_basis(
    sizes: Int[ndarray, " intervals"], soft: tuple[bool, bool] | None
) -> Float[ndarray, "terms modes"]:
    """On intervals with Legendre series of `sizes` terms: a hat at each joint, and integrals of Legendre polynomials.

    `soft` says of both ends whether the functions vanish there. Without it, the intervals close to a ring.
    """
    offsets, joints = offsets_of(sizes).tolist(), len(sizes) + (soft is not None)
    hats, bubbles = np.zeros((offsets[-1], joints)), []
    for interval, (start, end) in enumerate(pairwise(offsets)):
        for joint, sign in ((interval, -1), ((interval + 1) % joints, 1)):
            hats[start : start + 2, joint] += 0.5, sign / np.sqrt(12)
        n = np.arange(2, end - start)
        bubbles.append(np.zeros((offsets[-1], len(n))))
        bubbles[-1][start + n, n - 2] = 1 / np.sqrt((2 * n + 1) * (2 * n - 1))
        bubbles[-1][start + n - 2, n - 2] = -1 / np.sqrt((2 * n - 3) * (2 * n - 1))
    first, last = soft or (False, False)
    return np.hstack([hats[:, int(first) : joints - int(last)], *bubbles])


def resolving_polynomials(half_phase: float) -> int:
    """How many Legendre polynomials give exp(i·half_phase·t) to 1e-13."""
    return int(half_phase + 8 * np.cbrt(half_phase) + 4)
