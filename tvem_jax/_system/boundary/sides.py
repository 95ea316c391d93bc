"""The terms of all periodic and straight radiating sides together."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, GuidedMode, PlaneWave, PointSource
from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.sides.grazing import uncoupled_numbers
from tvem_jax._spaces.sides.planes import ReferencePlane, reference_plane
from tvem_jax._spaces.sides.seams import turns_of
from tvem_jax._spaces.space import Space
from tvem_jax._system.incident.incoming import Incoming

from .box import Box
from .outlet import Leaving, Outlet
from .port import Port
from .seam import Seam

_CONSTANT = Field(lambda x: np.ones(len(x)), np.zeros_like)
_ABSENT = 1e-12  # of the largest amplitude


class SideTerms:
    """Some have unknowns of their own, which are numbered from `first_free`."""

    def __init__(self, setting: Setting, space: Space, edge_space: EdgeSpace, first_free: int) -> None:
        self._domain, self.around, self.n_dofs = space.domain, space.sides.around(setting), first_free
        self.outlets = [Outlet.of(space, edge_space, index, modes) for index, modes in enumerate(self.around.modes)]
        self.idle = self._idle_in(setting)
        self._exits: list[Port | Box] = [Port(outlet, self.idle) for outlet in self.outlets if outlet.section.closed]
        self.fixed: Int[ndarray, " n"] = np.empty(0, int)
        if layers := space.sides.layers:
            box = Box(space, layers, [outlet for outlet in self.outlets if not outlet.section.closed], self.n_dofs)
            self._exits.append(box)
            self.n_dofs, self.fixed = box.n_dofs, box.fixed
        self._terms: list[Port | Box | Seam] = [*self._exits]
        if seams := space.sides.seams:
            self._terms.append(seam := Seam(space, edge_space, seams, self.around.turns, self.n_dofs))
            self.n_dofs = seam.n_dofs
        self.blocks = [block for term in self._terms for block in term.blocks]

    def serves(self, model: Model) -> bool:
        """Whether the model has the same Bloch vector, and leaves the same grazing modes idle."""
        seams, setting = self.around.sides.seams, Setting(model, self._domain)
        if seams and not np.array_equal(turns_of(seams, setting), self.around.turns):
            return False
        return self._idle_in(setting) == self.idle

    def _idle_in(self, setting: Setting) -> frozenset[int]:
        """The numbers of the grazing modes that neither the structure, nor the incident field or the data excite."""
        source, with_data = setting.model.incident, not all(law.silent for law in setting.model.conditions)
        # With nothing to drive it, a problem is solved for its resonances, or for sources that are yet to come.
        if isinstance(source, PointSource) or not (source or with_data) or not self.around.sides.absorbs_idle:
            return frozenset()
        if not (idle := uncoupled_numbers(setting, self.around)):
            return idle
        if isinstance(source, PlaneWave | GuidedMode):
            idle -= {source.number if isinstance(source, GuidedMode) else 0}
        elif isinstance(source, Field):
            idle -= self._numbers_in(source)
        # Where the problem separates, each wall's data is a constant.
        return idle - self._numbers_in(_CONSTANT) if with_data else idle

    def _numbers_in(self, field: Field) -> set[int]:
        """Of the modes that it holds at some port, by more than the error of the quadrature."""
        numbers = np.concatenate([outlet.modes.numbers for outlet in self.outlets])
        values, slopes = np.abs(np.hstack([outlet.shares_of(field) for outlet in self.outlets]))
        sizes = values + slopes / np.abs(self._domain.k).max()
        return set(numbers[sizes > _ABSENT * sizes.max()].tolist())

    def reference_planes(self, model: Model, parts: Int[ndarray, " cells"] | None = None) -> list[ReferencePlane]:
        """For each section. Cells of different `parts` count as different media."""
        setting = Setting(model, self._domain, parts)
        return [reference_plane(setting, outlet.section, outlet.modes) for outlet in self.outlets]

    def add_load(self, load: Complex[ndarray, " dofs+1"], incoming: Incoming | None) -> None:
        for term in self._terms:
            term.add_load(own := np.zeros((len(load), 1), complex), incoming)
            load += own[:, 0]

    def leaving(self, unknowns: Complex[ndarray, " dofs+1"], incoming: Incoming | None) -> list[Leaving]:
        """For each section."""
        found = {index: own for term in self._exits for index, own in term.leaving(unknowns, incoming).items()}
        return [found[outlet.index] for outlet in self.outlets]
