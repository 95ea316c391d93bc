"""What can be said about a problem's modes before any is computed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._results.singularities import warn_if_ill_posed
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.sides.seams import Seams, seams_of, turns_of
from tvem_jax._spaces.sides.sections import sections_of
from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._geometry.weld import lowest_linked

_LEAST_QUALITY = 10  # that the default depth reaches
_MOST_GROWTH = 4  # unless a mode that deep would grow by more e-foldings across the domain
_MOST_IN_CELL = 2  # or across a cell
_STEEPEST = 0.5  # -Im s / Re s, up to which the default depth follows lossy media: a quality of 1
_BOX_STEEPNESS = 0.3  # and up to which the layers beyond an open box absorb
_IN_PHASE = 1e-12
_TURN_ROUNDING = 4 * np.finfo(float).eps  # of a Bloch vector times a period, relative to the largest such product
_ABOVE_ROUNDING = 16  # so that a turn that counts is known to a digit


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
    def _seams(self) -> Seams | None:
        return seams_of(self.setting.model, self.setting.domain.mesh)

    @cached_property
    def _turns(self) -> Complex[ndarray, " directions"]:
        return turns_of(self._seams, self.setting) if self._seams else np.empty(0, complex)

    @cached_property
    def _reduced_turns(self) -> Complex[ndarray, " directions"]:
        """Without whole turns."""
        return self._turns - 2 * np.pi * np.round(self._turns.real / (2 * np.pi))

    @cached_property
    def _turn_error(self) -> float:
        return float(_TURN_ROUNDING * np.abs(self._turns).max(initial=0))

    @cached_property
    def _out_of_phase(self) -> Bool[ndarray, " directions"]:
        """Where the field turns by more than rounding could account for."""
        return np.abs(self._reduced_turns) > _ABOVE_ROUNDING * max(self._turn_error, _TURN_ROUNDING)

    @cached_property
    def reduced_bloch(self) -> Complex[ndarray, " 2"]:
        """The Bloch vector from the nearest reciprocal lattice point, if that is within a radian per period."""
        if not (self._seams and self._out_of_phase.any()):
            return np.zeros(2, complex)
        return np.linalg.lstsq(as_xy(self._seams.shifts), self._reduced_turns)[0]

    @property
    def bloch_rounding(self) -> float:
        """The relative error of `reduced_bloch`, which is a difference of nearly equal numbers."""
        return self._turn_error / float(np.abs(self._reduced_turns).max()) if self._out_of_phase.any() else 0.0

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
    def _bodies(self) -> Int[ndarray, " cells"]:
        """For each cell, the first of those that it is joined to."""
        grid = self.setting.domain.grid
        across = [grid.neighbours[self._seams.pairs, 0]] if self._seams else []
        return lowest_linked(grid.n_cells, np.concatenate([grid.neighbours, *across]))

    @cached_property
    def constants(self) -> tuple[int, int]:
        """How many constant fields solve a closed problem at s = 0, and how many roots those are."""
        setting, grid, bodies = self.setting, self.setting.domain.grid, self._bodies
        if self.radiating:
            return 0, 0
        holding = np.logical_or(*(setting.model.edges_with(flag, setting.owner) for flag in ("essential", "constant")))
        if self._seams:
            holding[self._seams.pairs[self._out_of_phase[self._seams.directions]]] = True
        free = np.setdiff1d(bodies, bodies[grid.neighbours[holding]])
        # The equation holds s², and so the root is double unless a wall's coefficient holds s itself.
        undamped = np.setdiff1d(free, bodies[grid.neighbours[setting.model.edges_with("per_k", setting.owner) != 0]])
        return len(free), len(free) + len(undamped)

    @cached_property
    def long_wave(self) -> float:
        """The s at which a wave in the mean medium turns through one radian across the domain."""
        domain = self.setting.domain
        weights = domain.grid.areas / np.abs(domain.density)
        return float(np.average(np.abs(domain.k) ** 2, weights=weights) ** -0.5 / domain.grid.extent)

    @cached_property
    def lowest_bound(self) -> float:
        """About the most that the least |s| can be: the Rayleigh quotient of a plane wave with `reduced_bloch`.

        It is infinite unless the domain is in one piece, has only periodic sides and walls of fixed coefficients, and
        has a `reduced_bloch`.
        """
        model, domain, owner = self.setting.model, self.setting.domain, self.setting.owner
        grid, mass = domain.grid, abs((domain.k**2 / domain.density) @ domain.grid.areas)
        held = any(law.radiating or law.essential or law.per_k for law in model.conditions)
        if held or self._bodies.any() or not mass or np.abs(self._reduced_turns).max(initial=0) > 1:
            return np.inf
        walls = np.abs(model.edges_with("constant", owner) / domain.density[grid.neighbours[:, 0]]) @ grid.lengths
        slopes = np.linalg.norm(self.reduced_bloch) ** 2 * np.sum(grid.areas / np.abs(domain.density))
        return float(np.sqrt((walls + slopes) / mass))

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
