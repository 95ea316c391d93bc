"""What can be said about a problem's modes before any is computed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._results.singularities import warn_if_ill_posed
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.sides.seams import seams_of, turns_of
from tvem_jax._spaces.sides.sections import sections_of
from tvem_jax.mesh._geometry.weld import lowest_linked

_LEAST_QUALITY = 10  # that the default depth reaches
_MOST_GROWTH = 4  # unless a mode that deep would grow by more e-foldings across the domain
_MOST_IN_CELL = 2  # or across a cell
_STEEPEST = 0.5  # -Im s / Re s, up to which the default depth follows lossy media: a quality of 1
_BOX_STEEPNESS = 0.3  # and up to which the layers beyond an open box absorb
_IN_PHASE = 1e-12


@dataclass(frozen=True, eq=False)
class Character:
    """The setting must be `stitched`, and have no sources."""

    setting: Setting

    @cached_property
    def radiating(self) -> bool:
        return any(law.radiating for law in self.setting.model.conditions)

    @cached_property
    def ill_posed(self) -> bool:
        """Then refinement is pointless. It warns when it is first asked."""
        return warn_if_ill_posed(self.setting.model, self.setting.domain)

    @cached_property
    def boxed(self) -> bool:
        return any(not section.closed for section in sections_of(self.setting))

    @cached_property
    def _turns(self) -> Complex[ndarray, " directions"]:
        seams = seams_of(self.setting.model, self.setting.domain.mesh)
        return turns_of(seams, self.setting) if seams else np.empty(0, complex)

    @cached_property
    def _walls(self) -> Complex[ndarray, " n"]:
        """Both parts of each condition's coefficient."""
        return np.array([(law.constant, law.per_k) for law in self.setting.model.conditions], complex).ravel()

    @cached_property
    def active(self) -> bool:
        """Whether modes may grow in time."""
        domain = self.setting.domain
        gain = (domain.k**2 / domain.density).imag < -1e-14 * np.abs(domain.k**2 / domain.density)
        return bool(
            gain.any() or domain.density.real.min() <= 0 or self._walls.imag.max() > 0 or self._turns.imag.any()
        )

    @cached_property
    def lossless(self) -> bool:
        """Whether all modes are real."""
        return not (self.radiating or self.active or self.setting.domain.lossy.any() or self._walls.imag.any())

    @cached_property
    def real(self) -> bool:
        """Whether their fields can be made real too."""
        return self.lossless and bool(np.abs(np.sin(self._turns)).max(initial=0) < _IN_PHASE)

    @cached_property
    def constants(self) -> tuple[int, int]:
        """How many constant fields solve a closed problem at s = 0, and how many roots those are."""
        setting, grid = self.setting, self.setting.domain.grid
        if self.radiating:
            return 0, 0
        links, held = (
            [grid.neighbours],
            [setting.model.edges_with(flag, setting.owner) for flag in ("essential", "constant")],
        )
        holding = (held[0] != 0) | (held[1] != 0)
        if seams := seams_of(setting.model, setting.domain.mesh):
            links.append(grid.neighbours[seams.pairs, 0])
            holding[seams.pairs[np.abs(np.exp(1j * self._turns) - 1)[seams.directions] > _IN_PHASE]] = True
        bodies = lowest_linked(grid.n_cells, np.concatenate(links))
        free = np.setdiff1d(bodies, bodies[grid.neighbours[holding]])
        # The equation holds s², and so the root is double unless a wall's coefficient holds s itself.
        undamped = np.setdiff1d(free, bodies[grid.neighbours[setting.model.edges_with("per_k", setting.owner) != 0]])
        return len(free), len(free) + len(undamped)

    @cached_property
    def crowding(self) -> float:
        """By Weyl's law, about this many modes times s² lie below s."""
        domain = self.setting.domain
        return float((domain.k**2).real.clip(0) @ domain.grid.areas / (4 * np.pi))

    def deepest(self, low: float) -> float:
        return _BOX_STEEPNESS * low if self.boxed else np.inf

    def default_depth(self, low: float, high: float) -> float:
        domain = self.setting.domain
        if self.lossless:
            return 0.0
        k, grid = np.abs(domain.k), domain.grid
        depth = min(high / (2 * _LEAST_QUALITY), _MOST_GROWTH / (k.min() * grid.extent), self.deepest(low))
        # s² is a ratio of two integrals, so its phase lies between those of their integrands. A metal's say nothing.
        phase = np.angle(domain.k**2 / domain.density).max() + np.angle(domain.density).max()
        if not self.radiating and phase < np.pi / 2:
            depth = max(depth, 1.05 * high * min(np.tan(phase / 2), _STEEPEST))
        return float(min(depth, _MOST_IN_CELL / np.max(k * grid.radii)))
