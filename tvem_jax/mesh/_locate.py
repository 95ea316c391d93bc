"""Find the cell that holds a point."""

from __future__ import annotations

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray
from scipy.spatial import cKDTree

from .._checks import as_xy
from ._arcs import nearest_parameter
from ._grid import Grid

_REMEMBERED_POINTS = 4096


def locate(grid: Grid, points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
    """Each point's cell, or -1. Edges and vertices count as inside, to within rounding."""
    if len(points) > _REMEMBERED_POINTS:
        return _locate(grid, points)
    return grid.memo(("located", points.tobytes()), lambda: _locate(grid, points))


def _locate(grid: Grid, points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
    tolerance = max(1e-12 * grid.extent, 8 * grid.rounding)
    cells = in_polygons(grid, points, tolerance)
    if grid.curved.any():
        _follow_curves(grid, points, cells, tolerance)
    return cells


def in_polygons(grid: Grid, points: Complex[ndarray, " n"], tolerance: float) -> Int[ndarray, " n"]:
    """Like `locate`, with chords in place of the curved edges."""
    centres, polygons = grid.memo("search trees", lambda: _search_trees(grid))
    xy = as_xy(points)
    # The nearest centre is nearly always right, and testing it needs no point geometries.
    cells = centres.query(xy, workers=-1 if len(xy) > 20_000 else 1)[1]
    missed = np.flatnonzero(~shapely.intersects_xy(grid.polygons[cells], xy))
    cells[missed] = -1
    for search in ({"predicate": "intersects"}, {"predicate": "dwithin", "distance": tolerance}):
        if len(missed):
            point, cell = polygons.query(shapely.points(xy[missed]), **search)
            cells[missed[point]] = cell
            missed = missed[cells[missed] < 0]
    return cells


def _search_trees(grid: Grid) -> tuple[cKDTree, shapely.STRtree]:
    shapely.prepare(grid.polygons)
    return cKDTree(as_xy(grid.centres)), shapely.STRtree(grid.polygons)


def _follow_curves(grid: Grid, points: Complex[ndarray, " n"], cells: Int[ndarray, " n"], tolerance: float) -> None:
    """Correct `cells` for the points that lie between a curved edge and its chords."""
    edges, samples = np.flatnonzero(grid.curved), grid.curve_samples
    middles, halves = (samples[:, 1:] + samples[:, :-1]) / 2, np.diff(samples) / 2
    t = np.linspace(-1, 1, 2 * samples.shape[1] - 1)[1::2]
    sag = 2 * np.abs(((grid.trace(edges, t)[0] - middles) / halves).imag * halves).max(axis=1) + tolerance
    near = cKDTree(as_xy(points), balanced_tree=False).query_ball_point(
        as_xy(middles.ravel()), (np.abs(halves) + sag[:, None]).ravel()
    )
    chord = np.repeat(np.arange(middles.size), list(map(len, near)))
    point, row = np.concatenate(near).astype(int), chord // middles.shape[1]
    offset = (points[point] - middles.ravel()[chord]) / halves.ravel()[chord]
    close = np.abs(offset.imag * halves.ravel()[chord]) <= sag[row]
    point, edge = point[close], edges[row[close]]
    t, foot = nearest_parameter(grid.series(edge), points[point])
    velocity = grid.trace(edge, t[:, None])[1][:, 0]
    on_curve = np.abs(points[point] - foot) <= tolerance
    side = (((points[point] - foot) / velocity).imag < 0).astype(int)
    here, across = grid.edge_cells[edge, side], grid.edge_cells[edge, 1 - side]
    wrong = (np.abs(t) < 1) & (cells[point] == across)
    cells[point[wrong]] = here[wrong]
    cells[point[on_curve]] = grid.neighbours[edge[on_curve], 0]
