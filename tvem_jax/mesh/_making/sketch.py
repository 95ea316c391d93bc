"""The checked shapes of `from_shapes`, and the mesh that they make."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import compress, groupby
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
from tvem_jax.mesh._geometry.named import Groups, NamedGrid, Origin
from tvem_jax.mesh._geometry.paths import CirclePath
from tvem_jax.mesh._geometry.segments import points_within

from .copies import touching
from .covers import covers_of, depths_of
from .primitives import Rectangle
from .redraw import Template, is_all_named
from .shapes import Outline, united
from .vanished import FAULT, seen_in_cells, seen_on_edges, warn_of_vanished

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
        plain = replace(self.changed(lambda parts: list(map(_picklable, parts))), frame=_picklable(self.frame))
        return Sketch, tuple(getattr(plain, part.name) for part in fields(self))

    def changed(self, change: Callable[[list[Outline]], list[Outline]]) -> Sketch:
        """With the shapes under each name changed."""
        regions, holes, paths = ({name: change(own) for name, own in shapes.items()} for shapes in self._all)
        return replace(self, regions=regions, holes=holes, paths=paths)

    @property
    def _all(self) -> tuple[Shapes, Shapes, Shapes]:
        return self.regions, self.holes, self.paths

    @property
    def lists(self) -> list[list[Outline]]:
        """The shapes under each name."""
        return [own for shapes in self._all for own in shapes.values()]

    @property
    def parts(self) -> list[Outline]:
        return [part for own in self.lists for part in own]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(part.name for part in self.parts)

    def checked_mesh(self) -> NamedGrid:
        """The mesh, with a report of the shapes that do not show in it.

        Only a problem knows which sides are periodic. So shapes that those could bring in are left to its `origin`.
        """
        mesh = self.mesh()
        vanished, beyond = self.names - self.seen_in(mesh), self._beyond_sides()
        told = vanished - {own.name for own in beyond if own.name in vanished and not _is_too_wide(own, self.frame)}
        self.report(told)
        if beyond:
            mesh.origin = Origin(self, mesh.regions, mesh.boundaries, vanished, told)
        return mesh

    def _beyond_sides(self) -> list[Outline]:
        """The shapes that reach out of the domain, if it has opposite sides and so could be periodic."""
        if not self.lists or not len(segments := self.frame.segments):
            return []
        shapely.prepare(self.frame.area)
        beyond = list(compress(self.parts, ~shapely.covers(self.frame.area, [part.polygon for part in self.parts])))
        directions = np.unique(np.sign(segments[:, 1] - segments[:, 0]).round(9))
        return beyond if beyond and len(points_within(directions, 1e-6, -directions)[0]) else []

    def seen_in(self, mesh: NamedGrid) -> set[str]:
        """The names of the shapes that show in a mesh which has the groups that `mesh()` gives."""
        seen, grid = set(), mesh.grid
        for shapes, groups in zip(self._all, (mesh.regions, mesh.boundaries, mesh.boundaries), strict=True):
            for name, parts in shapes.items():
                names = {part.name for part in parts}
                if (len(names) == 1 and len(groups[name])) or (parts and self._stand_alone(parts)):
                    seen |= names
                elif shapes is self.regions:
                    seen |= seen_in_cells(parts, grid, groups[name])
                else:
                    room = partial(self._room_for_hole, name) if shapes is self.holes else list
                    seen |= seen_on_edges(parts, grid, groups[name], room)
        return seen

    def _stand_alone(self, parts: list[Outline]) -> bool:
        """Whether these lie within the domain and clear of all other shapes, which is quick to tell."""
        polygons = [part.polygon for part in parts]
        shapely.prepare(self.frame.area)
        return (
            self._boxes.query(polygons).shape[1] == len(parts)
            and shapely.contains_properly(self.frame.area, polygons).all()
        )

    @cached_property
    def _boxes(self) -> shapely.STRtree:
        return shapely.STRtree([part.polygon for part in self.parts])

    def _room_for_hole(self, name: str) -> list[shapely.Geometry]:
        others = [part.polygon for other, parts in self.holes.items() if other != name for part in parts]
        return [self.frame.area.difference(shapely.union_all(others))]

    def report(self, vanished: frozenset[str], told: frozenset[str] = frozenset()) -> None:
        """Refuse a name of which nothing shows, and warn of the other `vanished` shapes that are not yet `told`."""
        if not vanished:
            return
        for kind, shapes in zip(("regions", "holes", "screens"), self._all, strict=True):
            for name, parts in shapes.items():
                if all(part.name in vanished for part in parts):
                    raise InputError(f"{kind}[{name!r}] {FAULT}. Move it, or leave it out.")
        warn_of_vanished([part.name for part in self.parts if part.name in vanished and part.name not in told])

    def mesh(self) -> NamedGrid:
        """It has a group for each name, which is empty if none of its shapes shows."""
        frame, near = self.frame, self.changed(lambda parts: touching(parts, self.frame.area))
        paths, layers = near.paths, _nested_last(near.regions)
        removed = {name: united(parts) for name, parts in near.holes.items() if parts}
        outlines = [frame, *removed.values(), *(outline for _, outline in layers)]
        names = ["background", *dict.fromkeys([*(name for name, _ in layers), *self.regions])]
        region_of_cover = np.array([*(names.index(name) for name, _ in layers), 0])
        caps = _caps(self.size, names, frame)
        stacks = [[frame], list(removed.values()), [outline for _, outline in layers]]

        def label(points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
            domain_part, hole, layer = covers_of(stacks, strokes, points)
            return np.where((domain_part == 0) & (hole < 0), region_of_cover[layer], -1)

        strokes = [stroke.tagged(tag) for tag, outline in enumerate(outlines) for stroke in outline.strokes]
        for tag, own in enumerate(paths.values(), start=len(outlines)):
            strokes += [stroke.tagged(tag, screen=True) for path in own for stroke in path.strokes]
        pins = np.unique(np.concatenate([part.pins for part in (frame, *near.parts)]))
        result = fill_with_collars(Drawing(strokes, NO_DIVIDERS, label, pins=pins), caps)
        cells = {name: np.flatnonzero(result.labels == index) for index, name in enumerate(names)}
        edges = _boundaries(result, ["outer", *removed], dict(enumerate(paths, start=len(outlines))))
        edges |= {name: np.empty(0, int) for name in self.holes if name not in removed}
        if self.box:
            sides = _sides(result.grid, edges["outer"], self.box)
            edges |= {name: side for name, side in sides.items() if name not in edges and len(side)}
        for groups, default in ((cells, "background"), (edges, "outer")):
            if not len(groups[default]):
                del groups[default]
        mesh = NamedGrid(result.grid, cells, edges, paths, drawn=True, pins=pins)
        if not is_all_named(mesh):
            raise too_close("A part of the boundary belongs to neither the domain nor a hole")
        if paths:
            warn_of_leaks(mesh.grid, {name: edges[name] for name in paths})
        return _graded(mesh, self.levels) if self.levels else mesh


def _picklable(outline: Outline) -> Outline:
    """Users' functions may not be, so a Curve keeps only its polygon and its straight strokes."""
    if all(not stroke.path or isinstance(stroke.path, CirclePath) for stroke in outline.strokes):
        return outline
    straight = tuple(stroke for stroke in outline.strokes if not stroke.path)
    return Outline(straight, outline.area, name=outline.name, lost=True)


def _is_too_wide(part: Outline, frame: Outline) -> bool:
    """Whether it holds a disc as wide as the domain, and so overlaps its own copies for any period and gets none."""
    return not part.polygon.buffer(-shapely.minimum_bounding_radius(frame.area)).is_empty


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
    depths = depths_of([part for _, part in named]) if len(regions) > 1 and named else [0] * len(named)
    stack = [(depth, *entry) for depth, entry in zip(depths, named, strict=True)]
    levels = groupby(sorted(stack, key=lambda entry: entry[0]), key=lambda entry: entry[:2])
    return [(name, united([part for *_, part in entries])) for (_, name), entries in levels]


def _boundaries(result: Cells, walls: list[str], screens: dict[int, str]) -> dict[str, Int[ndarray, " edges"]]:
    """The edges of each wall and screen, from their tags. Where a screen runs along a wall, the wall counts."""
    rim = result.grid.boundary_edges
    edges = {name: rim[result.tags[rim] == tag] for tag, name in enumerate(walls)}
    return edges | {
        name: np.setdiff1d(np.fromiter(result.screens.get(tag, ()), int), rim) for tag, name in screens.items()
    }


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
