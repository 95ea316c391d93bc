"""Put a vertex into an edge."""

from __future__ import annotations

import numpy as np

from ._arcs import sub_bulge
from ._grid import Grid
from ._mesh import Mesh


def with_vertex(mesh: Mesh, edge: int, t: float) -> Mesh:
    """The new vertex, at the edge's parameter `t`, comes last. All other vertices and all cells keep their numbers."""
    grid, new = mesh._grid, len(mesh._grid.vertices)
    start, end = grid.edges[edge].tolist()
    positions = np.flatnonzero(grid.side_edge == edge) + 1
    bulges = dict(grid.bulges)
    if grid.curved[edge]:
        series = grid.series(np.array([edge]))[0]
        bulges |= {(start, new): sub_bulge(series, -1, t), (new, end): sub_bulge(series, t, 1)}
    finer = Grid(
        np.append(grid.vertices, grid.trace(np.array([edge]), np.array([t]))[0]),
        np.insert(grid.corners, positions, new),
        grid.offsets + np.searchsorted(positions, grid.offsets, side="right"),
        bulges,
    )
    halves = np.array([(start, new), (end, new)])
    boundaries = {
        name: np.sort(finer.find_edges(np.vstack([grid.edges[edges[edges != edge]], halves[: 2 * (edge in edges)]])))
        for name, edges in mesh.boundaries.items()
    }
    return Mesh._of(finer, mesh.regions, boundaries, mesh._screens)
