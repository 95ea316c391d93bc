"""Check users' points and cells, and bring them into the form that `Grid` needs."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.checks import as_xy, show_point
from tvem_jax._support.errors import InputError, warn
from tvem_jax._support.ragged import offsets_of, successors, unroll

from .grid import Bulges, Grid
from .limits import check_corners
from .weld import Seams, drop_repeats, fuse_null_edges, welded


def checked_grid(points: Any, cells: Any, *, weld: bool, bulges: Bulges | None = None) -> tuple[Grid, Seams]:
    """A valid grid, and how its vertices and edges relate to those given."""
    vertices = checks.points("points", points)
    if vertices.ndim != 1:
        raise InputError(f"points must have shape (n, 2), got {np.shape(points)}.")
    corners, offsets = _flatten(cells, len(vertices))
    seams = Seams(fuse_null_edges(vertices, corners, offsets), {})
    corners, offsets = drop_repeats(seams.vertex[corners], offsets)
    _check_corner_counts(np.diff(offsets))
    corners = _counter_clockwise(vertices, corners, offsets)
    grid = Grid(vertices, corners, offsets, seams.renumber(bulges or {}))
    _check_simple(grid)
    _check_edges_unshared(grid)
    if weld:
        grid, seams = welded(grid, seams)
        if seams.chains:
            _check_seams(grid)
        _check_edges_unshared(grid)
    _check_outline(grid)
    for remark in seams.remarks:
        warn(remark)
    return grid, seams


def _flatten(cells: Any, n_points: int) -> tuple[Int[ndarray, " sides"], Int[ndarray, " cells+1"]]:
    try:
        cells = cells if isinstance(cells, ndarray) else list(cells)
        counts = np.fromiter(map(len, cells), dtype=int)
        if not len(counts):
            raise InputError("cells is empty; a mesh needs at least one polygon.")
        _check_corner_counts(counts)
        check_corners(counts.sum())
        corners = np.concatenate(cells)
    except InputError:
        raise
    except (TypeError, ValueError):
        corners = np.asarray(None)
    if corners.ndim != 1 or corners.dtype.kind not in "iuf":
        raise InputError(f"cells must be a list of lists of vertex indices, got {checks.show(cells)}.")
    bad = np.flatnonzero(~((corners >= 0) & (corners < n_points) & (corners == np.round(corners))))
    if len(bad):
        raise InputError(
            f"cells: cell {unroll(counts)[0][bad[0]]} has the vertex index {corners[bad[0]]}, "
            f"but indices are whole numbers from 0 to {n_points - 1}."
        )
    return corners.astype(np.int64), offsets_of(counts)


def _check_corner_counts(counts: Int[ndarray, " cells"]) -> None:
    if counts.min() < 3:
        raise InputError(
            f"cells: cell {counts.argmin()} is empty: it has {counts.min()} distinct vertices, and needs 3."
        )


def _counter_clockwise(
    vertices: Complex[ndarray, " vertices"], corners: Int[ndarray, " sides"], offsets: Int[ndarray, " cells+1"]
) -> Int[ndarray, " sides"]:
    counts = np.diff(offsets)
    cell, position = unroll(counts)
    spokes = vertices[corners] - vertices[corners[offsets[cell]]]
    swept = (spokes.conj() * spokes[successors(offsets)]).imag
    reach = np.maximum.reduceat(np.abs(spokes), offsets[:-1])
    flat = np.add.reduceat(np.abs(swept), offsets[:-1]) <= 1e-15 * reach**2
    if flat.any():
        raise InputError(f"cells: cell {flat.argmax()} is empty: its vertices lie on one line. Remove it.")
    clockwise = np.add.reduceat(swept, offsets[:-1]) < 0
    return corners[offsets[cell] + np.where(clockwise[cell], -position % counts[cell], position)]


def _check_simple(grid: Grid) -> None:
    import shapely

    valid = shapely.is_valid(grid.polygons)
    if not valid.all():
        cell = int(valid.argmin())
        raise InputError(
            f"cells: cell {cell} is self-intersecting ({shapely.is_valid_reason(grid.polygons[cell])}); "
            "list its vertices in order around it."
        )


def _check_seams(grid: Grid) -> None:
    """A cell that is thinner than the overlap along a curved seam is folded by its new vertices."""
    import shapely

    valid = shapely.is_valid(grid.polygons) & (grid.areas > 0)
    if not valid.all():
        cell = int(valid.argmin())
        raise InputError(
            f"cells: cell {cell}, near {show_point(grid.vertices[grid.corners[grid.offsets[cell]]])}, is too thin "
            "to be welded to its neighbours; give both sides of the seam the same nodes."
        )


def _overlap(first: int, second: int, where: complex) -> InputError:
    return InputError(
        f"cells: cells {first} and {second} overlap near {show_point(where)}; remove or fix one. "
        "If their parts were meshed apart, give both sides of the seam the same nodes."
    )


def _check_edges_unshared(grid: Grid) -> None:
    """Two cells on the same side of an edge overlap."""
    recorded = grid.edge_cells[grid.side_edge, (1 - grid.side_sign) // 2]
    clash = np.flatnonzero(recorded != grid.side_cell)
    if len(clash):
        side = clash[0]
        raise _overlap(grid.side_cell[side], recorded[side], grid.vertices[grid.corners[side]])


def _check_outline(grid: Grid) -> None:
    """Where simple cells meet edge to edge, any overlap puts some boundary edge inside another cell."""
    import shapely

    edges = grid.boundary_edges
    owners = grid.neighbours[edges, 0]
    points, velocity = grid.trace(edges, np.linspace(-0.999, 0.999, 9 if grid.bulges else 2))
    # Step into the owner, so that a cell across an open slit does not count.
    inward = 1j * velocity * np.where(grid.edge_cells[edges, 0] < 0, -1, 1)[:, None]
    thickness = np.minimum(1, grid.areas[owners] / grid.lengths[edges] ** 2)
    lines = shapely.linestrings(as_xy(points + 1e-7 * thickness[:, None] * inward))
    line, cell = shapely.STRtree(grid.polygons).query(lines, predicate="intersects")
    distinct = grid.lengths[edges[line]] * thickness[line] > 1e9 * grid.rounding
    for hit in np.flatnonzero((cell != owners[line]) & distinct):
        shared = shapely.intersection(grid.polygons[owners[line[hit]]], grid.polygons[cell[hit]])
        if shared.area > 1e-9 * min(grid.areas[owners[line[hit]]], grid.areas[cell[hit]]):
            raise _overlap(owners[line[hit]], cell[hit], complex(*shared.centroid.coords[0]))
