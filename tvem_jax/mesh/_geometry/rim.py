"""A grid's boundary as its cells see it, and the vertices that lie beside its edges."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.ragged import successors

from .arcs import nearest_parameter
from .grid import Grid
from .limits import PER_WELDED_PAIR, check_memory
from .segments import points_within

# Of the local cell thickness. Files that keep six digits leave gaps nearly this wide.
_GAP = 1e-4
_CUSP = 0.05  # radians


def rim_sides(grid: Grid) -> Int[ndarray, " sides"]:
    return np.flatnonzero(grid.edge_cells[grid.side_edge].min(axis=1) < 0)


def vertex_reach(grid: Grid) -> tuple[Int[ndarray, " rim"], Float[ndarray, " vertices"]]:
    """The boundary vertices, and how far each may be moved."""
    sides = rim_sides(grid)
    edges, cells = grid.side_edge[sides], grid.side_cell[sides]
    scale = grid.areas[cells] / grid.radii[cells]
    reach = np.full(len(grid.vertices), np.inf)
    np.minimum.at(reach, grid.edges[edges].ravel(), _GAP * np.repeat(scale, 2))
    return np.unique(grid.edges[edges]), reach


class Rim:
    """Some sides of a grid. Each runs from its start to its end with its cell on the left."""

    def __init__(self, grid: Grid, sides: Int[ndarray, " sides"]) -> None:
        self.grid, self.edges, self.cells = grid, grid.side_edge[sides], grid.side_cell[sides]
        self.starts, self.ends = grid.corners[sides], grid.corners[successors(grid.offsets)[sides]]
        self.signs, self.lengths = grid.side_sign[sides], grid.lengths[self.edges]

    def directions(self, rows: Int[ndarray, " n"], t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        """Unit tangents, where t runs from -1 at the start to 1 at the end."""
        velocity = self.grid.trace(self.edges[rows], (t * self.signs[rows])[:, None])[1][:, 0]
        return self.signs[rows] * velocity / np.abs(velocity)

    def end_directions(self) -> tuple[Complex[ndarray, " sides"], Complex[ndarray, " sides"]]:
        rows, ones = np.arange(len(self.edges)), np.ones(len(self.edges))
        return self.directions(rows, -ones), self.directions(rows, ones)


class Beside(NamedTuple):
    """Vertices, each with a side of the rim that it lies beside."""

    vertex: Int[ndarray, " n"]
    row: Int[ndarray, " n"]
    t: Float[ndarray, " n"]  # along the side, from -1 to 1
    foot: Complex[ndarray, " n"]  # the nearest point of the side
    offset: Float[ndarray, " n"]  # positive away from the side's cell
    reach: Float[ndarray, " n"]  # an offset up to this is rounding

    def only(self, chosen: Bool[ndarray, " n"] | Int[ndarray, " m"]) -> Beside:
        return Beside(*(column[chosen] for column in self))

    def plus(self, other: Beside) -> Beside:
        return Beside(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def on_side(self) -> Bool[ndarray, " n"]:
        return np.abs(self.offset) <= self.reach


def vertices_beside(rim: Rim) -> Beside:
    """Other cells' boundary vertices in the circle round each side, but not at its ends."""
    from scipy.sparse import csr_array

    grid = rim.grid
    vertices, reach = vertex_reach(grid)
    series = grid.series(rim.edges)
    row, near = points_within(series[:, 0], rim.lengths / 2, grid.vertices[vertices])
    check_memory(
        PER_WELDED_PAIR * len(row), "The boundary's vertices crowd so closely that their welds", "Pass weld=False."
    )
    order = np.lexsort((near, row))
    row, vertex = row[order], vertices[near[order]]
    incidence = csr_array((np.ones(len(grid.corners)), (grid.corners, grid.side_cell)), (len(reach), grid.n_cells))
    if len(row):
        foreign = incidence[vertex, rim.cells[row]] == 0
        row, vertex = row[foreign], vertex[foreign]
    t, foot = nearest_parameter(series[row], grid.vertices[vertex])
    t, step, cells = t * rim.signs[row], grid.vertices[vertex] - foot, rim.cells[row]
    offset = np.copysign(np.abs(step), (step * (-1j * rim.directions(row, t)).conj()).real)
    # A vertex this close to an end would have been fused with it, had they belonged to different cells.
    ends = grid.edges[rim.edges[row]]
    at_end = np.abs(grid.vertices[vertex, None] - grid.vertices[ends]) <= np.minimum(reach[vertex, None], reach[ends])
    reach = np.minimum(reach[vertex], _GAP * grid.areas[cells] / grid.radii[cells])
    return Beside(vertex, row, t, foot, offset, reach).only((np.abs(t) < 1) & ~at_end.any(axis=1))


def cusps(grid: Grid) -> Int[ndarray, " n"]:
    """The vertices at which the boundary folds back on itself."""
    from scipy.sparse import csr_array

    rim = Rim(grid, rim_sides(grid))
    rows, (first, last) = np.arange(len(rim.edges)), rim.end_directions()
    arriving, leaving = csr_array((np.ones(len(rows)), (rim.starts, rows)), (len(grid.vertices), len(rows)))[
        rim.ends
    ].nonzero()
    folded = (np.abs(np.angle(-first[leaving] / last[arriving])) < _CUSP) & (rim.cells[arriving] != rim.cells[leaving])
    return rim.ends[arriving[folded]]


def chains_of(rim: Rim, beside: Beside) -> dict[int, list[int]]:
    """For each side with vertices beside it, all its vertices from its start to its end."""
    inner = defaultdict(list)
    for hit in np.argsort(beside.t):
        inner[int(beside.row[hit])].append(int(beside.vertex[hit]))
    return {row: [int(rim.starts[row]), *own, int(rim.ends[row])] for row, own in inner.items()}


def lowest_linked(count: int, pairs: Int[ndarray, "n 2"]) -> Int[ndarray, " count"]:
    """For each index, the lowest one that `pairs` link it to."""
    lowest, (first, second) = np.arange(count), pairs.T
    while (apart := first != second).any():
        first, second = first[apart], second[apart]
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second))
        while ((further := lowest[lowest]) != lowest).any():
            lowest = further
        first, second = lowest[first], lowest[second]
    return lowest
