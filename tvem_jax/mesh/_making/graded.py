"""Meshes graded geometrically toward the line y = 0, their layers, and degrees that follow the layers."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import PER_GRID_CELL, check_cells
from tvem_jax.mesh._mesh import Mesh, named_grid_of

from .rectangle import with_named_sides

_MAX_ISOTROPIC_LEVELS = 18


def graded(n: int, kind: str = "isotropic", grading: float = 1 / 3) -> Mesh:
    """The square (-1, 1)², with rows of cells that get thinner toward y = 0. That line cuts the middle row.

    These are the meshes of Mascotto and Pichler's experiments with an interface that the cells do not follow.

    Args:
        n: The number of levels of refinement.
        kind: `"isotropic"` doubles the cells in a row at each level. With `"anisotropic"`, each row is one cell.
        grading: The factor by which each level shrinks: rows end at y = ±grading**l, for l from 0 to `n`.

    Returns:
        A `Mesh` of 2n + 1 rows, with the boundaries `left`, `right`, `bottom` and `top`.

    Example:
        >>> tv.mesh.graded(2, "anisotropic").n_cells
        5
    """
    n, grading = checks.whole("n", n), checks.fraction("grading", grading)
    isotropic = checks.choice("kind", kind, ("isotropic", "anisotropic")) == "isotropic"
    if grading**n < 1e-12 or (isotropic and n > _MAX_ISOTROPIC_LEVELS):
        raise InputError(
            f"n = {n} is too many levels: grading**n must be at least 1e-12, "
            f"and an isotropic mesh has at most {_MAX_ISOTROPIC_LEVELS}."
        )
    check_cells(f"n = {n}", 2 * n + 1, PER_GRID_CELL * 4 * n)  # a row takes as much as two cells
    depth = np.concatenate([np.arange(n + 1), np.arange(n, -1, -1)])
    heights = grading**depth * np.repeat([-1, 1], n + 1)
    divisions = 2**depth if isotropic else np.ones_like(depth)
    count = np.minimum(divisions[:-1], divisions[1:]).sum()
    check_cells(f"n = {n}", count, PER_GRID_CELL * count)
    first = offsets_of(divisions + 1)
    vertices = [np.linspace(-1, 1, count + 1) + 1j * y for count, y in zip(divisions, heights, strict=True)]
    rows = []
    for row in range(2 * n + 1):
        cells = min(divisions[row : row + 2])
        below, above = (
            first[line] + (step := divisions[line] // cells) * np.arange(cells)[:, None] + np.arange(step + 1)
            for line in (row, row + 1)
        )
        rows.append(np.hstack([below, above[:, ::-1]]))
    counts = np.concatenate([np.full(*row.shape) for row in rows])
    grid = Grid(np.concatenate(vertices), np.concatenate([row.ravel() for row in rows]), offsets_of(counts))
    return with_named_sides(grid, (-1, -1, 1, 1))


def layers(mesh: Mesh, interface: Any = None) -> Int[ndarray, " cells"]:
    """How many cells lie between each cell and a line. `layer_degrees` turns that into degrees.

    Args:
        mesh: A `Mesh`.
        interface: The line y = 0 by default; or the (n, 2) vertices of an open line, a shapely geometry, a `Circle`,
            a `Rectangle` or a `Curve`. Of a shape with an area, the outline counts.

    Returns:
        Each cell's layer: 0 if it touches `interface`, and l if it touches layer l - 1 and no earlier one.

    Example:
        >>> print(tv.mesh.layers(tv.mesh.graded(2, "anisotropic")))
        [2 1 0 1 2]
    """
    import shapely

    from .shapes import as_line

    grid = named_grid_of(mesh).grid
    if interface is None:
        interface = [(grid.vertices.real.min() - grid.extent, 0), (grid.vertices.real.max() + grid.extent, 0)]
    front = shapely.dwithin(grid.polygons, as_line("interface", interface), 16 * grid.rounding)
    layer = np.full(grid.n_cells, -1)
    while front.any():
        layer[front] = layer.max() + 1
        reached = np.zeros(len(grid.vertices), bool)
        reached[grid.corners[front[grid.side_cell]]] = True
        front = grid.over_sides(np.logical_or, reached[grid.corners]) & (layer < 0)
    if layer.min() < 0:
        raise InputError(f"interface does not touch the part of the mesh that holds cell {layer.argmin()}.")
    return layer


def layer_degrees(layers: ArrayLike, mu: float, distribution: str = "graded") -> Int[ndarray, " cells"]:
    """Degrees for a graded mesh: low in the small cells at the interface, and higher in the large ones.

    Args:
        layers: Each cell's layer l, as `tv.mesh.layers` gives it.
        mu: μ, by how much the degree grows from one layer to the next.
        distribution: `"graded"` gives each cell ⌈μ(l + 1)⌉, and `"uniform"` gives all the largest of these.

    Returns:
        One integer for each cell, to pass to `solve` as `degree`.

    Example:
        >>> print(tv.mesh.layer_degrees([2, 1, 0, 1, 2], mu=2))
        [6 4 2 4 6]
    """
    layer = checks.real_array("layers", layers)
    if checks.choice("distribution", distribution, ("graded", "uniform")) == "uniform":
        layer = np.full_like(layer, layer.max())
    # Rounded first, or 0.1 * 30 would count as more than 3.
    return np.ceil(np.round(checks.positive("mu", mu) * (layer + 1), 9)).astype(int)
