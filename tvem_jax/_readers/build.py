"""From what a file holds to a mesh."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from .._errors import InputError, warn
from ..mesh._mesh import Mesh
from ..mesh._validate import checked_grid

_SOLIDS = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")
# Nodes inside each side, by the number of nodes of the element.
_SIDE_NODES = {"triangle": {3: 0, 6: 1, 10: 2, 15: 3, 21: 4}, "quad": {4: 0, 8: 1, 9: 1, 16: 2, 25: 3, 36: 4}}


@dataclass
class Elements:
    """Elements of one type, named as meshio does. `groups` lists the rows that belong to each name."""

    kind: str
    nodes: Int[ndarray, "n nodes"]
    groups: dict[str, Int[ndarray, " members"]] = field(default_factory=dict)

    @property
    def family(self) -> str:
        return re.sub(r"\d+$", "", self.kind)


class RawMesh(NamedTuple):
    points: Float[ndarray, "points dimensions"]
    elements: list[Elements]


def polygon_elements(cells: list[list[int]], names: list[tuple[str, ...]] | None = None) -> list[Elements]:
    return [
        Elements("polygon", np.array([cell], dtype=int), dict.fromkeys(groups, np.zeros(1, dtype=int)))
        for cell, groups in zip(cells, names or [()] * len(cells), strict=True)
    ]


def mesh_from(raw: RawMesh, weld: bool) -> Mesh:
    surfaces, lines = _sorted_elements(raw)
    used = np.unique(np.concatenate([block.nodes.ravel() for block in surfaces]))
    points = np.zeros(len(raw.points), complex)
    points[used] = _flattened(raw.points[used])
    # Nodes that are no cell's corner are left out.
    corners = [block.nodes[:, : _corner_count(block)] for block in surfaces]
    kept = np.unique(np.concatenate([block.ravel() for block in corners]))
    number = np.full(len(points), -1)
    number[kept] = np.arange(len(kept))

    index_of: dict[frozenset[int], int] = {}
    cells: list[list[int]] = []
    regions: dict[str, list[int]] = defaultdict(list)
    bulges: dict[tuple[int, int], ndarray] = {}
    for block, own in zip(surfaces, corners, strict=True):
        indices = []
        for cell in number[own].tolist():
            # gmsh 2.2 writes a cell once for each of its groups.
            indices.append(index_of.setdefault(frozenset(cell), len(cells)))
            if indices[-1] == len(cells):
                cells.append(cell)
        for name, members in block.groups.items():
            regions[name] += [indices[member] for member in members]
        bulges |= _bulges(block, points, number)
    grid, seams = checked_grid(np.column_stack([points[kept].real, points[kept].imag]), cells, weld=weld, bulges=bulges)

    pairs = defaultdict(list)
    for block in lines:
        for name, members in block.groups.items():
            pairs[name].append(number[block.nodes[members, :2]])
    boundaries = {}
    for name, parts in pairs.items():
        ends = np.concatenate(parts)
        edges = grid.find_edges(seams.follow(ends[ends.min(axis=1) >= 0]))
        if ends.min(initial=0) < 0 or edges.min(initial=0) < 0:
            warn(f"Some lines of the curve {name!r} are no cell's edge, and are left out.")
        if (edges >= 0).any():
            boundaries[name] = np.unique(edges[edges >= 0])
    return Mesh._of(grid, {name: np.unique(members) for name, members in regions.items() if members}, boundaries)


def _sorted_elements(raw: RawMesh) -> tuple[list[Elements], list[Elements]]:
    blocks = [block for block in raw.elements if len(block.nodes) and block.family != "vertex"]
    for block in blocks:
        if block.family in _SOLIDS:
            raise InputError(f"this is a 3D mesh ({block.kind} cells); only 2D meshes can be solved on.")
        if block.family not in ("line", "polygon") and block.nodes.shape[1] not in _SIDE_NODES.get(block.family, ()):
            raise InputError(f"cells of type {block.kind} are not supported; use triangles, quads or polygons.")
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(raw.points):
            raise InputError(f"an element refers to a node that is not among the file's {len(raw.points)}.")
    lines = [block for block in blocks if block.family == "line"]
    if len(lines) == len(blocks):
        raise InputError(
            "the file has lines but no cells. In gmsh, mesh in 2D and put the surfaces in a Physical Surface."
            if lines
            else "the file has no cells; it is truncated, or not a mesh."
        )
    return [block for block in blocks if block.family != "line"], lines


def _corner_count(block: Elements) -> int:
    return {"triangle": 3, "quad": 4}.get(block.family, int(block.nodes.shape[1]))


def _flattened(points: Float[ndarray, "n dimensions"]) -> Complex[ndarray, " n"]:
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError("each node must have 2 or 3 finite coordinates.")
    if points.shape[1] == 3:
        widths = np.ptp(points, axis=0)
        flat = np.flatnonzero(widths <= 1e-6 * widths.max())
        if not len(flat):
            raise InputError(f"this is a surface in 3D (z varies by {widths[2]:.3g}); the mesh must be flat.")
        if flat[-1] != 2:
            warn(f"The mesh lies in a plane of constant {'xy'[flat[-1]]}; its other two coordinates serve as x and y.")
        points = np.delete(points, flat[-1], axis=1)
    return points[:, 0] + 1j * points[:, 1]


def _bulges(
    block: Elements, points: Complex[ndarray, " points"], number: Int[ndarray, " points"]
) -> dict[tuple[int, int], Complex[ndarray, " terms"]]:
    """The curved sides of higher-order cells."""
    count = _corner_count(block)
    if not (inner := _SIDE_NODES.get(block.family, {}).get(block.nodes.shape[1], 0)):
        return {}
    starts, ends = block.nodes[:, :count].ravel(), np.roll(block.nodes[:, :count], -1, axis=1).ravel()
    t = np.linspace(-1, 1, inner + 2)
    along = points[np.column_stack([starts, block.nodes[:, count : count * (inner + 1)].reshape(-1, inner), ends])]
    offsets = along - (along[:, :1] + (along[:, -1:] - along[:, :1]) * (t + 1) / 2)
    curved = np.abs((offsets / (along[:, -1:] - along[:, :1])).imag).max(axis=1) > 1e-9
    series = np.linalg.solve(chebvander(t, inner + 1), offsets[curved].T).T
    return dict(
        zip(zip(number[starts[curved]].tolist(), number[ends[curved]].tolist(), strict=True), series, strict=True)
    )
