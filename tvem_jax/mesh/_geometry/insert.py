"""Put vertices into edges."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._support.ragged import offsets_of, unroll

from .arcs import sub_bulge
from .grid import Grid
from .named import NamedGrid


def with_vertex(mesh: NamedGrid, edge: int, t: float) -> NamedGrid:
    """The new vertex, at the edge's parameter `t`, comes last."""
    return renamed(mesh, *divided_edges(mesh.grid, np.arange(mesh.grid.n_edges) == edge, t))


def with_points(mesh: NamedGrid, edges: Int[ndarray, " n"], points: Complex[ndarray, " n"]) -> NamedGrid:
    """With vertices at points on straight edges of the boundary. Cells and old vertices keep their numbers."""
    grid, side_of = mesh.grid, np.empty(mesh.grid.n_edges, int)
    side_of[grid.side_edge] = np.arange(len(grid.side_edge))
    origins = np.append(np.arange(len(grid.corners)), side_of[edges])
    vertices, corners = (
        np.append(grid.vertices, points),
        np.append(grid.corners, len(grid.vertices) + np.arange(len(points))),
    )
    order = np.lexsort((np.abs(vertices[corners] - vertices[grid.corners[origins]]), origins))
    return renamed(
        mesh,
        Grid(vertices, corners[order], offsets_of(np.bincount(origins))[grid.offsets], grid.bulges),
        origins[order],
    )


def divided_edges(grid: Grid, chosen: Bool[ndarray, " edges"], t: float) -> tuple[Grid, Int[ndarray, " sides"]]:
    """With a vertex at `t` in each chosen edge; and the old side that each side is of. Cells keep their numbers."""
    edges = np.flatnonzero(chosen)
    counts = 1 + chosen[grid.side_edge]
    origins, half = unroll(counts)
    added = len(grid.vertices) + np.cumsum(chosen) - 1
    corners = np.where(half, added[grid.side_edge[origins]], grid.corners[origins])
    bulges = dict(grid.bulges)
    for edge in edges[grid.curved[edges]]:
        (a, b), new, bulge = grid.edges[edge].tolist(), int(added[edge]), grid.bulge(edge)
        bulges[a, new], bulges[new, b] = sub_bulge(bulge, -1, t), sub_bulge(bulge, t, 1)
    vertices = np.append(grid.vertices, grid.trace(edges, np.array([t]))[0])
    return Grid(vertices, corners, offsets_of(counts)[grid.offsets], bulges), origins


def renamed(mesh: NamedGrid, grid: Grid, origins: Int[ndarray, " sides"]) -> NamedGrid:
    """A grid of the same cells with the names of `mesh`, given the old side that each of its sides is of."""
    parents = np.empty(grid.n_edges, dtype=int)
    parents[grid.side_edge] = mesh.grid.side_edge[origins]
    boundaries = {name: np.flatnonzero(np.isin(parents, members)) for name, members in mesh.boundaries.items()}
    return mesh.on_grid(grid, mesh.regions, boundaries)
