"""Search one stretch of the band: choose its width, and refine until its modes meet the tolerance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.sides import for_factors
from tvem_jax._spaces.space import Space, space_of, truncation_errors
from tvem_jax._studies.tolerance.steps import Steps
from tvem_jax._support.errors import InputError
from tvem_jax._support.progress import Status
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.eigen.arnoldi import Eigenpairs
from tvem_jax._system.eigen.finding import in_closed, near_poles
from tvem_jax._system.eigen.locator import located
from tvem_jax._system.eigen.matrices import Matrices
from tvem_jax._system.eigen.tile import Tile

from .character import Character
from .fields import Basis, Mode

OVERLAP = 0.04  # of a tile's half-width: how far it is searched beyond its sides
_MOST_TURN = 2.0  # radians, through which the waves turn across half of a tile
_DEEPEST_TURN = 8.0
_MOST_MODES, _MOST_POLES = 30, 14  # in a tile of a closed and of an open problem
_CLEARANCE = 0.15  # of the half-width, between an open problem's tile and the outline on which it is sampled
_OF_TOLERANCE = 0.01  # for the series and the eigensolver
_FINEST = 1e-13  # tolerance of those, which is also theirs at a fixed degree
_OF_MISFIT, _OF_ROUNDING, _OF_REFLECTION = 1.0, 3e-15, 1.5  # fitted on closed forms
_SETTLED = 1e-5  # the error from which refinement leaves the poles where they are


class Findings(NamedTuple):
    modes: list[Mode]
    missed: list[complex]  # places where the matrix seems singular, but no mode was found
    reason: str = ""  # why the tolerance was not met


@dataclass(eq=False)
class Column:
    """Its space is made for the factor `unit`, and inside it factors are in that unit."""

    character: Character
    options: Options
    unit: float
    once: bool = False  # whether refinement is pointless

    def __post_init__(self) -> None:
        setting, options = self.character.setting, self.options
        self._model: Model = setting.model.scaled(self.unit)
        domain = replace(setting.domain, k=setting.domain.k * self.unit)
        self._steps = Steps(self._model, domain, options) if options.degree is None else None
        self._space = self._steps.space if self._steps else space_of(self._model, options)
        self._tol = max(_OF_TOLERANCE * (options.goal or 0), _FINEST)
        self._poles: Complex[ndarray, " n"] | None = None

    @property
    def _span(self) -> float:
        waves = self._space.waves
        return float(np.max(np.abs(waves.k) * waves.radii * waves.lit))

    def width(self, height: float) -> float:
        """The most that a tile of this height should have."""
        if height * self._span / self.unit > _DEEPEST_TURN:
            raise InputError(
                f"depth is too large: the waves would grow by exp({height * self._span / self.unit:.3g}) within a cell. "
                "Give a smaller depth, or a mesh with smaller cells."
            )
        most = _MOST_POLES if self.character.radiating else _MOST_MODES
        by_count = self.unit - np.sqrt(max(0, self.unit**2 - most / max(self.character.crowding, 1e-300)))
        return max(min(2 * _MOST_TURN * self.unit / self._span, by_count), height)

    def search(self, tile: Tile, status: Status) -> Findings | None:
        """None if the tile holds too many modes."""
        steps, tile, best = self._steps, tile.over(self.unit), None
        while True:
            stretch = f"modes from {tile.low * self.unit:.6g} to {tile.high * self.unit:.6g}"
            status.text = f"{steps.progress}; {stretch}" if steps else f"tvem: {stretch}"
            with serial_blas():
                if (attempt := self._attempt(steps.space if steps else self._space, tile)) is None:
                    return None
            findings, errors, floor = attempt
            if steps is None or self.once:
                return findings
            best = findings if steps.record(errors) or best is None else best
            if not steps.advance(floor):
                return best._replace(reason=steps.reason)

    def _attempt(self, space: Space, tile: Tile) -> tuple[Findings, Float[ndarray, " cells"], float] | None:
        """Also each cell's share of the largest error, and the part of that which is rounding."""
        wanted = tile.grown(OVERLAP * tile.half, OVERLAP * tile.half * (not self.character.lossless))
        sampled = tile.grown(*[_CLEARANCE * tile.half] * 2) if self.character.radiating else wanted
        if space.sides.sections:
            setting = Setting(self._model, space.domain)
            space = replace(
                space,
                sides=for_factors(space.sides, setting, space.waves, truncation_errors(space.waves), wanted.corners),
            )
        error = max(self._tol * min(1, (self._span * tile.low) ** 2), 1e-16)
        matrices = Matrices(self._model, space, sampled.window(self._span, error), self.options)
        if (found := self._eigenpairs(matrices, wanted, sampled)) is None:
            return None
        (values, vectors), missed = found
        kept = wanted.holds(values, OVERLAP * tile.half)
        values, vectors = values[kept], vectors[:, kept]
        shares, floors = self._errors(matrices, values, vectors, error)
        estimates = np.hypot(np.linalg.norm(shares, axis=0), floors)
        self._poles = self._poles if estimates.max(initial=0) < _SETTLED else None

        basis = Basis(self._model, space, matrices.edges, matrices.first_free, self.unit, self.options)
        rows = zip(values.tolist(), estimates.tolist(), matrices.coefficients(vectors), vectors.T.copy(), strict=True)
        modes = [Mode(s * self.unit, estimate, basis, *field) for s, estimate, *field in rows]
        # Nothing can be done for a mode that is mostly rounding, and it must not hide the others.
        steering = floors < estimates / 2
        worst = shares[:, steering].max(axis=1, initial=0)
        worst *= np.linalg.norm(shares[:, steering], axis=0).max(initial=0) / np.linalg.norm(worst).clip(1e-300)
        errors = space.shown.gathered(space.waves.compounds.evened(worst**2) ** 0.5 if space.waves.compounds else worst)
        return Findings(modes, [s * self.unit for s in missed]), errors, 0.0

    def _eigenpairs(self, matrices: Matrices, wanted: Tile, sampled: Tile) -> tuple[Eigenpairs, list[complex]] | None:
        if not self.character.radiating:
            expected = self.character.crowding * self.unit**2 * (wanted.high**2 - wanted.low**2)
            found = in_closed(matrices, wanted, self._tol, expected)
            return None if found is None else (found, [])
        if self._poles is None and (poles := located(matrices.factorised, sampled)) is not None:
            self._poles = poles[wanted.holds(poles)]
        return None if self._poles is None else near_poles(matrices, sampled, self._poles, self._tol)

    def _errors(
        self,
        matrices: Matrices,
        values: Complex[ndarray, " m"],
        vectors: Complex[ndarray, "dofs+1 m"],
        of_series: float,
    ) -> tuple[Float[ndarray, "cells m"], Float[ndarray, " m"]]:
        """The cells' shares in the relative errors of the values, and what rounding and the series add."""
        space, sizes = matrices.space, np.abs(values).clip(1e-100)
        grid, waves = space.grid, space.waves
        k = np.abs(waves.k)
        # A mode that grows on its way out is sensitive where it is large, and so is one that hardly varies.
        growth = np.exp(np.max(-np.outer(np.unique(waves.k), values).imag, axis=0, initial=0) * grid.extent)
        shares = _OF_MISFIT * matrices.errors(values, vectors) / np.minimum(1, k.max() * grid.extent * sizes)
        if layers := space.sides.layers:
            shares = np.hypot(shares, _OF_REFLECTION * layers.reflection / np.sqrt(grid.n_cells))
        stiffness = np.average(waves.stiffness / (k**2 * grid.radii), weights=grid.areas * waves.lit)
        floors = 1e-15 + (_OF_ROUNDING * stiffness + of_series / self._span**2) / sizes**2
        return shares * growth, floors * growth
