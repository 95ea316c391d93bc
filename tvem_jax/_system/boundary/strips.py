"""The matrices of what lies beyond an open box: a strip behind each edge, and a quadrant behind each corner.

Each is a product of polynomials along the side and of the `Layers` across it. Neighbours share the *rays* between them.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._spaces.sides.layers import Layers
from tvem_jax._support.polynomials import legendre, legendre_derivative


@cache
def _reference(moments: int) -> tuple[Float[ndarray, "n n"], Float[ndarray, "n n"], Float[ndarray, "moments moments"]]:
    """Stiffness and mass on an edge of length 1, for its two ends and then bubbles that make both diagonal.

    The last matrix takes moments to the amplitudes of those bubbles. The functions of the ends have no moments.
    """
    from scipy.linalg import block_diag, eigh

    series = np.linalg.inv(np.vstack([legendre(np.array([-1.0, 1.0]), moments + 2), np.eye(moments, moments + 2)]))
    slopes = 2 * legendre_derivative(moments + 2) @ series
    stiffness, mass = slopes.T @ slopes, series.T @ series
    bubbles = eigh(stiffness[2:, 2:], mass[2:, 2:])[1]
    change = block_diag(np.eye(2), bubbles)
    return change.T @ stiffness @ change, change.T @ mass @ change, bubbles.T @ mass[2:, 2:]


def strip_matrix(layers: Layers, moments: int, length: float, k: complex) -> Complex[ndarray, "rows rows"]:
    """For the rays at the edge's first and last vertex, and then the edge's own unknowns."""
    (stiffness, mass, to_bubbles), count = _reference(moments), layers.count
    mass = length * mass
    along = stiffness / length - k**2 * mass

    def products(index: tuple[np.ndarray | slice, ...]) -> Complex[ndarray, "*n layers layers"]:
        return along[index][..., None, None] * layers.mass + mass[index][..., None, None] * layers.stiffness

    bubbles, ends = np.arange(2, moments + 2), slice(2)
    own, beside = products((bubbles, bubbles)), products((bubbles, ends)).swapaxes(1, 2).reshape(moments, count, -1)
    # Each bubble by itself: its column of values behind the side is eliminated.
    coupled = np.concatenate([beside, own[..., :1]], axis=2)
    through = coupled[:, 1:].mT @ np.linalg.solve(own[:, 1:, 1:], coupled[:, 1:])
    rays = products((ends, ends)).swapaxes(1, 2).reshape(2 * count, -1) - through[:, :-1, :-1].sum(axis=0)
    at_side, to_bubbles = coupled[:, 0] - through[:, -1], to_bubbles / np.sqrt(length)
    mixed = to_bubbles.T @ at_side[:, :-1]
    return np.block([[rays, mixed.T], [mixed, to_bubbles.T * at_side[:, -1] @ to_bubbles]])


def quadrant_matrix(layers: Layers, k: complex) -> Complex[ndarray, "rows rows"]:
    """For one of its rays, and then the other without the corner that they share."""
    count, mass = layers.count, layers.mass
    across = layers.stiffness - k**2 * mass
    # Row after row of the quadrant is eliminated, from the far end. Each keeps its first value, which is on a ray.
    matrix = np.zeros((2 * count, 2 * count), complex)
    for row in reversed(range(count)):
        matrix[:count, :count] += across[row, row] * mass + mass[row, row] * layers.stiffness
        if row:
            link = across[row, row - 1] * mass + mass[row, row - 1] * layers.stiffness
            matrix = _passed_on(matrix, link, row)
    return np.delete(np.delete(matrix, count, axis=0), count, axis=1)


def _passed_on(
    matrix: Complex[ndarray, "n n"], link: Complex[ndarray, "layers layers"], row: int
) -> Complex[ndarray, "n n"]:
    """From the unknowns of one row and of the ray, to those of the row before it and of the ray."""
    count = len(link)
    kept = np.zeros_like(matrix)
    kept[count:, count:] = matrix[count:, count:]
    coupling = np.hstack([link, matrix[:count, count:]])
    kept[count + row] += coupling[0]
    kept[:, count + row] += coupling[0]
    kept[count + row, count + row] += matrix[0, 0]
    coupling[1:, count + row] += matrix[1:count, 0]
    return kept - coupling[1:].T @ np.linalg.solve(matrix[1:count, 1:count], coupling[1:])
