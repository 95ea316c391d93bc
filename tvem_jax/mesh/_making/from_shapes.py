"""Meshes of large polygons: from shapes, or in place of a fine mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, unknown_name
from tvem_jax.mesh._drawing.faces import NO_DIVIDERS, Drawing
from tvem_jax.mesh._drawing.restore import Cells, too_close
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._drawing.tips import warn_of_leaks
from tvem_jax.mesh._filling.collared import fill_with_collars
from tvem_jax.mesh._filling.fill import fill
from tvem_jax.mesh._geometry.corners import corners_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._mesh import Mesh, as_mesh, named_grid_of

from .covers import covers_of, depths_of
from .primitives import Rectangle
from .redraw import Template, is_all_named
from .shapes import Outline, outline_of, outlines_of, paths_of, united


def from_shapes(
    domain: Any,
    regions: Mapping[str, Any] | None = None,
    holes: Mapping[str, Any] | None = None,
    size: float | Mapping[str, float] | None = None,
    *,
    screens: Mapping[str, Any] | None = None,
    corner_levels: int = 0,
) -> Mesh:
    """Make a mesh from a sketch of the device: its outline, the materials in it, and the holes and walls.

    The cells are a few large polygons whose edges follow every shape exactly, curves included. A cell may be several
    wavelengths wide, since `solve` gains accuracy by putting more waves in each. So the default size suits most
    problems, at any frequency. Cells are smaller by themselves where corners crowd and where curves are tight.

    A shape is a `Circle`, a `Rectangle`, a `Curve`, an (n, 2) array of vertices or a shapely polygon. Shapes may
    touch, cross, nest and reach out of the domain. In `regions`, `holes` and `screens`, a name may stand for a list.

    Args:
        domain: The shape to mesh. Its outline is the boundary `outer`. The sides of a `Rectangle` are also `left`,
            `right`, `bottom` and `top`.
        regions: Shapes by name, to be given materials of their own. Where they overlap, the later one wins, except
            that a region inside a later one stays visible. What no region covers is `background`.
        holes: Shapes by name, to be cut out. A hole's boundary has its name, and takes a boundary condition.
        size: The width of a cell, as one number or as `{region: width}`. It defaults to a quarter of the domain's.
        screens: Walls of no thickness, by name. Each runs along an (n, 2) polyline, a shapely line, a `Curve` or a
            shape's outline. A condition on a screen holds on both of its faces.
        corner_levels: How many times to halve the cells toward each corner and each tip of a screen, where fields
            are singular. `solve` deals with straight corners by itself, and with a tolerance with all others too. So
            this only helps at a fixed degree: with plane waves, curved sides, or boundary data beside a corner.

    Returns:
        The mesh. The names of its `regions` and `boundaries` are those by which a `Problem` takes materials and
        conditions.

    Example:
        A glass lens and a square post, in a round domain:

        >>> lens, post = tv.Circle((-0.5, 0), 0.8), tv.Rectangle(0.8, -0.2, 1.2, 0.2)
        >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), regions={"lens": lens}, holes={"post": post})
        >>> list(mesh.regions), list(mesh.boundaries)
        (['background', 'lens'], ['outer', 'post'])
        >>> print(np.isclose(mesh.areas[mesh.regions["lens"]].sum(), np.pi * 0.8**2, rtol=1e-12))
        True
    """
    layers = _nested_last(_named("regions", regions, ["background"], outlines_of))
    removed = {name: united(parts) for name, parts in _named("holes", holes, ["outer"], outlines_of).items()}
    paths = _named("screens", screens, ["outer", *removed], paths_of)
    frame = outline_of("domain", domain)
    outlines = [frame, *removed.values(), *(outline for _, outline in layers)]
    names = ["background", *dict.fromkeys(name for name, _ in layers)]
    region_of_cover = np.array([*(names.index(name) for name, _ in layers), 0])
    levels = checks.whole("corner_levels", corner_levels)
    caps = _caps(size, names, frame)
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
    for kind, groups, given in (("regions", cells, names[1:]), ("holes", edges, removed), ("screens", edges, paths)):
        for name in given:
            if not len(groups[name]):
                raise InputError(f"{kind}[{name!r}] lies outside the domain, or other shapes hide it.")
    if isinstance(domain, Rectangle):
        edges |= {name: side for name, side in _sides(result.grid, edges["outer"], domain).items() if name not in edges}
    cells, edges = ({name: own for name, own in groups.items() if len(own)} for groups in (cells, edges))
    mesh = NamedGrid(result.grid, cells, edges, paths, drawn=True)
    if not is_all_named(mesh):
        raise too_close("A part of the boundary belongs to neither the domain nor a hole")
    if paths:
        warn_of_leaks(mesh.grid, {name: edges[name] for name in paths})
    return as_mesh(_graded(mesh, levels) if levels else mesh)


def coarsen(mesh: Mesh, size: float) -> Mesh:
    """Replace the many small cells of a mesh, such as a finite element mesh from a file, by a few large polygons.

    `solve` is fastest on cells that are one to ten wavelengths wide. Boundaries, interfaces between regions, named
    curves and all names stay exactly as they are, so a curve that was drawn as many short edges keeps them all.

    Args:
        mesh: The fine mesh.
        size: The width of the new cells. They are smaller where corners crowd and where curves are tight.

    Returns:
        A mesh of the same domain, with the same regions and boundaries.

    Example:
        >>> fine = tv.mesh.rectangle(40, 40).with_regions(glass=lambda points: points[:, 1] < 0)
        >>> coarse = tv.mesh.coarsen(fine, size=0.5)
        >>> fine.n_cells, coarse.n_cells
        (1600, 16)
        >>> print(coarse.areas[coarse.regions["glass"]].sum().round(12))
        2.0
    """
    return as_mesh(refilled(Template(named_grid_of(mesh)), checks.positive("size", size))[0])


def refilled(template: Template, size: float) -> tuple[NamedGrid, Int[ndarray, " cells"]]:
    """With new cells between the same lines; and for each of them, an old cell of its kind."""
    strokes = template.strokes()
    models = np.unique(template.kinds, return_index=True)[1]
    result = fill(Drawing(strokes, NO_DIVIDERS, template.label, settled=len(strokes)), np.full(len(models), size))
    return template.renamed(result, models[result.labels]), models[result.labels]


def _graded(mesh: NamedGrid, levels: int) -> NamedGrid:
    from .refine import MAX_LEVELS, refine  # most meshes do without it, and it is slow to import

    if levels > MAX_LEVELS:
        raise InputError(f"corner_levels must be at most {MAX_LEVELS}, got {levels}.")
    template = Template(mesh)
    corners = [corner for corner in corners_of(mesh.grid, template.fixed) if not corner.benign]
    return refine(template, corners=dict.fromkeys(corners, levels))[0]


def _named(
    argument: str, shapes: Mapping[str, Any] | None, taken: list[str], read: Callable[[str, Any], list[Outline]]
) -> dict[str, list[Outline]]:
    shapes = {} if shapes is None else shapes
    if not isinstance(shapes, Mapping) or not all(isinstance(name, str) for name in shapes):
        raise InputError(f"{argument} must map names to shapes, got {checks.show(shapes)}.")
    for name in taken:
        if name in shapes:
            raise InputError(f"{argument}: the name {name!r} is taken; choose another.")
    return {name: read(f"{argument}[{name!r}]", shape) for name, shape in shapes.items()}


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
