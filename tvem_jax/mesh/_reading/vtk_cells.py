"""VTK's cell types, which its legacy and XML files share."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from tvem_jax._support.errors import warn

from .labels import scalars_among
from .raw import Arrays, Elements, check_count, damaged, order_of, runs, solid, unsupported

POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, QUAD = 2, 4, 6, 7, 8, 9
_EMPTY, _POINTS = 0, (1, POLY_VERTEX)
_LINES = (3, 21, 35, 68, 75)  # each lists its ends first
_QUADRATIC_POLYGON, _LAGRANGE_TRIANGLE, _LAGRANGE_QUAD = 36, 69, 70
# The number of nodes, of corners, and the order.
_FIXED = {5: (3, 3, 1), QUAD: (4, 4, 1), 22: (6, 3, 2), 34: (7, 3, 2), 23: (8, 4, 2), 28: (9, 4, 2)}
_SOLIDS = {*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, *range(71, 75), *range(78, 82)}
_NAMES = {30: "quadratic-linear quad", 76: "Bézier triangle", 77: "Bézier quadrilateral"}
# Bits of vtkGhostType, from vtkDataSetAttributes. A cell is blanked if it is refined or hidden, or a point of it is.
_DUPLICATE_CELL, _REFINED_CELL, _HIDDEN_CELL, _HIDDEN_POINT = 1, 8, 32, 2


class Cells(NamedTuple):
    types: Int[ndarray, " cells"]
    sizes: Int[ndarray, " cells"]
    connectivity: Int[ndarray, " nodes"]


def cells_of(types: Int[ndarray, " cells"] | int, ends: Int[ndarray, " cells"], nodes: Int[ndarray, " nodes"]) -> Cells:
    """`ends` tells where each cell's nodes end."""
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any():
        raise damaged("the offsets of its cells do not rise")
    check_count("nodes of cells", int(sizes.sum()), len(nodes))
    return Cells(np.full(len(sizes), types) if isinstance(types, int) else types, sizes, nodes)


def joined(parts: list[Cells]) -> Cells:
    return Cells(*(np.concatenate([np.empty(0, dtype=int), *(part[i] for part in parts)]) for i in range(3)))


def vtk_elements(
    cells: Cells, arrays: dict[str, ndarray], point_arrays: dict[str, ndarray], *, has_neighbours: bool = False
) -> list[Elements]:
    """`arrays` is all the cell data, with a row for each cell. A piece that `has_neighbours` repeats some of theirs."""
    check_count("cell types", len(cells.sizes), len(cells.types))
    for name, values in arrays.items():
        check_count(f"cells for the array {name!r}", len(cells.sizes), len(values))
    degrees = arrays.get("HigherOrderDegrees")
    if degrees is not None and np.diff(degrees[cells.types == _LAGRANGE_QUAD, :2]).any():
        raise unsupported("a Lagrange quadrilateral with two different degrees", "give both directions the same one")
    ghosts = _ghost_types(arrays, len(cells.types))
    repeated = (ghosts & _DUPLICATE_CELL > 0) & has_neighbours
    hidden = (ghosts & (_REFINED_CELL | _HIDDEN_CELL) > 0) | _with_hidden_points(cells, point_arrays)
    if count := np.count_nonzero(hidden & ~repeated):
        warn(f"Cells that the file marks as hidden in vtkGhostType are left out: {count} of {len(hidden)}.")
    cells = cells._replace(types=np.where(hidden | repeated, _EMPTY, cells.types))
    scalars, elements, start = scalars_among(arrays), [], 0
    for run in runs(zip(cells.types.tolist(), cells.sizes.tolist(), strict=True)):
        count, size = run.stop - run.start, cells.sizes[run.start]
        nodes = cells.connectivity[start : (start := start + count * size)].reshape(count, size)
        if (code := int(cells.types[run.start])) != _EMPTY:
            block, rows = _converted(code, nodes)
            block.arrays = {name: values[run][rows] for name, values in scalars.items()}
            elements.append(block)
    return elements


def node_arrays_among(point_arrays: dict[str, ndarray], arrays: dict[str, ndarray]) -> Arrays:
    """But for those that the cells have too, as VTK's filters often write them."""
    return {name: values for name, values in point_arrays.items() if name not in arrays}


def _ghost_types(arrays: dict[str, ndarray], count: int) -> Int[ndarray, " count"]:
    if "vtkGhostType" in arrays:
        return arrays["vtkGhostType"][:, 0].astype(int)
    # Before VTK 6.3, a level above zero marked a duplicate.
    return _DUPLICATE_CELL * (arrays.get("vtkGhostLevels", np.zeros((count, 1)))[:, 0] > 0)


def _with_hidden_points(cells: Cells, point_arrays: dict[str, ndarray]) -> Bool[ndarray, " cells"]:
    points, found = np.flatnonzero(_ghost_types(point_arrays, 0) & _HIDDEN_POINT), np.zeros(len(cells.sizes), bool)
    found[cells.sizes.cumsum().searchsorted(np.flatnonzero(np.isin(cells.connectivity, points)), side="right")] = True
    return found


def _converted(code: int, nodes: Int[ndarray, "n size"]) -> tuple[Elements, Int[ndarray, " elements"]]:
    """The elements, and the row that each comes from."""
    rows, size = np.arange(len(nodes)), nodes.shape[1]
    if code in _POINTS:
        return Elements(0, nodes), rows
    if code == POLY_LINE and size > 1:
        return Elements(1, nodes[:, list(pairwise(range(size)))].reshape(-1, 2)), rows.repeat(size - 1)
    if code == STRIP and size > 2:
        triangles = nodes[:, np.arange(size - 2)[:, None] + np.arange(3)].reshape(-1, 3)
        # A strip turns a corner by repeating a node, which makes no triangle.
        real = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        return Elements(2, triangles[real]), rows.repeat(size - 2)[real]
    if code in (*_LINES, POLY_LINE):
        return Elements(1, nodes[:, :2]), rows
    columns, order = _outline(code, size)
    return Elements(2, nodes[:, columns], order), rows


def _outline(code: int, size: int) -> tuple[list[int], int]:
    """Where a cell keeps its corners and the nodes on its sides, and its order."""
    if code in (POLYGON, STRIP):
        return list(range(size)), 1
    if code == PIXEL:
        check_count("nodes for a pixel", 4, size)
        return [0, 1, 3, 2], 1
    if code in _FIXED and size == _FIXED[code][0]:
        _, corners, order = _FIXED[code]
        return list(range(corners * order)), order
    if code == _QUADRATIC_POLYGON and size % 2 == 0:
        return list(range(size)), 2
    if code == _LAGRANGE_TRIANGLE and (order := 2 if size == 7 else order_of(3, size)):
        return list(range(3 * order)), order
    if code == QUAD and size > 9 and (order := order_of(4, size)):  # gmsh's, with the sides in its own order
        return list(range(4 * order)), order
    if code == _LAGRANGE_QUAD and (order := order_of(4, size)) and size == (order + 1) ** 2:
        # Sides run along the axes, not round the cell.
        bottom, right, top, left = np.arange(4, 4 * order).reshape(4, order - 1).tolist()
        return [0, 1, 2, 3, *bottom, *right, *top[::-1], *left[::-1]], order
    if code in _FIXED:
        raise damaged(f"a cell of type {code} has {size} nodes instead of {_FIXED[code][0]}")
    if code in _SOLIDS:
        raise solid(f"VTK type {code}")
    raise unsupported(f"VTK cell type {code} ({_NAMES.get(code, f'with {size} nodes')})")
