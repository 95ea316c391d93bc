"""The [mesh] table."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._making.from_shapes import from_shapes
from tvem_jax.mesh._making.primitives import Circle, Curve, Rectangle
from tvem_jax.mesh._making.rectangle import checked_bounds
from tvem_jax.mesh._mesh import Mesh, as_mesh, named_grid_of
from tvem_jax.mesh._reading import read_mesh
from tvem_jax.mesh._reading.labels import checked_labels

from .table import Table, flag, position, relative_path

_FILE_KEYS = ("file", "coarsen", "weld", "labels")
_SHAPE_KEYS = ("domain", "regions", "holes", "screens", "size", "corner_levels")
_SHAPES = ("circle", "ellipse", "rectangle", "polygon")
_PATHS = ("polyline", "arc", *_SHAPES)


def mesh_of(case: Table, folder: Path) -> Mesh:
    table = case.table("mesh", (*_FILE_KEYS, *_SHAPE_KEYS), required=True)
    if table.one_of("file", "domain") == "file":
        table.allow(_FILE_KEYS)
        path = table.get("file", partial(relative_path, folder))
        return read_mesh(
            path,
            weld=table.get("weld", flag, True),
            coarsen=table.get("coarsen", checks.positive, None),
            labels=table.get("labels", checked_labels) if "labels" in table else True,
        )
    table.allow(_SHAPE_KEYS)
    regions, holes = (_named(table, key, _SHAPES) for key in ("regions", "holes"))
    screens, levels = _named(table, "screens", _PATHS), table.get("corner_levels", checks.whole, 0)
    domain = _shape(table.table("domain", _SHAPES), _SHAPES)
    mesh = from_shapes(domain, regions, holes, table.content.get("size"), screens=screens, corner_levels=levels)
    # A flux through `top` means the region of that name, unless the case itself uses the side.
    shadowed = set(regions) - {"outer", *holes, *screens, *case.table("boundary", None).content}
    boundaries = {name: edges for name, edges in mesh.boundaries.items() if name not in shadowed}
    named = named_grid_of(mesh)
    return as_mesh(NamedGrid(named.grid, named.regions, boundaries, named.screens, named.drawn, named.origin))


def _named(mesh: Table, key: str, kinds: tuple[str, ...]) -> dict[str, Any]:
    """For each of the user's names, a shape or an array of them."""
    group = mesh.table(key, None)
    arrays = {name: value for name, value in group.content.items() if _holds_tables(value)}
    others = {name: value for name, value in group.content.items() if name not in arrays}
    singles = Table({key: others}, mesh.where, None).tables(key, kinds)
    shapes = {name: _shape(table, kinds) for name, table in singles.items()}
    for name, entries in arrays.items():
        tables = (Table(entry, f"{group.name(name)}.{index}", kinds) for index, entry in enumerate(entries))
        shapes[name] = [_shape(table, kinds) for table in tables]
    return {name: shapes[name] for name in group.content}


def _holds_tables(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(entry, dict) for entry in value)


def _shape(table: Table, kinds: tuple[str, ...]) -> Any:
    kind = table.one_of(*kinds)
    if kind == "arc":
        return _arc(table.table(kind, ("center", "radius", "angles_degrees")))
    if kind in ("polygon", "polyline"):
        vertices = checks.as_xy(table.get(kind, checks.points))
        # As the path of a screen, a polygon is closed.
        return np.vstack([vertices, vertices[:1]]) if kind == "polygon" and kinds == _PATHS else vertices
    if kind == "rectangle":
        return Rectangle(*table.get(kind, lambda name, value: checked_bounds(value, name)))
    if kind == "circle":
        circle = table.table(kind, ("center", "radius"))
        return Circle(circle.get("center", position, (0.0, 0.0)), circle.get("radius", checks.positive))
    ellipse = table.table(kind, ("center", "radii", "angle_degrees"))
    centre = ellipse.get("center", checks.point, 0j)
    a, b = (checks.positive(ellipse.name("radii"), radius) for radius in ellipse.get("radii", position))
    turn = np.exp(1j * np.radians(ellipse.get("angle_degrees", checks.real, 0.0)))
    return Curve(lambda t: centre + turn * (a * np.cos(t) + 1j * b * np.sin(t)))


def _arc(table: Table) -> Curve:
    centre, radius = table.get("center", checks.point, 0j), table.get("radius", checks.positive)
    angles = table.get("angles_degrees", checks.real_array)
    if angles.shape != (2,) or not 0 < abs(angles[1] - angles[0]) <= 360:
        raise InputError(
            f"{table.name('angles_degrees')} must be [start, end], which differ by up to 360; "
            f"got {checks.show(angles.tolist())}."
        )
    start, end = np.radians(angles)
    return Curve(lambda t: centre + radius * np.exp(1j * (start + (end - start) * t / (2 * np.pi))), closed=False)
