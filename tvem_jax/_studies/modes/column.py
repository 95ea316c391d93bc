"""Search one stretch of the band: choose its width, and refine until its modes meet the tolerance."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.sides import for_factors
from tvem_jax._spaces.space import Space, space_of, truncation_errors
from tvem_jax._studies.tolerance.steps import Steps
from tvem_jax._support.budget import hold_arrays
from tvem_jax._support.errors import AccuracyWarning, InputError, TooLargeError, warn
from tvem_jax._support.progress import Status
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.eigen.arnoldi import Eigenpairs
from tvem_jax._system.eigen.errors import first_order, floors, second_order
from tvem_jax._system.eigen.finding import in_closed, near_poles
from tvem_jax._system.eigen.locator import located
from tvem_jax._system.eigen.matrices import Matrices
from tvem_jax._system.eigen.memory import check_traces
from tvem_jax._system.eigen.tile import Tile

from .aims import Aims, aims_for
from .character import Character
from .fields import Basis, Mode

OVERLAP = 0.04  # of a tile's half-width: how far it is searched beyond its sides
_MOST_TURN = 2.0  # radians, through which the waves turn across half of a tile
_DEEPEST_TURN = 8.0
_MOST_MODES, _MOST_POLES = 30, 14  # in a tile of a closed and of an open problem
_CLEARANCE = 0.15  # of the half-width, between an open problem's tile and the outline on which it is sampled


class Findings(NamedTuple):
    modes: list[Mode]
    missed: list[complex]  # places where the matrix seems singular, but no mode was found
    reason: str = ""  # why the tolerance was not met


class _Attempt(NamedTuple):
    findings: Findings
    errors: Float[ndarray, " cells"]  # as refinement wants them
    truncation: float  # the largest error that the series cause


class Column:
    """Its space is made for the factor `unit`, and inside it factors are in that unit.

    With `fields`, the tolerance is for those, also where the values could do with far rougher ones.
    Values within `hidden` of 0 are mostly rounding, and do not steer the refinement.
    """

    def __init__(
        self, character: Character, options: Options, unit: float, *, fields: bool = False, hidden: float = 0
    ) -> None:
        self._character, self._options, self._unit, self._hidden = character, options, unit, hidden
        self._model = character.setting.model.scaled(unit)
        domain = character.setting.domain.scaled(unit)
        self._aims: Aims = aims_for(options, domain, squared=character.lossless and not fields, fields=fields)
        self._steps = Steps(self._model, domain, replace(options, tol=self._aims.space)) if options.goal else None
        self._space = self._steps.space if self._steps else space_of(self._model, options)
        self._known: Complex[ndarray, " n"] | None = None  # the last values, if refinement will not move them far

    def width(self, height: float) -> float:
        """The most that a tile of this height should have."""
        span, unit, character = self._space.waves.span / self._unit, self._unit, self._character
        if height * span > _DEEPEST_TURN:
            raise InputError(
                f"depth is too large: the waves would grow by exp({height * span:.3g}) within a cell. "
                "Give a smaller depth, or a mesh with smaller cells."
            )
        most = _MOST_POLES if character.radiating else _MOST_MODES
        by_count = unit - np.sqrt(max(0, unit**2 - most / max(character.crowding, 1e-300)))
        return max(min(2 * _MOST_TURN / span, by_count), height)

    def search(self, tile: Tile, status: Status) -> Findings | None:
        """None if the tile holds too many modes."""
        steps, best, stretch = self._steps, None, f"modes from {tile.low:.6g} to {tile.high:.6g}"
        while True:
            status.text = f"{steps.progress}; {stretch}" if steps else f"tvem: {stretch}"
            try:
                with serial_blas():
                    attempt = self._attempt(steps.space if steps else self._space, tile)
            except TooLargeError as error:
                if best is None:
                    raise
                return best._replace(reason=f"the next step is too large: {error}")
            if attempt is None:
                return None
            if (longer := self._aims.after(attempt.truncation)) is not None:
                self._aims = longer
                continue
            if steps is None or self._character.ill_posed:
                return attempt.findings
            best = attempt.findings if steps.record(attempt.errors) or best is None else best
            if not steps.advance():
                return best._replace(reason=steps.reason)

    def _attempt(self, space: Space, given: Tile) -> _Attempt | None:
        character, tile = self._character, given.over(self._unit)
        wanted = tile.grown(OVERLAP * tile.half, OVERLAP * tile.half * (not character.lossless))
        sampled = tile.grown(*[_CLEARANCE * tile.half] * 2) if character.radiating else wanted
        if space.sides.sections:
            beside = Setting(self._model, space.domain), space.waves, truncation_errors(space.waves)
            space = replace(space, sides=for_factors(space.sides, *beside, wanted.corners))
        window = sampled.window(space.waves.span, self._aims.of_series(space.waves.span * tile.low))
        around = abs(wanted.corners[0] - wanted.centre) / wanted.half  # Arnoldi's circle is wider than a deep tile
        matrices = Matrices(self._model, space, window, self._options, around * self._expected(wanted))
        if (searched := self._eigenpairs(matrices, wanted, sampled)) is None:
            return None
        found = searched[0].only(np.argsort(searched[0].values.real))
        check_traces(matrices.footprint, window, len(found.values))
        values, shares, powers = self._judged(matrices, found, tile)
        rounding, truncation = floors(matrices, values)
        of_space = np.linalg.norm(shares, axis=0) ** powers
        estimates, kept = of_space + rounding + truncation, wanted.holds(values, OVERLAP * tile.half)
        settled = np.max(estimates * np.abs(values), initial=0) < OVERLAP * tile.half / 2 and not searched[1]
        self._known = values if settled else None

        finer = (
            partial(_for_fields, character, self._options, self._unit, given, self._hidden)
            if self._aims.rough_fields
            else None
        )
        basis = Basis(self._model, space, matrices.edges, matrices.first_free, self._unit, self._options, finer)
        fields = matrices.coefficients(found.vectors), found.vectors.T.copy()
        hold_arrays(fields)
        modes = [
            Mode(complex(values[own] * self._unit), float(estimates[own]), basis, *(part[own] for part in fields))
            for own in np.flatnonzero(kept)
        ]
        # Nothing can be done for a mode that is mostly rounding, and it must not hide the others.
        kept &= ~self._roots(values, tile)
        errors = _worst(space, shares[:, kept & (of_space > rounding)]) * self._aims.gain
        findings = Findings(modes, [s * self._unit for s in searched[1]])
        return _Attempt(findings, errors, truncation[kept & (truncation > rounding)].max(initial=0))

    def _expected(self, tile: Tile) -> float:
        """About how many modes are sought at once. Those of an open problem come one by one."""
        character = self._character
        return 0 if character.radiating else character.crowding * self._unit**2 * (tile.high**2 - tile.low**2)

    def _eigenpairs(self, matrices: Matrices, wanted: Tile, sampled: Tile) -> tuple[Eigenpairs, list[complex]] | None:
        if not self._character.radiating:
            found = in_closed(matrices, wanted, self._aims.residual, self._expected(wanted))
            return None if found is None else (found, [])
        if self._known is not None:
            found, missed = near_poles(matrices, sampled, self._known, self._aims.residual)
            if not missed and len(found.values) == len(self._known):
                return found, []
        poles = located(matrices.factorised, sampled)
        return None if poles is None else near_poles(matrices, sampled, poles[wanted.nears(poles)], self._aims.residual)

    def _roots(self, values: Complex[ndarray, " m"], tile: Tile) -> ndarray:
        """Which of the values stand for fields that are constant, or nearly."""
        constant = np.argsort(np.argsort(np.abs(values))) < (0 if tile.low else self._character.constants[1])
        return constant | (np.abs(values) * self._unit < self._hidden)

    def _judged(
        self, matrices: Matrices, found: Eigenpairs, tile: Tile
    ) -> tuple[Complex[ndarray, " m"], Float[ndarray, "cells m"], Float[ndarray, " m"]]:
        """The best values, and the cells' shares of their errors. The estimates are the shares' norms to a power."""
        values, count = found.values.copy(), len(found.values)
        sound = (values.real > 10 * np.abs(values.imag)) & ~self._roots(values, tile) & self._aims.squared
        shares, better = np.zeros((matrices.space.grid.n_cells, count)), None
        if sound.any() and (better := second_order(matrices, found.only(sound))):
            values[sound], shares[:, sound] = better
        rest = ~sound if better else np.ones(count, bool)
        shares[:, rest] = first_order(matrices, found.only(rest)).shares
        return values, shares, 2.0 - rest


def _worst(space: Space, shares: Float[ndarray, "cells m"]) -> Float[ndarray, " shown"]:
    """Each cell's largest share, scaled to add up to the largest error."""
    worst, compounds = shares.max(axis=1, initial=0), space.waves.compounds
    worst *= np.linalg.norm(shares, axis=0).max(initial=0) / np.linalg.norm(worst).clip(1e-300)
    return space.shown.gathered(np.sqrt(compounds.evened(worst**2)) if compounds else worst)


def _for_fields(character: Character, options: Options, unit: float, tile: Tile, hidden: float) -> list[Mode]:
    with Status("") as status:
        findings = Column(character, options, unit, fields=True, hidden=hidden).search(tile, status) or Findings([], [])
    if findings.reason:
        warn(f"The modes' fields are less accurate than their values, since {findings.reason}", AccuracyWarning)
    return findings.modes
