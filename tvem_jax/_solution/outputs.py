import numpy as np


def circle_edges(expansion, outgoing):
    grid = expansion.domain.grid
    edges = grid.boundary_edges
    distances = np.abs(grid.trace(edges, np.zeros(1))[0][:, 0] - outgoing.exterior.centre)
    return edges[distances > outgoing.exterior.radius * (1 - 1e-9)]
