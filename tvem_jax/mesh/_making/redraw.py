"""Take an existing mesh apart into a drawing, and carry its names over to the cells made from that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Int, Num
from numpy import ndarray

from tvem_jax._support.ragged import distinct_rows
from tvem_jax.mesh._drawing.overlay import Overlay
from tvem_jax.mesh._drawing.restore import Cells, too_close
from tvem_jax.mesh._drawing.strokes import Stroke, sags_of, sides_of
from tvem_jax.mesh._geometry.locate import locate
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._geometry.paths import SeriesPath

_SLACK = 1e-6  # of the domain's size


@dataclass(frozen=True)
class Template:
    """A mesh as strokes and dividers. Cells whose rows of `traits` differ are kept apart."""

    mesh: NamedGrid
    traits: Num[ndarray, "cells traits"] | None = None

    @cached_property
    def kinds(self) -> Int[ndarray, " cells"]:
        """Equal for the cells that are in the same regions and have the same traits."""
        table = _memberships(self.mesh.regions, self.mesh.n_cells)[:, None]
        return distinct_rows(table if self.traits is None else np.column_stack([table, self.traits]))[1]

    @cached_property
    def fixed(self) -> Bool[ndarray, " edges"]:
        grid = self.mesh.grid
        named = _in_any(self.mesh.boundaries, grid.n_edges)
        return named | grid.curved | grid.between(self.kinds)

    def strokes(self, *, join_collinear: bool = True) -> list[Stroke]:
        """The fixed edges. Each is tagged with an edge that has the same names: itself, or the first one."""
        grid = self.mesh.grid
        first, kind = distinct_rows(_memberships(self.mesh.boundaries, grid.n_edges)[:, None])
        tags = first[kind] if join_collinear else np.arange(grid.n_edges)
        sides = (grid.edge_cells[:, 1] < 0).astype(int) - (grid.edge_cells[:, 0] < 0)
        straight, curved = np.flatnonzero(self.fixed & ~grid.curved), np.flatnonzero(grid.curved)
        starts, ends = grid.vertices[grid.edges[straight]].T.tolist()
        strokes = list(map(Stroke.straight, starts, ends, tags[straight].tolist(), sides[straight].tolist()))
        samples, halfway = grid.curve_samples[:, ::2], grid.curve_samples[:, 1::2]
        t = np.linspace(-1, 1, samples.shape[1])
        columns = samples, grid.series(curved), tags[curved].tolist(), sides[curved].tolist(), sags_of(samples, halfway)
        return strokes + [
            Stroke(own, t, SeriesPath(series), tag, side, sag=sag)
            for own, series, tag, side, sag in zip(*columns, strict=True)
        ]

    @cached_property
    def _stroke_edges(self) -> Int[ndarray, " strokes"]:
        curved = self.mesh.grid.curved
        return np.append(np.flatnonzero(self.fixed & ~curved), np.flatnonzero(curved))

    @property
    def dividers(self) -> Complex[ndarray, "dividers 2"]:
        return self.mesh.grid.vertices[self.mesh.grid.edges[~self.fixed]]

    def parents(self, points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
        return locate(self.mesh.grid, points)

    def label(self, points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
        return np.append(self.kinds, -1)[self._parents_between(strokes, points)]

    def _parents_between(self, strokes: list[Stroke], points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
        """Like `parents`, as seen from the chords of `strokes`. A thin face may lie across the true curve."""
        grid, cells = self.mesh.grid, self.parents(points).copy()
        reach = 0.01 * grid.lengths[grid.curved].max(initial=1e-8 * grid.extent)
        point, stroke, right = sides_of(strokes[: len(self._stroke_edges)], points, reach, 16 * grid.rounding)
        # One face of a slit has the cell, and the other nothing.
        beside = np.full(len(points), -1)
        np.maximum.at(beside, point, grid.edge_cells[self._stroke_edges[stroke], right])
        kinds = np.append(self.kinds, -1)
        wrong = point[kinds[cells[point]] != kinds[beside[point]]]
        cells[wrong] = beside[wrong]
        return cells

    def named(self, result: Overlay) -> tuple[NamedGrid, Int[ndarray, " cells"]]:
        """The new cells as a mesh with the old names, and the old cell that each came from."""
        parents = self._parents_between(result.strokes, result.anchors)[result.anchor]
        return self.renamed(result.cells, parents), parents

    def renamed(self, result: Cells, parents: Int[ndarray, " cells"]) -> NamedGrid:
        """The new cells as a mesh in which each has the regions of its parent."""
        regions = {name: _heirs(parents, cells, self.mesh.n_cells) for name, cells in self.mesh.regions.items()}
        curves = {
            name: _heirs(result.tags, edges, self.mesh.grid.n_edges) for name, edges in self.mesh.boundaries.items()
        }
        mesh = self.mesh.on_grid(result.grid, regions, curves)
        _check_kept(self.mesh, mesh)
        return mesh


def _heirs(parents: Int[ndarray, " n"], members: Int[ndarray, " m"], count: int) -> Int[ndarray, " heirs"]:
    """The items whose parent, of `count` or -1, is among `members`."""
    is_member = np.zeros(count + 1, bool)
    is_member[members] = True
    return is_member[parents].nonzero()[0]


def is_all_named(mesh: NamedGrid) -> bool:
    return bool(_in_any(mesh.boundaries, mesh.grid.n_edges)[mesh.grid.boundary_edges].all())


def _check_kept(old: NamedGrid, new: NamedGrid) -> None:
    """A redrawn mesh with other areas or walls would solve another problem."""
    if is_all_named(old) and not is_all_named(new):
        raise too_close("Redrawing the mesh left a part of its boundary without a name")
    extent = old.grid.extent
    slack = _SLACK * extent + 1e4 * old.grid.rounding
    for kind, measure, allowed in (("area", _areas, slack * extent), ("length", _lengths, slack)):
        for (name, before), after in zip(measure(old).items(), measure(new).values(), strict=True):
            if abs(after - before) > allowed:
                raise too_close(f"Redrawing the mesh changed the {kind} of {name} from {before:.12g} to {after:.12g}")


def _areas(mesh: NamedGrid) -> dict[str, float]:
    return {repr(name): mesh.grid.areas[cells].sum() for name, cells in mesh.regions.items()} | {
        "its cells": mesh.grid.areas.sum()
    }


def _lengths(mesh: NamedGrid) -> dict[str, float]:
    curves = {repr(name): edges for name, edges in mesh.boundaries.items()}
    curves["its boundary"] = mesh.grid.boundary_edges
    return {name: mesh.grid.lengths[edges].sum() for name, edges in curves.items()}


def _in_any(groups: Groups, count: int) -> Bool[ndarray, " count"]:
    found = np.zeros(count, bool)
    for members in groups.values():
        found[members] = True
    return found


def _memberships(groups: Groups, count: int) -> Int[ndarray, " count"]:
    """A number for each item, which is equal for those that are in the same groups."""
    numbers, unused = np.zeros(count, int), 1
    for members in groups.values():
        old, new = np.unique(numbers[members], return_inverse=True)
        numbers[members], unused = unused + new, unused + len(old)
    return numbers
