"""The checked shapes of `from_shapes`, and the mesh that they make."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, unknown_name
from tvem_jax.mesh._drawing.faces import NO_DIVIDERS, Drawing
from tvem_jax.mesh._drawing.restore import Cells, too_close
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._drawing.tips import warn_of_leaks
from tvem_jax.mesh._filling.collared import fill_with_collars
from tvem_jax.mesh._geometry.corners import corners_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._geometry.paths import CirclePath

from .covers import covers_of, depths_of
from .primitives import Rectangle
from .redraw import Template, is_all_named
from .shapes import Outline, united

Shapes = dict[str, list[Outline]]


@dataclass(frozen=True, eq=False)
class Sketch:
    frame: Outline
    box: Rectangle | None  # if the domain is one
    regions: Shapes
    holes: Shapes
    paths: Shapes
    size: Any
    levels: int

    def __reduce__(self) -> tuple[Any, ...]:
        """Users' functions may not be picklable, so a Curve keeps only its polygon."""
        plain = self.changed(lambda parts: [Outline((), part.polygon) if _is_users(part) else part for part in parts])
        return Sketch, tuple(getattr(plain, part.name) for part in fields(self))

    def changed(self, change: Callable[[list[Outline]], list[Outline]]) -> Sketch:
        """With the shapes under each name changed."""
        regions, holes, paths = ({name: change(own) for name, own in shapes.items()} for shapes in self._all)
        return replace(self, regions=regions, holes=holes, paths=paths)

    @property
    def _all(self) -> tuple[Shapes, Shapes, Shapes]:
        return self.regions, self.holes, self.paths

    @property
    def parts(self) -> list[Outline]:
        return [part for shapes in self._all for own in shapes.values() for part in own]

    @property
    def overhangs(self) -> bool:
        """Whether a shape reaches out of a domain that could be periodic."""
        return not (
            self.frame.curved or shapely.covers(self.frame.polygon, [part.polygon for part in self.parts]).all()
        )

    def mesh(self) -> NamedGrid:
        frame, paths, layers = self.frame, self.paths, _nested_last(self.regions)
        removed = {name: united(parts) for name, parts in self.holes.items()}
        outlines = [frame, *removed.values(), *(outline for _, outline in layers)]
        names = ["background", *dict.fromkeys(name for name, _ in layers)]
        region_of_cover = np.array([*(names.index(name) for name, _ in layers), 0])
        caps = _caps(self.size, names, frame)
        stacks = [[frame], list(removed.values()), [outline for _, outline in layers]]

        def label(points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
            domain_part, hole, layer = covers_of(stacks, strokes, points)
            return np.where((domain_part == 0) & (hole < 0), region_of_cover[layer], -1)

        strokes = [stroke.tagged(tag) for tag, outline in enumerate(outlines) for stroke in outline.strokes]
        for tag, own in enumerate(paths.values(), start=len(outlines)):
            strokes += [stroke.tagged(tag, screen=True) for path in own for stroke in path.strokes]
        result = fill_with_collars(Drawing(strokes, NO_DIVIDERS, label), caps)
        cells = {name: np.flatnonzero(result.labels == index) for index, name in enumerate(names)}
        edges = _boundaries(result, ["outer", *removed], dict(enumerate(paths, start=len(outlines))))
        for kind, groups, given in (
            ("regions", cells, names[1:]),
            ("holes", edges, removed),
            ("screens", edges, paths),
        ):
            for name in given:
                if not len(groups[name]):
                    raise InputError(f"{kind}[{name!r}] lies outside the domain, or other shapes hide it.")
        if self.box:
            edges |= {
                name: side for name, side in _sides(result.grid, edges["outer"], self.box).items() if name not in edges
            }
        cells, edges = ({name: own for name, own in groups.items() if len(own)} for groups in (cells, edges))
        mesh = NamedGrid(result.grid, cells, edges, paths, drawn=True)
        if not is_all_named(mesh):
            raise too_close("A part of the boundary belongs to neither the domain nor a hole")
        if paths:
            warn_of_leaks(mesh.grid, {name: edges[name] for name in paths})
        return _graded(mesh, self.levels) if self.levels else mesh


def _is_users(part: Outline) -> bool:
    return any(stroke.path and not isinstance(stroke.path, CirclePath) for stroke in part.strokes)


def _graded(mesh: NamedGrid, levels: int) -> NamedGrid:
    from .refine import MAX_LEVELS, refine  # most meshes do without it, and it is slow to import

    if levels > MAX_LEVELS:
        raise InputError(f"corner_levels must be at most {MAX_LEVELS}, got {levels}.")
    template = Template(mesh)
    corners = [corner for corner in corners_of(mesh.grid, template.fixed) if not corner.benign]
    return refine(template, corners=dict.fromkeys(corners, levels))[0]


def _nested_last(regions: dict[str, list[Outline]]) -> list[tuple[str, Outline]]:
    """The shapes from the bottom up. Those under one name may lie at several depths, as the rings of a target do."""
    named = [(name, part) for name, parts in regions.items() for part in parts]
    depths = depths_of([part for _, part in named]) if len(regions) > 1 else [0] * len(named)
    stack = [(depth, *entry) for depth, entry in zip(depths, named, strict=True)]
    levels = groupby(sorted(stack, key=lambda entry: entry[0]), key=lambda entry: entry[:2])
    return [(name, united([part for *_, part in entries])) for (_, name), entries in levels]


def _boundaries(result: Cells, walls: list[str], screens: dict[int, str]) -> dict[str, Int[ndarray, " edges"]]:
    """The edges of each wall and screen, from their tags. Where a screen runs along a wall, the wall counts."""
    rim = result.grid.boundary_edges
    edges = {name: rim[result.tags[rim] == tag] for tag, name in enumerate(walls)}
    return edges | {name: np.setdiff1d(list(result.screens.get(tag, ())), rim) for tag, name in screens.items()}


def _sides(grid: Grid, outer: Int[ndarray, " n"], box: Rectangle) -> Groups:
    x, y = np.moveaxis(checks.as_xy(grid.vertices[grid.edges[outer]]), -1, 0)
    nearest = np.abs([x - box.xmin, x - box.xmax, y - box.ymin, y - box.ymax]).max(axis=2).argmin(axis=0)
    return {name: outer[nearest == index] for index, name in enumerate(("left", "right", "bottom", "top"))}


def _caps(size: Any, names: list[str], frame: Outline) -> Float[ndarray, " regions"]:
    default = frame.width / 4
    if not isinstance(size, Mapping):
        return np.full(len(names), default if size is None else checks.positive("size", size))
    for name in size:
        if name not in names:
            raise unknown_name("size", "region", name, names)
    return np.array([checks.positive(f"size[{name!r}]", size.get(name, default)) for name in names])
