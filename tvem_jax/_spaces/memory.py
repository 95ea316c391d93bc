"""Refuse a problem that will not fit, before any of it is built."""

from __future__ import annotations

import contextlib
import os
from functools import cache
from pathlib import Path

import numpy as np

from .._errors import InputError
from ..mesh._grid import Grid
from .edges import SPARE_MOMENTS, turns_on_edges
from .waves import Waves

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def estimated_bytes(grid: Grid, waves: Waves) -> float:
    """Cell matrices and projectors, and factors that grow as N log N."""
    sizes = turns_on_edges(grid, waves) + SPARE_MOMENTS + 0.5
    rows, columns = grid.over_sides(np.add, sizes[grid.side_edge]) * waves.lit, waves.counts.astype(float)
    entry = 8 if waves.basis == "circular" and not np.iscomplexobj(waves.k) else 16
    cells = np.sum(rows**2 + rows * columns + columns**2)
    return float(entry * cells + 1.25 * entry * np.log2(4 * grid.n_cells) * np.sum(rows**2))


@cache
def machine_bytes() -> float:
    limits = [np.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def memory_limit() -> float:
    """In bytes: `TVEM_MEMORY_GB` if that is set, else what the machine or container has."""
    setting = os.environ.get("TVEM_MEMORY_GB")
    try:
        return float(setting) * 1e9 if setting else machine_bytes()
    except ValueError:
        raise InputError(f"TVEM_MEMORY_GB must be a number of gigabytes, got {setting!r}.") from None


class TooLargeError(InputError):
    pass


def check_memory(grid: Grid, waves: Waves) -> None:
    needed, limit = estimated_bytes(grid, waves), memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{grid.n_cells} cells at degree {waves.order.max()} and k up to {np.abs(waves.k).max():.4g} need "
            f"about {needed / 1e9:.3g} GB of memory, and the limit here is {limit / 1e9:.3g} GB. "
            "Lower the degree or use fewer cells; TVEM_MEMORY_GB sets another limit."
        )
