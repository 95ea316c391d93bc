"""The term of a section between walls or periodic sides: each mode's flux is iβ times its amplitude."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._spaces.sides.grazing import is_grazing
from tvem_jax._system.blocks import Block
from tvem_jax._system.incident.incoming import Incoming

from .outlet import Leaving, Outlet


class Port:
    """Nothing divides by β, so a cut-off or a Wood anomaly is like any other frequency.

    Grazing modes whose numbers are `idle` are absent from the solution, and are absorbed as if they left head-on.
    """

    def __init__(self, outlet: Outlet, idle: frozenset[int]) -> None:
        modes, self._along = outlet.modes, outlet.modes.shapes.along
        if idle:
            absorbed = is_grazing(modes) & np.isin(modes.numbers, list(idle))
            self._along = np.where(absorbed, np.abs(modes.shapes.stack.k).max(), self._along)
        self._outlet, self._used = outlet, outlet.tested.dofs >= 0
        self._dofs, self._analysis = outlet.tested.dofs[self._used], outlet.analysis[self._used]
        self._matrix = -1j * outlet.weighted(outlet.shapes)[self._used] * self._along @ self._analysis.T
        self.blocks = [Block(np.array([-1]), self._dofs[None], self._matrix[None], np.array([0]))]

    def add_load(self, load: Complex[ndarray, "dofs+1 1"], incoming: Incoming | None) -> None:
        values, slopes = self._outlet.known(incoming)
        load[self._dofs, 0] += self._matrix @ self._outlet.moments(values)[self._used]
        load[self._dofs, 0] += self._outlet.fluxes(slopes)[self._used]

    def leaving(self, unknowns: Complex[ndarray, " dofs+1"], incoming: Incoming | None) -> dict[int, Leaving]:
        outlet, known = self._outlet, self._outlet.known(incoming)
        amplitudes = (unknowns[self._dofs] - outlet.moments(known[0])[self._used]) @ self._analysis
        traces = [outlet.shapes @ own for own in (amplitudes, 1j * self._along * amplitudes)]
        return {outlet.index: Leaving(outlet.tested.panels, known + traces, amplitudes)}
