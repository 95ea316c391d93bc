"""Meshes of large polygons: from shapes, or in place of a fine mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._drawing.faces import NO_DIVIDERS, Drawing
from tvem_jax.mesh._filling.fill import fill
from tvem_jax.mesh._geometry.limits import check_corners
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._mesh import Mesh, as_mesh, named_grid_of

from .primitives import Rectangle
from .redraw import Template
from .shapes import Outline, outline_of, outlines_of, paths_of
from .sketch import Sketch
from .tally import Tally
from .tape import running_tape

_MARK = "\0"  # starts no name of a user's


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
    touch, cross, nest and reach out of the domain. Across a `Periodic` side they come in again at the opposite one,
    from any number of periods away. In `regions`, `holes` and `screens`, a name may stand for a list. A shape that
    lies outside the domain or is hidden gets a warning, or an error if nothing is left of its name.

    The vertices of a polygon stay vertices, also in the middle of a straight side, so that `Mesh.with_boundaries` can
    name the stretch between two of them. A polygon may reach its holes by cuts of no width, as in a GDS layout.
    The shapes may have 50,000 vertices in all, and `size` may ask for 200,000 cells.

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
    draw = partial(_drawn, domain, regions, holes, size, screens, corner_levels)
    return as_mesh(tape.mesh(draw, domain, regions, holes, screens) if (tape := running_tape()) else draw())


def _drawn(domain: Any, regions: Any, holes: Any, size: Any, screens: Any, corner_levels: int) -> NamedGrid:
    tally = Tally()
    areas, lines = partial(outlines_of, tally=tally), partial(paths_of, tally=tally)
    layers, removed = _named("regions", regions, ["background"], areas), _named("holes", holes, ["outer"], areas)
    paths, frame = _named("screens", screens, ["outer", *removed], lines), outline_of("domain", domain, tally)
    box, levels = domain if isinstance(domain, Rectangle) else None, checks.whole("corner_levels", corner_levels)
    sketch = Sketch(frame, box, layers, removed, paths, dict(size) if isinstance(size, Mapping) else size, levels)
    tally.add_crossings([part.segments for part in (frame, *sketch.parts)])
    return sketch.checked_mesh()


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
    fine, size = named_grid_of(mesh), checks.positive("size", size)
    check_corners(len(fine.grid.corners))
    if fine.origin is None:
        return as_mesh(refilled(Template(fine), size)[0])
    # A periodic problem may yet have to draw the shapes again, so the groups that they made go along.
    marked = (
        {_MARK + name: own for name, own in groups.items()} for groups in (fine.origin.regions, fine.origin.boundaries)
    )
    both = refilled(Template(fine.with_names(*marked)), size)[0]
    (regions, first_regions), (boundaries, first_boundaries) = _unmarked(both.regions), _unmarked(both.boundaries)
    coarse, sketch = both.on_grid(both.grid, regions, boundaries), replace(fine.origin.sketch, size=size, levels=0)
    coarse.origin = fine.origin._replace(sketch=sketch, regions=first_regions, boundaries=first_boundaries)
    return as_mesh(coarse)


def _unmarked(groups: Groups) -> tuple[Groups, Groups]:
    """Those without the mark, and those that had it."""
    plain = {name: own for name, own in groups.items() if not name.startswith(_MARK)}
    return plain, {name.removeprefix(_MARK): own for name, own in groups.items() if name not in plain}


def refilled(template: Template, size: float) -> tuple[NamedGrid, Int[ndarray, " cells"]]:
    """With new cells between the same lines; and for each of them, an old cell of its kind."""
    strokes = template.strokes()
    models = np.unique(template.kinds, return_index=True)[1]
    drawing = Drawing(strokes, NO_DIVIDERS, template.label, settled=len(strokes), pins=template.mesh.pins)
    result = fill(drawing, np.full(len(models), size))
    return template.renamed(result, models[result.labels]), models[result.labels]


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
