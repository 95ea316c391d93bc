"""Cells as the classic kernels see them: straight sides, grouped by their number and by degree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._support.congruence import kinds_of
from tvem_jax._support.ragged import padded_ranges, round_up, unroll

from .shapes import bucket, hosted, pays_to_be_fine


class CellShape(NamedTuple):
    order: int
    sides: int
    moments: int  # on an edge
    nodes: int  # on an edge
    rows: int  # moments on all edges together

    @property
    def width(self) -> int:
        return 2 * self.order + 1

    @property
    def work(self) -> float:
        return self.width * (self.rows * (self.rows + 3 * self.width) + 20 * self.sides * self.nodes)

    @property
    def footprint(self) -> int:
        return 8 * (4 * self.width * self.sides * self.nodes + 2 * self.rows**2)


class CellGroup(NamedTuple):
    """Cells of one shape. Congruent cells are of one kind, and `models` holds one cell of each kind."""

    shape: CellShape
    cells: Int[ndarray, " cells"]
    kinds: Int[ndarray, " cells"]
    dofs: Int[ndarray, "cells rows"]
    models: Int[ndarray, " kinds"]
    edges: Int[ndarray, "kinds sides"]  # padded with the first one
    series: Complex[ndarray, "kinds sides 2"]  # the middle, measured from the centre, and half of the side
    roots: Float[ndarray, "kinds sides"]  # √length, negative if the cell is on the right; 0 pads
    rows: Int[ndarray, "kinds rows"]  # each row's place in a (sides, moments) table; -1 pads


def cell_groups(space: Space, edges: EdgeSpace) -> list[CellGroup]:
    lit = np.flatnonzero(space.waves.lit)
    shapes = hosted(CellShape, _needs(space, edges)[lit])
    return [_group(space, edges, shape, lit[members]) for shape, members in shapes.items()]


def _needs(space: Space, edges: EdgeSpace) -> Int[ndarray, "cells 5"]:
    """The smallest shape for each cell. Typical cells get sizes that follow from degree and edge count."""
    grid, waves = space.grid, space.waves
    fine = pays_to_be_fine(waves)
    sizes = edges.sizes[grid.side_edge]
    order = bucket(waves.order, fine=fine)
    sides = np.where(grid.side_counts <= 4, 4, bucket(grid.side_counts, fine=fine))
    typical = np.maximum(np.minimum(order, 16), order - 8)
    longest = grid.over_sides(np.maximum, sizes)
    moments = round_up(np.maximum(longest, order * 3 // 4), 4) if fine else np.maximum(typical, bucket(longest - 4)) + 4
    assert edges.bases is not None
    nodes = np.full(grid.n_cells, edges.bases.shape[1])
    step = np.maximum(order // 24 * 8, 8 if fine else 16)
    rows = round_up(grid.over_sides(np.add, sizes), step)
    if not fine:
        rows = np.maximum(rows, round_up(3 * order + 2 * sides + 8 * (order <= 16), step))
    return np.column_stack([order, sides, moments, nodes, rows])


def _group(space: Space, edges: EdgeSpace, shape: CellShape, cells: Int[ndarray, " cells"]) -> CellGroup:
    grid, waves = space.grid, space.waves
    sides = padded_ranges(grid.offsets[cells], grid.side_counts[cells], shape.sides)
    present = sides >= 0
    sides = np.where(present, sides, sides[:, :1])
    own_edges, signs = grid.side_edge[sides], grid.side_sign[sides] * present
    series = grid.series(own_edges, 2, grid.centres[cells, None])
    sizes = edges.sizes[own_edges] * present

    cell, row = unroll(sizes.sum(axis=1))
    slot, moment = unroll(sizes.ravel())
    dofs = np.full((len(cells), row.max() + 1), -1)
    dofs[cell, row] = edges.offsets[own_edges.ravel()[slot]] + moment
    rows = np.full((len(cells), shape.rows), -1, dtype=np.int32)
    rows[cell, row] = slot % shape.sides * shape.moments + moment

    bases = sizes if edges.kinds is None else edges.kinds[own_edges]
    traits = signs, bases, waves.traits[cells], space.domain.traits[cells]
    first, kinds = kinds_of(series.reshape(len(cells), -1), grid.rounding, *traits)
    if 2 * len(first) > len(cells):  # too few repeats to pay for the indirection
        first = kinds = np.arange(len(cells))
    roots = signs[first] * np.sqrt(grid.lengths[own_edges[first]])
    return CellGroup(shape, cells, kinds, dofs, cells[first], own_edges[first], series[first], roots, rows[first])
