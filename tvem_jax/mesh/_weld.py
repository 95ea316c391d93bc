"""Join cells that touch without sharing their nodes. Left apart, they would act as a wall."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from .._checks import as_xy
from .._errors import warn
from .._ragged import offsets_of, successors, unroll
from ._arcs import nearest_parameter, sub_bulge
from ._grid import Bulges, Grid

# Of the local cell thickness. Files that keep six digits leave gaps nearly this wide.
_GAP = 1e-4


@dataclass(frozen=True)
class Seams:
    """What welding did: each vertex's replacement, and the chain that replaces each divided edge."""

    vertex: Int[ndarray, " vertices"]
    chains: dict[tuple[int, int], list[int]]

    def renumber(self, bulges: Bulges) -> Bulges:
        return {(int(self.vertex[a]), int(self.vertex[b])): bulge for (a, b), bulge in bulges.items()}

    def follow(self, pairs: Int[ndarray, "n 2"]) -> Int[ndarray, "m 2"]:
        """The vertex pairs that stand for `pairs` after welding."""
        ordered = np.sort(self.vertex[pairs], axis=1).tolist()
        links = [link for a, b in ordered for link in pairwise(self.chains.get((a, b), (a, b)))]
        return np.array(links, dtype=int).reshape(-1, 2)


def lowest_linked(count: int, pairs: Int[ndarray, "n 2"]) -> Int[ndarray, " count"]:
    """For each index, the lowest one that `pairs` link it to."""
    if not len(pairs):
        return np.arange(count)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    group = connected_components(graph, directed=False)[1]
    return np.unique(group, return_index=True)[1][group]


def fuse_close(points: Complex[ndarray, " n"], tolerance: float) -> Int[ndarray, " n"]:
    """For each point, the first one that it coincides with."""
    from scipy.spatial import cKDTree

    return lowest_linked(len(points), cKDTree(as_xy(points)).query_pairs(tolerance, output_type="ndarray"))


def fuse_null_edges(
    vertices: Complex[ndarray, " vertices"], corners: Int[ndarray, " sides"], offsets: Int[ndarray, " cells+1"]
) -> Int[ndarray, " vertices"]:
    """Replacements that remove the edges which are too short to have a direction."""
    pairs = np.stack([corners, corners[successors(offsets)]], axis=1)
    start, end = vertices[pairs].T
    return lowest_linked(len(vertices), pairs[np.abs(end - start) <= 4 * np.spacing(np.abs(start))])


def drop_repeats(
    corners: Int[ndarray, " sides"], offsets: Int[ndarray, " cells+1"]
) -> tuple[Int[ndarray, " kept"], Int[ndarray, " cells+1"]]:
    keep = corners != corners[successors(offsets)]
    return corners[keep], offsets_of(keep)[offsets]


def welded(grid: Grid, seams: Seams) -> tuple[Grid, Seams]:
    twin = _twins(grid)
    duplicates = np.count_nonzero(twin != np.arange(len(twin)))
    if duplicates:
        bulges = Seams(twin, {}).renumber(grid.bulges)
        grid = Grid(grid.vertices, *drop_repeats(twin[grid.corners], grid.offsets), bulges)
    chains = _hanging_chains(grid)
    if chains:
        grid = _with_chains(grid, chains)
    hanging = sum(len(chain) - 2 for chain in chains.values())
    if duplicates or hanging:
        warn(
            f"Welded cells that touched without sharing nodes: {duplicates} duplicate and {hanging} hanging "
            "nodes. If the slit between them is meant, pass weld=False."
        )
    return grid, Seams(twin[seams.vertex], chains)


def _reach(grid: Grid) -> tuple[Int[ndarray, " rim"], Float[ndarray, " vertices"]]:
    """The boundary vertices, and how far each may be moved."""
    sides = np.flatnonzero(grid.edge_cells[grid.side_edge].min(axis=1) < 0)
    edges, cells = grid.side_edge[sides], grid.side_cell[sides]
    scale = grid.areas[cells] / grid.radii[cells]
    reach = np.full(len(grid.vertices), np.inf)
    np.minimum.at(reach, grid.edges[edges].ravel(), _GAP * np.repeat(scale, 2))
    return np.unique(grid.edges[edges]), reach


def _twins(grid: Grid) -> Int[ndarray, " vertices"]:
    from scipy.sparse import csr_array
    from scipy.spatial import cKDTree

    rim, reach = _reach(grid)
    pairs = rim[cKDTree(as_xy(grid.vertices[rim])).query_pairs(reach[rim].max(), output_type="ndarray")]
    close = np.abs(grid.vertices[pairs[:, 0]] - grid.vertices[pairs[:, 1]]) <= reach[pairs].min(axis=1)
    # Two vertices of one cell are the ends of a tiny edge, or the shores of a notch.
    incidence = csr_array((np.ones(len(grid.corners)), (grid.corners, grid.side_cell)), (len(reach), grid.n_cells))
    strangers = (incidence[pairs[:, 0]] * incidence[pairs[:, 1]]).sum(axis=1) == 0
    return lowest_linked(len(grid.vertices), pairs[close & strangers])


def _hanging_chains(grid: Grid) -> dict[tuple[int, int], list[int]]:
    """For each boundary edge that has other cells' vertices on it, all its vertices in order."""
    from scipy.spatial import cKDTree

    rim, reach = _reach(grid)
    edges = grid.boundary_edges
    series = grid.series(edges)
    near = cKDTree(as_xy(grid.vertices[rim])).query_ball_point(as_xy(series[:, 0]), grid.lengths[edges] / 2)
    row = unroll(np.fromiter(map(len, near), dtype=int))[0]
    vertex = rim[np.concatenate(near).astype(int)]
    t, foot = nearest_parameter(series[row], grid.vertices[vertex])
    ends = grid.edges[edges[row]]
    owner = grid.neighbours[edges[row], 0]
    allowed = np.minimum(reach[vertex], _GAP * grid.areas[owner] / grid.radii[owner])
    on_edge = (np.abs(foot - grid.vertices[vertex]) <= allowed) & (
        np.abs(foot[:, None] - grid.vertices[ends]).min(axis=1) > allowed
    )
    found = np.flatnonzero(on_edge)
    chains: dict[tuple[int, int], list[int]] = {}
    for hit in found[np.argsort(t[found])]:
        if vertex[hit] not in grid.corners[grid.offsets[owner[hit]] : grid.offsets[owner[hit] + 1]]:
            a, b = ends[hit].tolist()
            chains.setdefault((a, b), [a, b]).insert(-1, int(vertex[hit]))
    return chains


def _with_chains(grid: Grid, chains: dict[tuple[int, int], list[int]]) -> Grid:
    edges = grid.find_edges(np.array(list(chains)))
    chain_of = dict(zip(edges.tolist(), chains.values(), strict=True))
    positions: list[int] = []
    inserted: list[int] = []
    for side in np.flatnonzero(np.isin(grid.side_edge, edges)).tolist():
        inner = chain_of[grid.side_edge[side]][1:-1][:: grid.side_sign[side]]
        positions += [side + 1] * len(inner)
        inserted += inner
    bulges = dict(grid.bulges)
    for edge in edges[grid.curved[edges]]:
        chain = chain_of[edge]
        series = grid.series(np.full(len(chain), edge))
        t = nearest_parameter(series, grid.vertices[chain])[0]
        for link, span in zip(pairwise(chain), pairwise(t), strict=True):
            bulges[link] = sub_bulge(series[0], *span)
    offsets = grid.offsets + np.searchsorted(positions, grid.offsets, side="right")
    return Grid(grid.vertices, np.insert(grid.corners, positions, inserted), offsets, bulges)
