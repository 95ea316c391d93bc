"""Open inner edges, so that both of their faces become boundary."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from .._ragged import offsets_of, successors, unroll
from ._arcs import sub_bulge
from ._grid import Grid
from ._mesh import Mesh
from ._weld import lowest_linked


def slit(mesh: Mesh, edges: Int[ndarray, " n"]) -> Mesh:
    """The mesh with `edges` opened. Cells keep their numbers, and a name that held an edge holds both faces."""
    grid, origins = opened(mesh._grid, edges)
    parents = np.empty(grid.n_edges, dtype=int)
    parents[grid.side_edge] = mesh._grid.side_edge[origins]
    boundaries = {name: np.flatnonzero(np.isin(parents, members)) for name, members in mesh.boundaries.items()}
    return Mesh._of(grid, mesh.regions, boundaries, mesh._screens)


def opened(grid: Grid, edges: Int[ndarray, " n"]) -> tuple[Grid, Int[ndarray, " sides"]]:
    """The grid with those of `edges` opened that are not boundary already, and the old side that each side is of."""
    chosen = np.zeros(grid.n_edges, bool)
    chosen[edges] = True
    chosen[grid.boundary_edges] = False
    if not chosen.any():
        return grid, np.arange(len(grid.corners))
    # An edge is known by its two ends. If neither is doubled, its faces need a vertex each to differ.
    meeting = np.bincount(grid.edges[np.append(np.flatnonzero(chosen), grid.boundary_edges)].ravel())
    lone = chosen.copy()
    lone[chosen] = (meeting[grid.edges[chosen]] == 1).all(axis=1)
    halved, origins = _halved(grid, lone)
    return _parted(halved, chosen[grid.side_edge[origins]]), origins


def _halved(grid: Grid, chosen: Bool[ndarray, " edges"]) -> tuple[Grid, Int[ndarray, " sides"]]:
    """A vertex in the middle of each chosen edge."""
    edges = np.flatnonzero(chosen)
    counts = 1 + chosen[grid.side_edge]
    origins, half = unroll(counts)
    middles = len(grid.vertices) + np.cumsum(chosen) - 1
    corners = np.where(half, middles[grid.side_edge[origins]], grid.corners[origins])
    bulges = dict(grid.bulges)
    for edge in edges[grid.curved[edges]]:
        (a, b), middle, bulge = grid.edges[edge].tolist(), int(middles[edge]), grid.bulge(edge)
        bulges[a, middle], bulges[middle, b] = sub_bulge(bulge, -1, 0), sub_bulge(bulge, 0, 1)
    vertices = np.append(grid.vertices, grid.trace(edges, np.zeros(1))[0])
    return Grid(vertices, corners, offsets_of(counts)[grid.offsets], bulges), origins


def _parted(grid: Grid, is_face: Bool[ndarray, " sides"]) -> Grid:
    """A copy of a vertex for each fan of cells that the faces divide its surroundings into."""
    following = successors(grid.offsets)
    joined = np.flatnonzero(~is_face & (grid.edge_cells[grid.side_edge].min(axis=1) >= 0))
    one, other = joined[np.argsort(grid.side_edge[joined])].reshape(-1, 2).T
    pairs = np.column_stack([np.append(one, other), following[np.append(other, one)]])
    fans = lowest_linked(len(grid.corners), pairs)
    sides = np.flatnonzero(np.isin(grid.corners, grid.corners[is_face]))
    leaders, fan = np.unique(fans[sides], return_inverse=True)
    numbers = grid.corners[leaders]
    copies = np.setdiff1d(np.arange(len(leaders)), np.unique(numbers, return_index=True)[1])
    vertices = np.append(grid.vertices, grid.vertices[numbers[copies]])
    numbers[copies] = np.arange(len(grid.vertices), len(vertices))
    corners = grid.corners.copy()
    corners[sides] = numbers[fan]
    bulges = {}
    for side in np.flatnonzero(grid.curved[grid.side_edge]):
        start, end = corners[[side, following[side]]][:: grid.side_sign[side]].tolist()
        bulges[start, end] = grid.bulge(grid.side_edge[side])
    return Grid(vertices, corners, grid.offsets, bulges)
