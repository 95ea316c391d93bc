"""Find the shapes that leave no trace in a mesh, and tell the user of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import warn
from tvem_jax.mesh._geometry.grid import Grid

from .shapes import Outline

FAULT = "lies outside the domain, or other shapes hide it"
_MOST_NAMED = 20  # in one warning


def seen_in_cells(parts: Sequence[Outline], grid: Grid, cells: Int[ndarray, " n"]) -> set[str]:
    """The names of the parts that share some area with these cells."""
    return _seen(parts, grid, grid.inner_points[cells], lambda: shapely.make_valid(grid.polygons[cells]))


def seen_on_edges(
    parts: Sequence[Outline], grid: Grid, edges: Int[ndarray, " n"], room: Callable[[], Any] = list
) -> set[str]:
    """The names of the parts that hold one of these edges, or share some area with the polygons that `room` gives."""
    return _seen(parts, grid, grid.trace(edges, np.zeros(1))[0][:, 0], room)


def _seen(parts: Sequence[Outline], grid: Grid, points: Complex[ndarray, " n"], room: Callable[[], Any]) -> set[str]:
    """Most parts hold one of the `points`, which settles it quickly."""
    if not parts or not len(points):
        return set()
    polygons, slacks = np.array([part.polygon for part in parts]), np.array([part.sag for part in parts])
    slacks += 1e3 * grid.rounding
    seen = np.zeros(len(parts), bool)
    tree = shapely.STRtree(shapely.points(as_xy(points)))
    seen[tree.query(polygons, "contains")[0]] = True
    rest = np.flatnonzero(~seen)
    seen[rest[tree.query(polygons[rest], "dwithin", distance=slacks[rest])[0]]] = True
    if len(rest := np.flatnonzero(~seen)):
        seen[rest[shapely.STRtree(room()).query(shapely.buffer(polygons[rest], -slacks[rest]), "intersects")[0]]] = True
    return {part.name for part in compress(parts, seen)}


def warn_of_vanished(names: Sequence[str]) -> None:
    if len(names) == 1:
        warn(f"{names[0]} {FAULT}, so it has no effect. Move it, or leave it out.")
    elif names:
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        warn(f"Each of {', '.join(names[:_MOST_NAMED])}{more} {FAULT}, so it has no effect. Move it, or leave it out.")
