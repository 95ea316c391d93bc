"""The stable formulation's short cut for many distinct cells with plane waves on straight edges: no nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from tvem_jax._kernels import straight as kernels
from tvem_jax._kernels.batching.runner import Job
from tvem_jax._kernels.batching.shapes import bucket, hosted, pays_to_be_fine
from tvem_jax._kernels.plane import PlaneWaves
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import offsets_of, padded_ranges, round_up, unroll

from .edge_moments import EdgeMoments


class _Shape(NamedTuple):
    order: int
    rows: int

    @property
    def width(self) -> int:
        return 2 * self.order + 1

    @property
    def work(self) -> float:
        """In real products, of which a complex one takes four."""
        return 4 * self.width * self.rows * (self.rows + 3 * self.width)


class CellJob(NamedTuple):
    """Cells of one shape, and the job that computes one cell of each kind."""

    cells: Int[ndarray, " cells"]
    kinds: Int[ndarray, " cells"]
    dofs: Int[ndarray, "cells rows"]
    job: Job


def straight_groups(space: Space, edges: EdgeMoments, chosen: Bool[ndarray, " cells"]) -> list[CellJob]:
    grid, waves = space.grid, space.waves
    sizes = edges.sizes[grid.side_edge]
    row_sides, row_functions = unroll(sizes)
    counts = grid.over_sides(np.add, sizes)
    starts = offsets_of(counts)
    series = grid.series(grid.side_edge, 2, np.repeat(grid.centres, grid.side_counts))
    normals = -1j * grid.side_sign * np.sign(series[:, 1])
    assert edges.bases is not None
    odd = np.count_nonzero(edges.bases[:, 1::2], axis=1) > 0

    def group(shape: _Shape, cells: Int[ndarray, " cells"]) -> CellJob:
        shape = shape._replace(order=edges.snug_order(waves.order[cells], shape.order))
        rows = padded_ranges(starts[cells], counts[cells], shape.rows)
        sides, functions = row_sides[rows], row_functions[rows]
        own = grid.side_edge[sides]
        dofs = np.where(rows >= 0, edges.offsets[own] + functions, -1)[:, : counts[cells].max()]
        arguments = (
            *(edges.of(own, functions, cells, shape.width), odd[edges.traces.kinds[own], functions]),
            *(series[sides, 0], normals[sides], np.sqrt(grid.lengths)[own] * (rows >= 0)),
            *(waves.counts[cells], waves.stiffness[cells], space.domain.density[cells]),
            *PlaneWaves().parameters(waves, cells, shape.order),
        )
        job = Job(kernels.cell_operator, None, arguments, 64 * shape.rows * (shape.rows + shape.width))
        return CellJob(cells, np.arange(len(cells)), dofs, job)

    cells = np.flatnonzero(chosen)
    needs = np.column_stack([bucket(waves.order, fine=pays_to_be_fine(waves)), round_up(counts, 8)])
    return [group(shape, cells[members]) for shape, members in hosted(_Shape, needs[cells]).items()]
