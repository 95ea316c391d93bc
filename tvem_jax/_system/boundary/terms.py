"""The boundary conditions' share of the matrix and of the load."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Complex
from numpy import ndarray

from tvem_jax._problem.law import Law
from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import Block, times
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.panels import Panels, Tested, nodes_for

from .data import CIRCLE_TRACE, BoundaryData
from .radiation import Outgoing, Radiation
from .sides import SideTerms

_SCANNED = 8000  # points at which each condition's data is searched for peaks and jumps


class Boundary:
    """Serves every problem with the same kinds of condition, whatever their data."""

    def __init__(self, model: Model, space: Space, edge_space: EdgeSpace, first_free: int) -> None:
        """Some terms have unknowns of their own, which are numbered from `first_free`."""
        grid, conditions = space.grid, model.conditions
        setting = Setting(model, space.domain)
        self.owner, self.sides = setting.owner, SideTerms(setting, space, edge_space, first_free)
        self.parts: dict[int, Tested] = {}
        self.radiation: Radiation | None = None
        radiating = [index for index, condition in enumerate(conditions) if condition.radiating]
        if radiating and not space.sides.sections:
            self.radiation = Radiation(space, edge_space, np.flatnonzero(np.isin(self.owner, radiating)))
            self.parts[radiating[0]] = self.radiation.tested
        for index in range(len(conditions)):
            local = not (conditions[index].radiating or conditions[index].periodic)
            if local and len(edges := np.flatnonzero((self.owner == index) & (edge_space.sizes > 0))):
                panels = Panels.on_boundary(space.domain, edges, nodes_for(grid, edge_space, edges))
                self.parts[index] = Tested(panels, edge_space)
        self._data = {index: BoundaryData(part.panels, _SCANNED) for index, part in self.parts.items()}
        self._radiating = radiating
        self._conditions, self._k_beside = conditions, space.domain.k[grid.neighbours[:, 0]]

    def fixed(self) -> Bool[ndarray, " dofs+1"]:
        """The unknowns that essential conditions give, and the spare one."""
        fixed = np.zeros(self.sides.n_dofs + 1, bool)
        fixed[-1] = fixed[self.sides.fixed] = True
        for index, part in self.parts.items():
            fixed[part.dofs] |= self._conditions[index].essential
        return fixed

    def blocks(self) -> Iterator[Block]:
        for index, part in self.parts.items():
            if (block := robin_block(self._conditions[index], part)) is not None:
                yield block
        if self.radiation is not None:
            yield self.radiation.block
        yield from self.sides.blocks

    def add_loads(
        self, loads: Complex[ndarray, "dofs+1 m"], models: Sequence[Model], incoming: Sequence[Incoming | None]
    ) -> None:
        """Add each problem's column. The rows of fixed unknowns get their values."""
        for index, part in self.parts.items():
            conditions = [model.conditions[index] for model in models]
            data = np.stack(list(map(self._data[index].of, conditions, incoming)), axis=-1)
            if conditions[0].essential:
                scatter_add(loads, part.dofs, times(part.unknowns, data))
            else:
                scatter_add(loads, part.dofs, times(part.integrals, data) / part.panels.density[:, None, None])
        if self.radiation is not None:
            for column, wave in zip(loads.T, incoming, strict=True):
                if wave is not None:
                    flux = self.radiation.flux(self.incident_on_circle(wave))
                    column[self.radiation.dofs] -= flux / self.radiation.density
        for column, wave in zip(loads.T, incoming, strict=True):
            self.sides.add_load(column, wave)
        loads[-1] = 0

    def walls(self, model: Model, incoming: Incoming | None) -> Complex[ndarray, " edges"]:
        """The coefficient of each edge's condition, where that holds for the total field and has no data; else NaN."""
        walls = np.full(len(self.owner), np.nan, complex)
        for index, condition in enumerate(model.conditions):
            exempt = incoming is not None and (incoming.exempt_field(condition) or incoming.exempt_poles(condition))
            if condition.silent and not (exempt or condition.radiating or condition.periodic):
                edges = np.flatnonzero(self.owner == index)
                walls[edges] = condition.coefficient(self._k_beside[edges])
        return walls

    def outgoing(self, unknowns: Complex[ndarray, " dofs+1"], incoming: Incoming | None) -> Outgoing | None:
        """The field beyond a radiating circle."""
        if (radiation := self.radiation) is None:
            return None
        return Outgoing(
            radiation.exterior, radiation.modes(unknowns[radiation.dofs] - self.incident_on_circle(incoming))
        )

    def incident_on_circle(self, incoming: Incoming | None) -> Complex[ndarray, " dofs"]:
        """What the unknowns on the radiating circle hold besides the scattered field."""
        assert self.radiation is not None
        tested = self.radiation.tested
        unknowns = np.zeros((tested.space.n_dofs + 1, 1), complex)
        values = self._data[self._radiating[0]].of(CIRCLE_TRACE, incoming)
        scatter_add(unknowns, tested.dofs, times(tested.unknowns, values[..., None]))
        return unknowns[self.radiation.dofs, 0]


def robin_block(condition: Law, part: Tested) -> Block | None:
    panels = part.panels
    coefficients = condition.coefficient(panels.k) / panels.density
    if not coefficients.any():
        return None
    matrices = coefficients[:, None, None] * (part.integrals @ part.functions)
    return Block(panels.cells, part.dofs, matrices, np.arange(len(matrices)))
