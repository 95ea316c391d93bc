"""A name takes whole edges. Notice when the stretch that a predicate describes ends in the middle of one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy, show_point
from tvem_jax._support.errors import warn

from ._geometry.grid import Grid

# Where a predicate is asked again, as shares of an edge. A stretch that ends nearer to a vertex ends there.
_SHARES = np.array([0.002, 0.01, 0.03, *np.arange(1, 20) / 20, 0.97, 0.99, 0.998])
# A predicate such as `x[:, 0] > 0.99` picks one side of a box, and its margin reaches round the corners.
_MARGIN_OF_EDGE, _MARGIN_OF_DOMAIN = 0.12, 0.005  # the larger counts
_CORNER = np.radians(30)  # the least turn of the boundary at such a corner


def warn_of_loose_ends(
    name: str,
    test: Callable[[Complex[ndarray, " n"]], Bool[ndarray, " n"]],
    grid: Grid,
    chosen: Bool[ndarray, " n"],
) -> None:
    """`test` takes one point on each boundary edge, and has `chosen` these by their midpoints."""
    edges = grid.boundary_edges
    points = grid.trace(edges, 2 * _SHARES - 1)[0]
    if not (differs := np.column_stack([test(own) != chosen for own in points.T])).any():
        return
    corners = _corners_at_ends(grid, edges, chosen)
    if len(corners):
        from scipy.spatial import cKDTree

        margins = np.maximum(_MARGIN_OF_EDGE * grid.lengths[edges], _MARGIN_OF_DOMAIN * grid.extent)
        distances = cKDTree(as_xy(corners)).query(as_xy(points[differs]))[0]
        differs[differs] = distances > margins[differs.nonzero()[0]]
    if differs.any():
        start, end = map(show_point, grid.vertices[grid.edges[edges[differs.sum(axis=1).argmax()]]])
        warn(
            f"with_boundaries: {name} holds on only a part of the edge from {start} to {end}. A name takes or leaves "
            "each whole edge by its midpoint, so this one gets another length than the predicate describes. "
            "Draw a vertex where it should end, or let an interface meet the boundary there."
        )


def _corners_at_ends(grid: Grid, edges: Int[ndarray, " n"], chosen: Bool[ndarray, " n"]) -> Complex[ndarray, " m"]:
    """The vertices at which a chosen edge meets another at an angle."""
    leaving = np.sign(grid.trace(edges, np.array([-1.0, 1.0]))[1]) * [1, -1]
    directions = np.zeros((2, len(grid.vertices)), complex)
    directions[chosen.astype(int)[:, None], grid.edges[edges]] = leaving
    met = np.flatnonzero(directions.all(axis=0))
    return grid.vertices[met[np.abs(np.angle(-directions[0, met] / directions[1, met])) > _CORNER]]
