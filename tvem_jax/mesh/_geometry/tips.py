"""The cells about a vertex, and circular arcs that cut their tips off."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.ragged import offsets_of, successors, unroll

from .arcs import MAX_TURN, arc_bulges
from .grid import Grid
from .limits import PAIRS_AT_ONCE, batches
from .named import NamedGrid
from .segments import Pairs, feet_on


class Star(NamedTuple):
    """Adjacent cells about a vertex, counter-clockwise. They go all the way round, or from one wall to another."""

    vertex: int
    sides: list[int]  # of each cell, the one that leaves the vertex
    edges: list[int]  # before each cell, and after the last
    openings: list[float]
    clearance: float  # the distance to the nearest edge of these cells that does not end at the vertex

    @property
    def closed(self) -> bool:
        return self.edges[0] == self.edges[-1]


class Tips(NamedTuple):
    """A mesh with tips cut off. What is left of each cell keeps its number, and so does each vertex."""

    mesh: NamedGrid
    parents: Int[ndarray, " cells"]
    cells: list[list[list[int]]]  # for each star and each of its cells, the pieces that touch the vertex


def stars_at(grid: Grid, vertices: Bool[ndarray, " vertices"]) -> list[Star]:
    """Only those whose edges at the vertex are straight."""
    sides = np.flatnonzero(vertices[grid.corners])
    following = successors(grid.offsets)
    previous = np.argsort(following)[sides]
    tips = grid.vertices[grid.corners[sides]]
    ahead, behind = (grid.vertices[grid.corners[other]] - tips for other in (following[sides], previous))
    openings, clearances = (np.angle(behind / ahead) % (2 * np.pi)).tolist(), _clearances(grid, sides).tolist()
    at, first, last = (values.tolist() for values in (grid.corners[sides], *grid.side_edge[[sides, previous]]))
    waiting = {key: row for row, key in enumerate(zip(at, first, strict=True))}
    stars = []
    for start in np.argsort(grid.edge_cells[first].min(axis=1) >= 0, kind="stable").tolist():  # from the walls first
        rows, edges = [], [first[start]]
        while (row := waiting.pop((at[start], edges[-1]), None)) is not None:
            rows.append(row)
            edges.append(last[row])
        if rows and not grid.curved[edges].any():
            angles, clearance = [openings[row] for row in rows], min(clearances[row] for row in rows)
            stars.append(Star(at[start], sides[rows].tolist(), edges, angles, clearance))
    return stars


def _clearances(grid: Grid, sides: Int[ndarray, " n"]) -> Float[ndarray, " n"]:
    """From the start of each side to the nearest edge of its cell that does not end there."""
    (points, offsets), tips = grid.outlines, grid.vertices[grid.corners[sides]]
    clearances, ends = np.full(len(sides), np.inf), points[successors(offsets)]
    for row, chord in _chords_near(grid, sides):
        start, end = points[chord] - tips[row], ends[chord] - tips[row]
        nearest = np.where(start * end == 0, start + end, feet_on(np.column_stack([start, end]), 0 * start))
        np.minimum.at(clearances, row, np.abs(nearest))
    return clearances


def _chords_near(grid: Grid, sides: Int[ndarray, " n"]) -> Iterator[Pairs]:
    """In batches, each side with the chords of its cell's outline that may be the nearest to its start."""
    (points, offsets), cells = grid.outlines, grid.side_cell[sides]
    counts = np.diff(offsets)[cells]
    if counts.sum() <= PAIRS_AT_ONCE:
        row, place = unroll(counts)
        yield row, offsets[cells][row] + place
        return
    import shapely

    # The side's own end bounds the distance.
    tree = shapely.STRtree(shapely.linestrings(as_xy(np.column_stack([points, points[successors(offsets)]]))))
    tips, reaches = shapely.points(as_xy(grid.vertices[grid.corners[sides]])), grid.lengths[grid.side_edge[sides]]
    owners = unroll(np.diff(offsets))[0]
    for batch in batches(len(sides), counts.max()):
        row, chord = tree.query(tips[batch], "dwithin", distance=reaches[batch])
        own = owners[chord] == cells[batch][row]
        yield row[own] + batch.start, chord[own]


def cut_tips(mesh: NamedGrid, stars: Sequence[Star], radii: Sequence[Float[ndarray, " circles"]]) -> Tips:
    """Along circles about each star's vertex. Their radii ascend, and those of two stars must not meet in a cell."""
    cutter = _Cutter(mesh.grid)
    cells = [cutter.cut(star, own.tolist()) for star, own in zip(stars, radii, strict=True)]
    grid, parents = cutter.grid(), np.array(cutter.parents)
    edge_parents = cutter.edge_parents(grid)
    regions = {name: np.flatnonzero(np.isin(parents, members)) for name, members in mesh.regions.items()}
    boundaries = {name: np.flatnonzero(np.isin(edge_parents, members)) for name, members in mesh.boundaries.items()}
    return Tips(mesh.on_grid(grid, regions, boundaries), parents, cells)


class _Cutter:
    def __init__(self, grid: Grid) -> None:
        self._old, self.parents = grid, list(range(grid.n_cells))
        self._vertices: list[complex] = grid.vertices.tolist()
        self._notches: dict[int, list[int]] = {}  # the vertices that take the place of a side's first one
        self._loops: list[list[int]] = []
        self._arcs: list[tuple[tuple[int, int], complex, float]] = []  # with the start from the centre, and the turn
        self._stops: dict[int, dict[int, list[int]]] = defaultdict(dict)  # on each edge, from each of its ends

    def cut(self, star: Star, radii: list[float]) -> list[list[int]]:
        tip = self._vertices[star.vertex]
        tips: list[list[int]] = []
        for edge in dict.fromkeys(star.edges):
            self._stops[edge][star.vertex] = self._ray(tip, self._direction(edge, star.vertex), radii)
        for side, edges, opening in zip(star.sides, pairwise(star.edges), star.openings, strict=True):
            count = int(np.ceil(opening / MAX_TURN))
            directions = self._direction(edges[0], star.vertex) * np.exp(1j * opening / count * np.arange(count))
            first, last = (self._stops[edge][star.vertex] for edge in edges)
            rays = [first, *(self._ray(tip, direction, radii) for direction in directions[1:]), last]
            self._notches[side] = [ray[-1] for ray in reversed(rays)]
            tips.append([])
            for (right, left), direction in zip(pairwise(rays), directions, strict=True):
                tips[-1].append(len(self.parents))
                self._loops.append([star.vertex, right[0], left[0]])
                self._loops += [[*right[ring : ring + 2], left[ring + 1], left[ring]] for ring in range(len(radii) - 1)]
                self.parents += [int(self._old.side_cell[side])] * len(radii)
                self._arcs += [
                    ((start, end), radius * direction, opening / count)
                    for start, end, radius in zip(right, left, radii, strict=True)
                ]
        return tips

    def _direction(self, edge: int, vertex: int) -> complex:
        step = self._vertices[self._old.edges[edge].sum() - vertex] - self._vertices[vertex]
        return step / abs(step)

    def _ray(self, tip: complex, direction: complex, radii: list[float]) -> list[int]:
        self._vertices += [tip + radius * direction for radius in radii]
        return list(range(len(self._vertices) - len(radii), len(self._vertices)))

    def grid(self) -> Grid:
        old, sides = self._old, sorted(self._notches)
        counts = np.ones(len(old.corners), int)
        counts[sides] = [len(self._notches[side]) for side in sides]
        corners = np.repeat(old.corners, counts)
        corners[np.repeat(counts > 1, counts)] = np.concatenate([self._notches[side] for side in sides])
        sizes = np.append(old.over_sides(np.add, counts), [len(loop) for loop in self._loops])
        ends, starts, turns = zip(*self._arcs, strict=True)
        bulges = dict(zip(ends, arc_bulges(np.array(starts), np.array(turns)), strict=True))
        corners = np.concatenate([corners, *self._loops])
        return Grid(np.array(self._vertices), corners, offsets_of(sizes), old.bulges | bulges)

    def edge_parents(self, grid: Grid) -> Int[ndarray, " edges"]:
        """The old edge that each one is of, or -1."""
        pairs, olds = [], []
        for edge, stops in self._stops.items():
            start, end = self._old.edges[edge].tolist()
            chain = list(pairwise([start, *stops.get(start, []), *reversed(stops.get(end, [])), end]))
            pairs += chain
            olds += [edge] * len(chain)
        whole = np.setdiff1d(np.arange(self._old.n_edges), olds)
        parents = np.full(grid.n_edges, -1)
        parents[grid.find_edges(np.vstack([self._old.edges[whole], pairs]))] = np.append(whole, olds)
        return parents
