"""Cartesian meshes."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import PER_GRID_CELL, check_cells
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._mesh import Mesh, as_mesh

Bounds = tuple[float, float, float, float]


def rectangle(nx: int, ny: int, bounds: Bounds = (-1, -1, 1, 1)) -> Mesh:
    """A box that is divided into equal rectangles.

    Args:
        nx: The number of cells along x.
        ny: The number of cells along y.
        bounds: The box, as (xmin, ymin, xmax, ymax).

    Returns:
        A `Mesh` with the boundaries `left`, `right`, `bottom` and `top`, and no regions.

    Example:
        >>> tv.mesh.rectangle(4, 2, bounds=(0, 0, 2, 1))
        Mesh(8 cells, 22 edges, regions=[], boundaries=['left', 'right', 'bottom', 'top'])
    """
    nx, ny = checks.whole("nx", nx, 1), checks.whole("ny", ny, 1)
    check_cells(f"nx = {nx} by ny = {ny}", nx * ny, PER_GRID_CELL * nx * ny)
    xmin, ymin, xmax, ymax = bounds = checked_bounds(bounds)
    vertices = np.linspace(xmin, xmax, nx + 1) + 1j * np.linspace(ymin, ymax, ny + 1)[:, None]
    first = np.arange(nx) + (nx + 1) * np.arange(ny)[:, None]
    corners = first.reshape(-1, 1) + np.array([0, 1, nx + 2, nx + 1])
    return with_named_sides(Grid(vertices.ravel(), corners.ravel(), 4 * np.arange(nx * ny + 1)), bounds)


def checked_bounds(bounds: Any, name: str = "bounds") -> Bounds:
    box = checks.real_array(name, bounds)
    if box.shape != (4,) or box[0] >= box[2] or box[1] >= box[3]:
        raise InputError(f"{name} must be (xmin, ymin, xmax, ymax) with min < max, got {checks.show(bounds)}.")
    return box[0], box[1], box[2], box[3]


def with_named_sides(grid: Grid, bounds: Bounds) -> Mesh:
    """Name the sides of a grid whose boundary vertices lie exactly on `bounds`."""
    edges = grid.boundary_edges
    ends = grid.vertices[grid.edges[edges]]
    xmin, ymin, xmax, ymax = bounds
    sides = {"left": ends.real == xmin, "right": ends.real == xmax}
    sides |= {"bottom": ends.imag == ymin, "top": ends.imag == ymax}
    return as_mesh(NamedGrid(grid, boundaries={name: edges[on.all(axis=1)] for name, on in sides.items()}))
