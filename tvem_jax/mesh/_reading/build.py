"""From what a file holds to a mesh."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander

from tvem_jax._support.errors import InputError, listing, warn
from tvem_jax._support.text import warn_of_guessed
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import check_corners
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._geometry.validate import checked_grid
from tvem_jax.mesh._geometry.weld import Seams
from tvem_jax.mesh._mesh import Mesh, as_mesh

from .raw import Elements, RawMesh

Groups = dict[str, Int[ndarray, " members"]]


def mesh_from(raw: RawMesh, weld: bool) -> Mesh:
    surfaces, lines = _sorted_elements(raw)
    check_corners(sum(block.nodes.size for block in surfaces))
    used = np.unique(np.concatenate([block.nodes.ravel() for block in surfaces]))
    points = np.zeros(len(raw.points), complex)
    points[used] = _flattened(raw.points[used])
    # Nodes that are no cell's corner are left out.
    kept = np.unique(np.concatenate([block.corners.ravel() for block in surfaces]))
    number = np.full(len(points), -1)
    number[kept] = np.arange(len(kept))

    cells, regions = _cells(surfaces, number)
    bulges = {ends: bulge for block in surfaces for ends, bulge in _bulges(block, points, number).items()}
    grid, seams = checked_grid(np.column_stack([points[kept].real, points[kept].imag]), cells, weld=weld, bulges=bulges)
    boundaries = _curves(grid, seams, lines, number)

    stray = []
    for name, nodes in raw.node_sets.items():
        vertices = number[nodes[nodes >= 0]]
        vertices = vertices[vertices >= 0]
        is_region = name in regions and set(vertices.tolist()) == {v for cell in regions[name] for v in cells[cell]}
        if name in boundaries or is_region or len(np.unique(vertices)) == len(kept):
            continue
        if len(edges := _rim_through(grid, seams.vertex[vertices])):
            boundaries[name] = edges
        elif name not in regions:
            stray.append(name)
    if stray:
        warn(f"Sets of nodes that trace no boundary are left out: {listing(stray)}.")
    if raw.code_page_guessed:
        warn_of_guessed([*regions, *boundaries], "the mesh file")
    return as_mesh(NamedGrid(grid, regions, boundaries))


def _sorted_elements(raw: RawMesh) -> tuple[list[Elements], list[Elements]]:
    blocks = raw.blocks
    for block in blocks:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(raw.points):
            raise InputError(f"an element refers to a node that is not among the file's {len(raw.points)}.")
        if block.nodes.shape[1] <= block.dimension:
            raise InputError(f"a {('line', 'cell')[block.dimension - 1]} has only {block.nodes.shape[1]} nodes.")
    lines = [block for block in blocks if block.dimension == 1]
    if len(lines) == len(blocks):
        raise InputError(
            "the file has lines but no cells. In gmsh, mesh in 2D and put the surfaces in a Physical Surface."
            if lines
            else "the file has no cells; it is truncated, or not a mesh."
        )
    return [block for block in blocks if block.dimension == 2], lines


def _cells(surfaces: list[Elements], number: Int[ndarray, " points"]) -> tuple[list[list[int]], Groups]:
    index_of: dict[frozenset[int], int] = {}
    cells: list[list[int]] = []
    regions: dict[str, list[int]] = defaultdict(list)
    for block in surfaces:
        indices = []
        for cell in number[block.corners].tolist():
            # gmsh 2.2 writes a cell once for each of its groups.
            indices.append(index_of.setdefault(frozenset(cell), len(cells)))
            if indices[-1] == len(cells):
                cells.append(cell)
        for name, members in block.groups.items():
            regions[name] += [indices[member] for member in members]
    return cells, {name: np.unique(members) for name, members in regions.items() if members}


def _curves(grid: Grid, seams: Seams, lines: list[Elements], number: Int[ndarray, " points"]) -> Groups:
    pairs = defaultdict(list)
    for block in lines:
        vertices = number[block.nodes]
        # Formats disagree on where a line lists its inner nodes. Its ends are those that are corners of cells.
        ends = np.take_along_axis(vertices, np.argsort(vertices < 0, axis=1, kind="stable")[:, :2], axis=1)
        for name, members in block.groups.items():
            pairs[name].append(ends[members])
    curves = {}
    for name, parts in pairs.items():
        ends = np.concatenate(parts)
        edges = grid.find_edges(seams.follow(ends[ends.min(axis=1) >= 0]))
        if ends.min(initial=0) < 0 or edges.min(initial=0) < 0:
            warn(f"Some lines of the curve {name!r} are no cell's edge, and are left out.")
        if (edges >= 0).any():
            curves[name] = np.unique(edges[edges >= 0])
    return curves


def _rim_through(grid: Grid, vertices: Int[ndarray, " n"]) -> Int[ndarray, " edges"]:
    """The boundary edges between these vertices; none unless they reach every one of them."""
    edges = grid.boundary_edges[np.isin(grid.edges[grid.boundary_edges], vertices).all(axis=1)]
    return edges if np.isin(vertices, grid.edges[edges]).all() else edges[:0]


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
    if block.order == 1:
        return {}
    starts, ends = block.corners.ravel(), np.roll(block.corners, -1, axis=1).ravel()
    inner = block.nodes[:, block.corners.shape[1] :].reshape(len(starts), -1)
    t = np.linspace(-1, 1, block.order + 1)
    along = points[np.column_stack([starts, inner, ends])]
    chords = along[:, -1:] - along[:, :1]
    offsets = along - (along[:, :1] + chords * (t + 1) / 2)
    curved = (np.abs((offsets * chords.conj()).imag) > 1e-9 * np.abs(chords) ** 2).any(axis=1)
    series = np.linalg.solve(chebvander(t, block.order), offsets[curved].T).T
    return dict(
        zip(zip(number[starts[curved]].tolist(), number[ends[curved]].tolist(), strict=True), series, strict=True)
    )
