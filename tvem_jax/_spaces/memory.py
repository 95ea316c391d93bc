"""Refuse a problem that will not fit, before any of it is built."""

from __future__ import annotations

import numpy as np

from tvem_jax._support.errors import TooLargeError
from tvem_jax._support.machine import memory_limit
from tvem_jax.mesh._geometry.grid import Grid

from .edges import SPARE_MOMENTS, open_edges, turns_on_edges
from .waves import Waves


def estimated_bytes(grid: Grid, waves: Waves) -> float:
    """Cell matrices and projectors, and factors that grow as N log N."""
    sizes = (turns_on_edges(grid, waves) + SPARE_MOMENTS + 0.5) * open_edges(grid, waves)
    rows = np.bincount(waves.leaders, grid.over_sides(np.add, sizes[grid.side_edge]) * waves.lit, grid.n_cells)
    columns = waves.counts.astype(float) * (rows > 0)
    entry = 8 if waves.basis == "circular" and not np.iscomplexobj(waves.k) else 16
    cells = np.sum(rows**2 + rows * columns + columns**2)
    return float(entry * cells + 1.25 * entry * np.log2(4 * grid.n_cells) * np.sum(rows**2))


def check_memory(grid: Grid, waves: Waves) -> None:
    needed, limit = estimated_bytes(grid, waves), memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{grid.n_cells} cells at degree {waves.order.max()} and k up to {np.abs(waves.k).max():.4g} need "
            f"about {needed / 1e9:.3g} GB of memory, and the limit here is {limit / 1e9:.3g} GB. "
            "Lower the degree or use fewer cells; TVEM_MEMORY_GB sets another limit."
        )
