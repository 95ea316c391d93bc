"""The linear system of a space: its matrix, its loads, and the way back to wave coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.memory import Footprint
from tvem_jax._spaces.space import Space, footprint_of
from tvem_jax._support.budget import hold, hold_arrays, require
from tvem_jax._support.ragged import scatter_add, unroll
from tvem_jax._support.threads import column_shares, parallel_map, worker_count

from .blocks import Block, CellBlock, times
from .boundary.terms import Boundary
from .incident.incoming import Incoming, incoming_of
from .incident.poles import traces_of
from .panels import Panels, Tested, nodes_for

_SHARE_ENTRIES = 2**19  # of the loads that a thread works on at once
_NARROWEST_SHARE = 16  # loads; with fewer, reading the factors takes longer than the arithmetic
_WORKING_COPIES = 10  # of those, in a solve with its residual
_TABLES = 4  # the modes behind a dense boundary block take about so many times its own bytes


class Lift(NamedTuple):
    """Where a lifted pole ends, the unknowns include it: they hold `offsets` more than the waves on either side."""

    offsets: Complex[ndarray, "dofs+1 2"]
    load: Complex[ndarray, "dofs+1 1"]


class Loads(NamedTuple):
    vectors: Complex[ndarray, "dofs+1 m"]
    incoming: list[Incoming | None]
    lifts: list[Lift | None]


class System:
    def __init__(
        self, model: Model, space: Space, edge_space: EdgeSpace, cell_blocks: list[CellBlock], first_free: int = 0
    ) -> None:
        """The boundary terms' own unknowns come after the cells', and from `first_free` on."""
        self._model, self.space, self.edge_space, self.cell_blocks = model, space, edge_space, cell_blocks
        self._of_cells = max([first_free, *(int(block.dofs.max()) + 1 for block in cell_blocks)])
        self.boundary = Boundary(model, space, edge_space, self._of_cells)
        self.n_dofs, self.fixed = self.boundary.sides.n_dofs, self.boundary.fixed()
        self.blocks: list[Block] = [*cell_blocks, *self.boundary.blocks()]
        hold_arrays(array for block in self.blocks for array in block.arrays)
        hold(self.boundary, _TABLES * sum(block.matrices.nbytes for block in self.blocks if block.cells[0] < 0))

    @property
    def footprint(self) -> Footprint:
        return footprint_of(self.space, Setting(self._model, self.space.domain))

    def shares(self, count: int) -> list[slice]:
        """A block of loads in parts: one for each thread, or more where their working copies would be large."""
        width, shares = max(_SHARE_ENTRIES // len(self.fixed), _NARROWEST_SHARE), column_shares(count)
        if count <= width * len(shares):
            return shares
        return [slice(start, start + width) for start in range(0, count, width)]

    def _require_room(self, incoming: Sequence[Incoming | None]) -> None:
        """For the loads, the unknowns twice, the lifts and the coefficients of as many problems."""
        waves, count, first = self.space.waves, len(incoming), self.shares(len(incoming))[0]
        lifted = sum(bool(wave and wave.lifted) for wave in incoming)
        vectors = 3 * (count + lifted) + _WORKING_COPIES * min(count, first.stop * worker_count())
        require(
            16.0 * (vectors * len(self.fixed) + count * len(waves.k) * waves.counts.max()),
            f"{count} right-hand sides of {self.n_dofs} unknowns",
            "Solve for fewer incident fields or modes at once, or with fewer unknowns.",
        )

    def _spread(self, values: Float[ndarray, " cells"]) -> Float[ndarray, " dofs+1"]:
        """For each unknown, the sum over its cells."""
        total = np.zeros(self.n_dofs + 1)
        for block in self.cell_blocks:
            np.add.at(total, block.dofs.ravel(), np.repeat(values[block.cells], block.dofs.shape[1]))
        return total

    @cached_property
    def scales(self) -> Float[ndarray, " dofs+1"]:
        """The size of the matrix's entries in each row."""
        scales = self._spread(self.space.waves.stiffness / np.abs(self.space.domain.density))
        for block in self.blocks[len(self.cell_blocks) :] if self.n_dofs > self._of_cells else ():
            own = block.dofs >= self._of_cells
            np.maximum.at(scales, block.dofs[own], np.abs(block.matrices).max(axis=2)[own])
        return scales

    def masses(self, weights: Float[ndarray, " cells"]) -> Float[ndarray, " dofs+1"]:
        """A lumped form of the integral of `weights`·|u|², on the moments that a propagating wave has."""
        grid, compounds = self.space.grid, self.space.waves.compounds
        if compounds is None:
            masses = self._spread(weights * grid.areas / grid.over_sides(np.add, grid.lengths[grid.side_edge]))
        else:
            masses = self._spread(compounds.totals(weights * grid.areas) / compounds.girths)
        edge, moment = unroll(self.edge_space.sizes)
        masses[: len(edge)] *= (
            moment < 1 + (grid.over_neighbours(np.abs(self.space.domain.k)) * grid.lengths)[edge] / np.pi
        )
        return masses

    def incoming(self, model: Model, parts: Int[ndarray, " cells"] | None = None) -> Incoming | None:
        """A compound's waves stand for the total field, so no pole is lifted there."""
        boundary, plain = self.boundary, self.space.waves.plain
        incoming = incoming_of(model, self.space.domain, boundary.owner, boundary.sides.around, parts)
        if incoming is None or plain.all():
            return incoming
        return replace(incoming, lifted=tuple(pole._replace(cells=pole.cells & plain) for pole in incoming.lifted))

    def loads(self, models: Sequence[Model], incoming: list[Incoming | None] | None = None) -> Loads:
        if incoming is None:
            incoming = [self.incoming(model) for model in models]
        if len(models) > 1:  # the space has been checked for one
            self._require_room(incoming)
        vectors = np.zeros((self.n_dofs + 1, len(models)), complex)
        self.boundary.add_loads(vectors, models, incoming)
        lifts = [self.lift(wave) for wave in incoming]
        for column, lift in zip(vectors.T, lifts, strict=True):
            if lift is not None:
                column += np.where(self.fixed, 0, lift.load[:, 0])
        return Loads(vectors, incoming, lifts)

    @cached_property
    def _right_cells(self) -> Int[ndarray, " dofs+1"]:
        right, leaders = np.full(self.n_dofs + 1, -1), np.append(self.space.waves.leaders, -1)
        right[: self.edge_space.n_dofs] = np.repeat(leaders[self.space.grid.edge_cells[:, 1]], self.edge_space.sizes)
        return right

    def sides(self, block: CellBlock) -> tuple[Int[ndarray, "n rows"], Int[ndarray, "n rows"]]:
        """The block's places in a table that has a column for each side of the edges."""
        return block.dofs, (self._right_cells[block.dofs] == block.cells[:, None]).astype(int)

    def lift(self, incoming: Incoming | None) -> Lift | None:
        grid, lift = self.space.grid, None
        for pole in incoming.lifted if incoming is not None else ():
            inside = pole.cells[grid.neighbours]
            if not len(edges := np.flatnonzero((inside[:, 0] != inside[:, 1]) & (self.edge_space.sizes > 0))):
                continue
            lift = lift or Lift(np.zeros((self.n_dofs + 1, 2), complex), np.zeros((self.n_dofs + 1, 1), complex))
            nodes = nodes_for(grid, self.edge_space, edges)
            panels = Panels.whole(self.space.domain, edges, grid.neighbours[edges][inside[edges]], nodes)
            tested, (values, slopes) = Tested(panels, self.edge_space), traces_of([pole], panels)[..., None]
            lift.offsets[tested.dofs, inside[edges, 1:].astype(int)] += times(tested.unknowns, values)[..., 0]
            scatter_add(lift.load, tested.dofs, -times(tested.integrals, slopes) / panels.density[:, None, None])
        if lift is not None:
            for block in self.cell_blocks:
                block.add_product(lift.load, lift.offsets[self.sides(block)][..., None])
        return lift

    def coefficients(
        self, unknowns: Complex[ndarray, "dofs+1 m"], lifts: Sequence[Lift | None]
    ) -> Complex[ndarray, "m cells waves"]:
        waves = self.space.waves
        result = np.zeros((len(lifts), len(waves.k), waves.counts.max()), complex)

        def recover(columns: slice) -> None:
            share = np.ascontiguousarray(unknowns[:, columns])
            for block in self.cell_blocks:
                local = share[block.dofs]
                for column, lift in enumerate(lifts[columns]):
                    if lift is not None:
                        local[..., column] -= lift.offsets[self.sides(block)]
                own = block.coefficients(local)[:, : result.shape[2]]
                result[columns, block.cells, : own.shape[1]] = own.transpose(2, 0, 1)

        parallel_map(recover, self.shares(len(lifts)))
        return result
