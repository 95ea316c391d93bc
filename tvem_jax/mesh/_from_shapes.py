"""Meshes of large polygons: from shapes, or in place of a fine mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from .. import _checks
from .._errors import InputError, unknown_name
from ._corners import corners_of
from ._cut import final_polygons, last_cover
from ._fill import SMALLEST_SHARE, fill
from ._mesh import Mesh, checked_mesh
from ._overlay import Drawing
from ._redraw import Template
from ._refine import MAX_LEVELS, refine
from ._shapes import Outline, Stroke, outline_of
from ._sizes import SizeField

_NO_DIVIDERS = np.empty((0, 2), complex)


def from_shapes(
    domain: Any,
    regions: Mapping[str, Any] | None = None,
    holes: Mapping[str, Any] | None = None,
    size: float | Mapping[str, float] | None = None,
    *,
    corner_levels: int = 0,
) -> Mesh:
    """Mesh `domain` with polygons whose edges follow every shape exactly.

    A shape is a `Circle`, a `Curve`, an (n, 2) array of vertices or a shapely polygon. Where regions
    overlap, the later one wins, except that a region inside a later one stays visible. What no region
    covers is `background`; the outline is `outer`; a hole's boundary has the hole's name.

    `size` is the width of a cell, overall or by region; it defaults to a quarter of the domain's. Cells are
    smaller near tight curves. `corner_levels` halves the cells that many times toward each corner.
    """
    named = _nested_last(_outlines("regions", regions, "background"))
    removed = _outlines("holes", holes, "outer")
    frame = outline_of("domain", domain)
    outlines = [frame, *removed.values(), *named.values()]
    names = ["background", *named]
    levels = _checks.whole("corner_levels", corner_levels)
    if levels > MAX_LEVELS:
        raise InputError(f"corner_levels must be at most {MAX_LEVELS}, got {levels}.")
    caps = _caps(size, names, frame)
    near_shapes = SizeField.near(outlines, caps.max())

    def label(points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
        whole, *others = final_polygons(outlines, strokes)
        inside = (last_cover([whole], points) == 0) & (last_cover(others[: len(removed)], points) < 0)
        return np.where(inside, 1 + last_cover(others[len(removed) :], points), -1)

    def local_size(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        cover = last_cover([outline.polygon for outline in named.values()], points)
        return np.minimum(near_shapes(points), caps[1 + cover])

    strokes = [replace(stroke, tag=tag) for tag, outline in enumerate(outlines) for stroke in outline.strokes]
    drawing = Drawing(
        strokes, _NO_DIVIDERS, label, lambda points: SMALLEST_SHARE * local_size(points) ** 2, near_shapes.widest
    )
    result = fill(drawing, local_size)
    rim = result.grid.boundary_edges
    cells = {name: np.flatnonzero(result.labels == index) for index, name in enumerate(names)}
    edges = {name: rim[result.tags[rim] == tag] for tag, name in enumerate(["outer", *removed])}
    for kind, groups, given in (("regions", cells, named), ("holes", edges, removed)):
        for name in given:
            if not len(groups[name]):
                raise InputError(f"{kind}[{name!r}] lies outside the domain, or other shapes hide it.")
    mesh = Mesh._of(result.grid, *({n: m for n, m in groups.items() if len(m)} for groups in (cells, edges)))
    if levels:
        template = Template(mesh)
        corners = [corner for corner in corners_of(mesh._grid, template.fixed) if not corner.benign]
        mesh = refine(template, corners=dict.fromkeys(corners, levels))[0]
    return mesh


def coarsen(mesh: Mesh, size: float) -> Mesh:
    """Replace the cells of each region by polygons about `size` across.

    Boundaries, interfaces, named curves and all names stay exactly as they are.
    """
    size = _checks.positive("size", size)
    template = Template(checked_mesh(mesh))
    strokes = template.strokes()
    sizes = SizeField.near([], size)
    drawing = Drawing(
        strokes,
        _NO_DIVIDERS,
        template.label,
        lambda points: SMALLEST_SHARE * sizes(points) ** 2,
        sizes.widest,
        settled=len(strokes),
    )
    return template.named(fill(drawing, sizes))[0]


def _outlines(argument: str, shapes: Mapping[str, Any] | None, reserved: str) -> dict[str, Outline]:
    shapes = {} if shapes is None else shapes
    if not isinstance(shapes, Mapping) or not all(isinstance(name, str) for name in shapes):
        raise InputError(f"{argument} must map names to shapes, got {_checks.show(shapes)}.")
    if reserved in shapes:
        raise InputError(f"{argument}: the name {reserved!r} is taken; choose another.")
    return {name: outline_of(f"{argument}[{name!r}]", shape) for name, shape in shapes.items()}


def _nested_last(outlines: dict[str, Outline]) -> dict[str, Outline]:
    def depth(name: str) -> int:
        own = outlines[name].polygon
        return sum(own.difference(other.polygon).area < 1e-3 * own.area for other in outlines.values())

    return {name: outlines[name] for name in sorted(outlines, key=depth)}


def _caps(size: Any, names: list[str], frame: Outline) -> Float[ndarray, " regions"]:
    default = np.ptp(np.reshape(frame.polygon.bounds, (2, 2)), axis=0).max() / 4
    if not isinstance(size, Mapping):
        return np.full(len(names), default if size is None else _checks.positive("size", size))
    for name in size:
        if name not in names:
            raise unknown_name("size", "region", name, names)
    return np.array([_checks.positive(f"size[{name!r}]", size.get(name, default)) for name in names])
