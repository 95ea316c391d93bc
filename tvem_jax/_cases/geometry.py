"""The [mesh] table."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._readers import read_mesh
from .._readers.labels import checked_labels
from ..mesh._from_shapes import from_shapes
from ..mesh._mesh import Mesh
from ..mesh._rectangle import checked_bounds
from ..mesh._shapes import Circle, Curve
from .table import Table, flag, position, relative_path

_FILE_KEYS = ("file", "coarsen", "weld", "labels")
_SHAPE_KEYS = ("domain", "regions", "holes", "size", "corner_levels")
_SHAPES = ("circle", "ellipse", "rectangle", "polygon")


def mesh_of(case: Table, folder: Path) -> Mesh:
    table = case.table("mesh", (*_FILE_KEYS, *_SHAPE_KEYS), required=True)
    if table.one_of("file", "domain") == "file":
        table.allow(_FILE_KEYS)
        path = table.get("file", partial(relative_path, folder))
        return read_mesh(
            path,
            weld=table.get("weld", flag, True),
            coarsen=table.get("coarsen", _checks.positive, None),
            labels=table.get("labels", checked_labels) if "labels" in table else True,
        )
    table.allow(_SHAPE_KEYS)
    regions, holes = (
        {name: _shape(own) for name, own in table.tables(key, _SHAPES).items()} for key in ("regions", "holes")
    )
    levels = table.get("corner_levels", _checks.whole, 0)
    return from_shapes(
        _shape(table.table("domain", _SHAPES)), regions, holes, table.content.get("size"), corner_levels=levels
    )


def _shape(table: Table) -> Any:
    kind = table.one_of(*_SHAPES)
    if kind == "polygon":
        return _checks.as_xy(table.get(kind, _checks.points))
    if kind == "rectangle":
        xmin, ymin, xmax, ymax = table.get(kind, lambda name, value: checked_bounds(value, name))
        return [(xmin, ymin), (xmax, ymin), (xmax, ymax), (xmin, ymax)]
    if kind == "circle":
        circle = table.table(kind, ("center", "radius"))
        return Circle(circle.get("center", position, (0.0, 0.0)), circle.get("radius", _checks.positive))
    ellipse = table.table(kind, ("center", "radii", "angle_degrees"))
    centre = ellipse.get("center", _checks.point, 0j)
    a, b = (_checks.positive(ellipse.name("radii"), radius) for radius in ellipse.get("radii", position))
    turn = np.exp(1j * np.radians(ellipse.get("angle_degrees", _checks.real, 0.0)))
    return Curve(lambda t: centre + turn * (a * np.cos(t) + 1j * b * np.sin(t)))
