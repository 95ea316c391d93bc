"""The terms of all periodic and straight radiating sides together."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.sides.planes import ReferencePlane, reference_plane
from tvem_jax._spaces.sides.seams import turns_of
from tvem_jax._spaces.space import Space
from tvem_jax._system.incident.incoming import Incoming

from .box import Box
from .outlet import Leaving, Outlet
from .port import Port
from .seam import Seam


class SideTerms:
    """Some have unknowns of their own, which are numbered from `first_free`."""

    def __init__(self, setting: Setting, space: Space, edge_space: EdgeSpace, first_free: int) -> None:
        self._domain, self.around, self.n_dofs = space.domain, space.sides.around(setting), first_free
        self.outlets = [Outlet.of(space, edge_space, index, modes) for index, modes in enumerate(self.around.modes)]
        self._exits: list[Port | Box] = [Port(outlet) for outlet in self.outlets if outlet.section.closed]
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
        """Whether the model has the same Bloch vector."""
        seams = self.around.sides.seams
        return seams is None or np.array_equal(turns_of(seams, Setting(model, self._domain)), self.around.turns)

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
