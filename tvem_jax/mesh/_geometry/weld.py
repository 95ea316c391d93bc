"""Join cells that touch without sharing their nodes. Left apart, they would act as a wall."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import show_point
from tvem_jax._support.ragged import offsets_of, successors

from .arcs import nearest_parameter, sub_bulge
from .curved_seams import seam_vertices
from .grid import Bulges, Grid
from .rim import Beside, Rim, chains_of, cusps, lowest_linked, rim_sides, vertex_reach, vertices_beside
from .segments import points_within

_STILL_OPEN = (
    "A thin gap between cells stays open, and its shores act as walls; it is {}. "
    "If it is a seam, give both sides the same nodes. If it is meant, pass weld=False."
)


@dataclass(frozen=True)
class Seams:
    """What welding did: each vertex's replacement, and the chain that replaces each divided edge.

    `remarks` is what the user must hear, once the result has proved valid.
    """

    vertex: Int[ndarray, " vertices"]
    chains: dict[tuple[int, int], list[int]]
    remarks: tuple[str, ...] = ()

    def renumber(self, bulges: Bulges) -> Bulges:
        return {(int(self.vertex[a]), int(self.vertex[b])): bulge for (a, b), bulge in bulges.items()}

    def follow(self, pairs: Int[ndarray, "n 2"]) -> Int[ndarray, "m 2"]:
        """The vertex pairs that stand for `pairs` after welding."""
        ordered = np.sort(self.vertex[pairs], axis=1).tolist()
        links = [link for a, b in ordered for link in pairwise(self.chains.get((a, b), (a, b)))]
        return np.array(links, dtype=int).reshape(-1, 2)


def fuse_close(points: Complex[ndarray, " n"], tolerance: float) -> Int[ndarray, " n"]:
    """For each point, the first one that it coincides with."""
    return lowest_linked(len(points), np.array(points_within(points, tolerance, points)).T)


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


def welded(given: Grid, seams: Seams) -> tuple[Grid, Seams]:
    grid, twin = given, _twins(given)
    was_open = given.edge_cells[given.side_edge].min(axis=1) < 0
    duplicates = np.count_nonzero(twin != np.arange(len(twin)))
    if duplicates:
        corners = twin[given.corners]
        was_open = was_open[corners != corners[successors(given.offsets)]]
        grid = Grid(given.vertices, *drop_repeats(corners, given.offsets), Seams(twin, {}).renumber(given.bulges))
    rim = Rim(grid, sides := rim_sides(grid))
    beside = vertices_beside(rim)
    curved = doubtful = beside.only(~beside.on_side)
    if len(curved.vertex):
        parts = lowest_linked(given.n_cells, given.neighbours)
        curved, doubtful = seam_vertices(rim, beside, Rim(grid, np.setdiff1d(np.flatnonzero(was_open), sides)), parts)
    hanging = beside.only(beside.on_side).plus(curved)
    # Like an edge, a chain runs from its lower end to its higher one.
    ordered = (chain[:: rim.signs[row]] for row, chain in chains_of(rim, hanging).items())
    chains = {(chain[0], chain[-1]): chain for chain in ordered}
    if chains:
        grid = _with_chains(grid, chains)
    remarks = []
    if duplicates or chains:
        slivers = f" That closed the slivers along a curved seam, {_widest(curved)}." if len(curved.vertex) else ""
        remarks.append(
            f"Welded cells that touched without sharing nodes: {duplicates} duplicate and {len(hanging.vertex)} "
            f"hanging nodes.{slivers} If the slit between them is meant, pass weld=False."
        )
    if len(doubtful.vertex):
        remarks.append(_STILL_OPEN.format(_widest(doubtful)))
    elif len(curved.vertex) and len(tips := np.intersect1d(cusps(grid), np.concatenate(list(chains.values())))):
        # Coordinates with few digits can leave a crack in a seam that is otherwise closed.
        remarks.append(_STILL_OPEN.format(f"near {show_point(grid.vertices[tips[0]])}"))
    return grid, Seams(twin[seams.vertex], chains, tuple(remarks))


def _widest(beside: Beside) -> str:
    index = np.abs(beside.offset).argmax()
    return f"up to {abs(beside.offset[index]):.2g} wide, near {show_point(beside.foot[index])}"


def _twins(grid: Grid) -> Int[ndarray, " vertices"]:
    from scipy.sparse import csr_array

    rim, reach = vertex_reach(grid)
    pairs = rim[np.column_stack(points_within(grid.vertices[rim], reach[rim], grid.vertices[rim]))]
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    close = np.abs(grid.vertices[pairs[:, 0]] - grid.vertices[pairs[:, 1]]) <= reach[pairs].min(axis=1)
    # Two vertices of one cell are the ends of a tiny edge, or the shores of a notch.
    incidence = csr_array((np.ones(len(grid.corners)), (grid.corners, grid.side_cell)), (len(reach), grid.n_cells))
    strangers = (incidence[pairs[:, 0]] * incidence[pairs[:, 1]]).sum(axis=1) == 0
    return lowest_linked(len(grid.vertices), pairs[close & strangers])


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
    # Where both sides of a seam are curved, the shorter edge is the more accurate, so it comes last.
    for edge in sorted(edges[grid.curved[edges]], key=lambda edge: -grid.lengths[edge]):
        chain = chain_of[edge]
        series = grid.series(np.full(len(chain), edge))
        t = nearest_parameter(series, grid.vertices[chain])[0]
        for link, span in zip(pairwise(chain), pairwise(t), strict=True):
            if link not in grid.bulges and link[::-1] not in grid.bulges:
                bulges.pop(link[::-1], None)
                bulges[link] = sub_bulge(series[0], *span)
    offsets = grid.offsets + np.searchsorted(positions, grid.offsets, side="right")
    return Grid(grid.vertices, np.insert(grid.corners, positions, inserted), offsets, bulges)
