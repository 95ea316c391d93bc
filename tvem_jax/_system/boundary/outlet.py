"""What ports and the sides of an open box have in common."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.fields import Field, along, gradients_of, values_of
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.sides.modes import Modes
from tvem_jax._spaces.sides.sections import Section
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import round_up
from tvem_jax._system.blocks import times
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.incident.poles import traces_of
from tvem_jax._system.panels import Panels, Tested, nodes_for


class Leaving(NamedTuple):
    """One solution's field beyond a section."""

    panels: Panels
    traces: Complex[ndarray, "2 panels nodes"]  # the values and outward derivatives that the cells' waves should have
    amplitudes: Complex[ndarray, " modes"]  # of what the background does not account for
    reflection: float = 0.0


@dataclass(frozen=True, eq=False)
class Outlet:
    index: int
    section: Section
    modes: Modes
    tested: Tested

    @classmethod
    def of(cls, space: Space, edge_space: EdgeSpace, index: int, modes: Modes) -> Outlet:
        section, grid = space.sides.sections[index], space.grid
        turns = np.abs(modes.shapes.across).max(initial=0) * grid.lengths[section.edges].max() / 2
        nodes = max(nodes_for(grid, edge_space, section.edges), int(round_up(int(turns) + 14, 4)))
        return cls(index, section, modes, Tested(Panels.on_boundary(space.domain, section.edges, nodes), edge_space))

    def known(self, incoming: Incoming | None) -> Complex[ndarray, "2 panels nodes"]:
        """What the cells' waves hold besides the outgoing field: values, and outward derivatives."""
        panels = self.tested.panels
        if incoming is None:
            return np.zeros((2, *panels.points.shape), complex)
        traces = traces_of(incoming.radiated, panels) - traces_of(incoming.lifted, panels)
        if incoming.arrival and (field := incoming.arrival.backgrounds[self.index]):
            traces += _traces(field, panels)
        return traces

    def moments(self, values: Complex[ndarray, "panels nodes"]) -> Complex[ndarray, "panels moments"]:
        return times(self.tested.unknowns, values[..., None])[..., 0]

    def fluxes(self, slopes: Complex[ndarray, "panels nodes"]) -> Complex[ndarray, "panels moments"]:
        return times(self.tested.integrals, slopes[..., None])[..., 0] / self.tested.panels.density[:, None]

    @cached_property
    def _heights(self) -> Float[ndarray, "panels nodes"]:
        return (self.tested.panels.points / self.section.tangent).real

    @cached_property
    def shapes(self) -> Complex[ndarray, "panels nodes modes"]:
        return self.modes.shapes.profiles(self._heights.ravel())[0].T.reshape(*self._heights.shape, -1)

    @cached_property
    def _duals(self) -> Complex[ndarray, "panels nodes modes"]:
        if self.modes.duals is self.modes.shapes:
            return self.shapes
        return self.modes.duals.profiles(self._heights.ravel())[0].T.reshape(self.shapes.shape)

    @cached_property
    def analysis(self) -> Complex[ndarray, "panels moments modes"]:
        """Takes unknowns to the amplitudes of the modes, as far as these lie on the section."""
        return self.weighted(self._duals) / self.modes.norms

    def shares_of(self, field: Field) -> Complex[ndarray, "2 modes"]:
        """The amplitudes of a port's modes in a field's values, and in its outward derivatives."""
        panels = self.tested.panels
        weighted = _traces(field, panels) * panels.weights / panels.density[:, None]
        return np.tensordot(weighted, self._duals) / self.modes.norms

    def weighted(self, samples: Complex[ndarray, "panels nodes m"]) -> Complex[ndarray, "panels moments m"]:
        """The moments over the density."""
        return times(self.tested.integrals, samples) / self.tested.panels.density[:, None, None]


def _traces(field: Field, panels: Panels) -> Complex[ndarray, "2 panels nodes"]:
    return np.array([values_of(field, panels.points), along(gradients_of(field, panels.points), panels.normals)])
