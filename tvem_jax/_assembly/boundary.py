"""The boundary conditions' share of the matrix and of the load."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from .._polynomials import legendre_analysis
from .._problem.conditions import Condition
from .._problem.fields import values_of
from .._problem.problem import Problem, condition_of_edges
from .._ragged import scatter_add
from .._spaces.edges import EdgeSpace
from .._spaces.space import Space
from .blocks import Block, times
from .incident import Incoming
from .panels import Panels, Tested, graded_rule, nodes_for
from .radiation import Radiation

_ROUGH = 1e-6  # data whose Legendre series ends above this share of its size gets a graded rule


class Boundary:
    """Serves every problem with the same kinds of condition, whatever their data."""

    def __init__(self, problem: Problem, space: Space, edge_space: EdgeSpace) -> None:
        grid, conditions = space.grid, problem._conditions
        self.owner = condition_of_edges(space.domain.mesh, problem.boundary)
        self.parts: dict[int, Tested] = {}
        self.radiation: Radiation | None = None
        radiating = [index for index, condition in enumerate(conditions) if condition._nonlocal]
        if radiating:
            self.radiation = Radiation(space, edge_space, np.flatnonzero(np.isin(self.owner, radiating)))
            self.parts[radiating[0]] = self.radiation.tested
        for index in range(len(conditions)):
            if index not in radiating and len(edges := np.flatnonzero(self.owner == index)):
                panels = Panels.on_boundary(space.domain, edges, nodes_for(grid, edge_space, edges))
                self.parts[index] = Tested(panels, edge_space)
        opened = [part.panels.cells for index, part in self.parts.items() if conditions[index]._open]
        self.open_cells: Int[ndarray, " n"] = np.concatenate([np.empty(0, dtype=int), *opened])
        self._conditions = conditions

    def fixed(self, n_dofs: int) -> Bool[ndarray, " dofs+1"]:
        """The unknowns that essential conditions give, and the spare one."""
        fixed = np.arange(n_dofs + 1) == n_dofs
        for index, part in self.parts.items():
            fixed[part.dofs] |= self._conditions[index]._essential
        return fixed

    def blocks(self) -> Iterator[Block]:
        for index, part in self.parts.items():
            if (block := robin_block(self._conditions[index], part)) is not None:
                yield block
        if self.radiation is not None:
            yield self.radiation.block

    def add_loads(
        self, loads: Complex[ndarray, "dofs+1 m"], problems: Sequence[Problem], incoming: Sequence[Incoming | None]
    ) -> None:
        """Add each problem's column. The rows of fixed unknowns get their values."""
        for index, part in self.parts.items():
            add_data(loads, part, [problem._conditions[index] for problem in problems], incoming)
        if self.radiation is not None:
            for column, wave in zip(loads.T, incoming, strict=True):
                if wave is not None and wave.lifted is None:
                    flux = self.radiation.flux(self.incident_on_circle(wave))
                    column[self.radiation.dofs] -= flux / self.radiation.density
        loads[-1] = 0

    def incident_on_circle(self, incoming: Incoming | None) -> Complex[ndarray, " dofs"]:
        """What the unknowns on the radiating circle hold besides the scattered field."""
        assert self.radiation is not None
        tested = self.radiation.tested
        unknowns = np.zeros((tested.space.n_dofs + 1, 1), complex)
        if incoming is not None and incoming.lifted is None:
            values = values_of(incoming.field, tested.panels.points)
            scatter_add(unknowns, tested.dofs, times(tested.unknowns, values[..., None]))
        return unknowns[self.radiation.dofs, 0]


def robin_block(condition: Condition, part: Tested) -> Block | None:
    panels = part.panels
    coefficients = condition._coefficient(panels.k) / panels.density
    if not coefficients.any():
        return None
    matrices = coefficients[:, None, None] * (part.integrals @ part.functions)
    return Block(panels.cells, part.dofs, matrices, np.arange(len(matrices)))


def data_on(panels: Panels, condition: Condition, incoming: Incoming | None) -> Complex[ndarray, "panels nodes"]:
    """The condition's right-hand side, for the field that the cells' waves stand for."""
    data = condition._samples(panels)
    if incoming is None:
        return data
    if incoming.lifted is None:
        return data + condition._trace_of(incoming.field, panels) if condition._open else data
    lifted = incoming.lifted[panels.cells, None]
    return data - lifted * condition._trace_of(incoming.field, panels) if lifted.any() and not condition._open else data


def add_data(
    loads: Complex[ndarray, "dofs+1 m"],
    part: Tested,
    conditions: Sequence[Condition],
    incoming: Sequence[Incoming | None],
    smooth: bool = False,
) -> None:
    panels = part.panels
    data = np.stack([data_on(panels, *pair) for pair in zip(conditions, incoming, strict=True)], axis=-1)
    if not smooth:
        nodes = data.shape[1]
        tails = np.abs(times(legendre_analysis(nodes, nodes)[:, -2:].T, data)).max(axis=1)
        rough = tails > _ROUGH * np.abs(data).max(axis=(0, 1))
        for column in np.flatnonzero(rough.any(axis=0)).tolist():
            finer = Tested(panels.only(rough[:, column], graded_rule(nodes)), part.space)
            own = np.zeros((len(loads), 1), complex)
            add_data(own, finer, [conditions[column]], [incoming[column]], smooth=True)
            loads[:, column] += own[:, 0]
        data *= ~rough[:, None]
    if conditions[0]._essential:
        scatter_add(loads, part.dofs, times(part.unknowns, data))
    else:
        scatter_add(loads, part.dofs, times(part.integrals, data) / panels.density[:, None, None])
