"""Roughly where a field that is continued across a curve becomes singular."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from numpy.polynomial import chebyshev

from .grid import Grid

# A parabola has its focus at half of the radius of curvature. Behind a flat stretch, the edge's length stands for the
# thickness of the body.
_OF_RADIUS, _OF_LENGTH = 0.7, 0.25


def foci_of(
    grid: Grid, edges: Int[ndarray, " n"]
) -> tuple[Complex[ndarray, " foci"], Float[ndarray, " foci"], Int[ndarray, " foci"]]:
    """Behind each edge: the point, its depth, and the cell on that side or -1."""
    series, t = grid.series(edges, max(3, grid.edge_terms.max())).T, np.array([0, -0.7, 0.7])
    z, velocity, acceleration = (chebyshev.chebval(t, chebyshev.chebder(series, n)).T for n in range(3))
    curvatures = (velocity.conj() * acceleration).imag / np.abs(velocity).clip(grid.rounding) ** 3
    circular = np.ptp(curvatures, axis=0) < 0.01 * np.abs(curvatures[0])
    depths = _OF_RADIUS / np.abs(curvatures[0]).clip(1 / grid.extent)
    depths = np.where(circular, depths, np.minimum(depths, _OF_LENGTH * grid.lengths[edges]))
    foci = z[0] + 1j * np.sign(velocity[0] * curvatures[0]) * depths
    return foci, depths, grid.edge_cells[edges, (curvatures[0] < 0).astype(int)]
