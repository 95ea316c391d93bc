"""Fill a drawing in which small obstacles have collars: those with a few sectors each, and the rest as usual."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.ragged import offsets_of
from tvem_jax.mesh._drawing.faces import Drawing
from tvem_jax.mesh._drawing.restore import Cells
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._geometry.arcs import MAX_TURN, arc_bulges, fit_arcs
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.paths import Paths

from .collars import Collars, Rod, collars_of
from .fill import fill
from .sizes import Inclusions

# A sector is halved where it would wrap too far round its disc to do well as a plain cell.
_WIDE_SECTOR, _DEEP_SECTOR = np.radians(62), 1.6  # the second is in radii


def fill_with_collars(drawing: Drawing, caps: Float[ndarray, " labels"]) -> Cells:
    strokes = drawing.strokes
    collars = collars_of(strokes, lambda points: drawing.label(points, strokes), caps)
    if collars is None:
        return fill(drawing, caps)
    sides = {side for loop in collars.loops for side in pairwise([*loop, loop[0]])}
    rim = sorted(side for side in sides if side[::-1] not in sides)
    first_tag, taken = max(stroke.tag for stroke in strokes) + 1, {own for rod in collars.rods for own in rod.strokes}
    others = [index for index in range(len(strokes)) if index not in taken]
    lines = [
        Stroke.straight(collars.vertices[a], collars.vertices[b], tag)
        for tag, (a, b) in enumerate(rim, start=first_tag)
    ]
    tree = shapely.STRtree([shapely.polygons(as_xy(collars.vertices[loop])) for loop in collars.loops])

    def label(points: Complex[ndarray, " n"], final: list[Stroke]) -> Int[ndarray, " n"]:
        changed = dict(zip(others, final, strict=False))
        labels = drawing.label(points, [changed.get(index, stroke) for index, stroke in enumerate(strokes)])
        labels[tree.query(shapely.points(as_xy(points)), "intersects")[0]] = -1
        return labels

    inclusions = Inclusions(np.array([rod.centre for rod in collars.rods]), collars.vertices[np.unique(rim)])
    rest = fill(replace(drawing, strokes=[strokes[index] for index in others] + lines, label=label), caps, inclusions)
    stitcher = _Stitcher(rest, collars, rim, first_tag)
    for rod, loop in zip(collars.rods, collars.loops, strict=True):
        stitcher.add(rod, loop, strokes[rod.strokes[0]])
    return stitcher.cells()


def _turned_back(arc: Sequence[int]) -> list[int]:
    """As the sector outside has it: the first vertex, and then the others from the last."""
    return [arc[0], *arc[:0:-1]]


class _Stitcher:
    """Adds the collars' cells to those about them, which may have put more vertices on the collars' `rim`."""

    def __init__(self, rest: Cells, collars: Collars, rim: list[tuple[int, int]], first_tag: int) -> None:
        self._rest, self._collar_points, self._first_tag = rest, collars.vertices.tolist(), first_tag
        self._points: list[complex] = rest.grid.vertices.tolist()
        self._loops: list[list[int]] = []
        self._labels: list[int] = []
        self._arcs: list[tuple[int, int, complex, float]] = []  # the ends, the first from the centre, and the turn
        self._bulges: dict[tuple[int, int], Complex[ndarray, " terms"]] = {}  # on pebbles
        self._walls: list[tuple[int, int, int]] = []  # the ends, and the tag
        on_rim = defaultdict(set)
        for edge in np.flatnonzero(rest.tags >= first_tag).tolist():
            on_rim[rim[rest.tags[edge] - first_tag]].update(rest.grid.edges[edge].tolist())
        self._numbers: dict[int, int] = {}
        self._between: dict[tuple[int, ...], list[int]] = {}
        for side in rim:
            chain = sorted(on_rim[side], key=lambda vertex: abs(self._points[vertex] - self._collar_points[side[0]]))
            self._numbers[side[0]], *self._between[side], self._numbers[side[1]] = chain

    def _new(self, point: complex) -> int:
        self._points.append(point)
        return len(self._points) - 1

    def add(self, rod: Rod, loop: list[int], innermost: Stroke) -> None:
        for vertex in loop:
            if vertex not in self._numbers:
                self._numbers[vertex] = self._new(self._collar_points[vertex])
        sides, rays, halved = list(pairwise([*loop, loop[0]])), [], []
        for side in sides:
            start, end = (self._collar_points[vertex] - rod.centre for vertex in side)
            turn, nearer = float(np.angle(end / start)), min(abs(start), abs(end)) / rod.radii[-1]
            halved.append(turn > MAX_TURN or (turn > _WIDE_SECTOR and nearer * np.cos(turn / 2) > _DEEP_SECTOR))
            parts = 1 + halved[-1]
            rays += [(start / abs(start) * np.exp(1j * turn * part / parts), turn / parts) for part in range(parts)]
        circles = [] if rod.pebble else [self._circle(rod.centre, radius, rays) for radius in rod.radii]
        arcs = self._pebble(rod.centre, innermost, rays) if rod.pebble else list(map(list, pairwise(circles[0])))
        core = [vertex for arc in arcs for vertex in arc[:-1]]
        if rod.labels[0] >= 0:
            self._cell(core, rod.labels[0])
        else:
            self._walls += [(start, end, innermost.tag) for start, end in pairwise([*core, core[0]])]
        for (inner, outer), label in zip(pairwise(circles), rod.labels[1:], strict=False):
            for ray in range(len(rays)):
                self._cell([inner[ray], outer[ray], outer[ray + 1], inner[ray + 1]], label)
        feet = iter(arcs if rod.pebble else pairwise(circles[-1]))
        for side, is_halved in zip(sides, halved, strict=True):
            chain = [self._numbers[side[0]], *self._between.get(side, []), self._numbers[side[1]]]
            first, *back = _turned_back(next(feet))
            sectors = [[first, *chain, *back]]
            if is_halved:
                middle, *rest = _turned_back(next(feet))
                sectors = [[first, chain[0], *back], [middle, *chain], [middle, chain[-1], *rest]]
            for sector in sectors:
                self._cell(sector, rod.labels[-1])

    def _cell(self, loop: list[int], label: int) -> None:
        self._loops.append(loop)
        self._labels.append(label)

    def _circle(self, centre: complex, radius: float, rays: list[tuple[complex, float]]) -> list[int]:
        """Its vertices, with the first once more at the end."""
        vertices = [self._new(centre + radius * direction) for direction, _ in rays]
        vertices.append(vertices[0])
        self._arcs += [(*ends, radius * ray[0], ray[1]) for ends, ray in zip(pairwise(vertices), rays, strict=True)]
        return vertices

    def _pebble(self, centre: complex, stroke: Stroke, rays: list[tuple[complex, float]]) -> list[list[int]]:
        """Its vertices from each ray to the next."""
        angles = np.unwrap(np.angle(stroke.samples - centre))
        sense = 1 if angles[-1] > angles[0] else -1
        wanted = np.angle(rays[0][0]) + np.cumsum([0, *(turn for _, turn in rays)])
        laps, rest = np.divmod(sense * (wanted - angles[0]), 2 * np.pi)
        stops = sense * (2 * np.pi * laps + np.interp(rest, sense * (angles - angles[0]), stroke.t))
        stops[-1] = stops[0] + 2 * np.pi
        paths, count = Paths([lambda t: stroke.at(sense * t % (2 * np.pi))]), len(rays)
        sizes = np.full(count, stroke.magnitude)
        arcs = fit_arcs(paths, np.zeros(count, int), np.column_stack([stops[:-1], stops[1:]]), sizes, sizes < 0)
        vertices = list(map(self._new, arcs.ends[:, 0].tolist()))
        vertices.append(vertices[0])
        self._bulges |= {
            ends: bulge[:terms] for ends, bulge, terms in zip(pairwise(vertices), arcs.bulges, arcs.terms, strict=True)
        }
        return [vertices[start : end + 1] for start, end in pairwise(offsets_of(np.bincount(arcs.stretch)).tolist())]

    def cells(self) -> Cells:
        old, labels, old_tags, screens = self._rest
        bulges = self._bulges
        if self._arcs:
            starts, ends, spokes, turns = zip(*self._arcs, strict=True)
            bulges |= zip(zip(starts, ends, strict=True), arc_bulges(np.array(spokes), np.array(turns)), strict=True)
        corners = np.concatenate([old.corners, [vertex for loop in self._loops for vertex in loop]])
        offsets = offsets_of(np.append(old.side_counts, list(map(len, self._loops))))
        grid = Grid(np.array(self._points), corners, offsets, old.bulges | bulges)
        renumbered, tags = grid.find_edges(old.edges), np.full(grid.n_edges, -1)
        tags[renumbered] = np.where(old_tags < self._first_tag, old_tags, -1)
        walls = np.array(self._walls, int).reshape(-1, 3)
        tags[grid.find_edges(walls[:, :2])] = walls[:, 2]
        screens = {tag: set(renumbered[list(edges)].tolist()) for tag, edges in screens.items()}
        return Cells(grid, np.append(labels, self._labels), tags, screens)
