"""Go down a band tile by tile, so that each mode is found once."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from tvem_jax._spaces.options import Options
from tvem_jax._studies.cutoffs import cutoffs
from tvem_jax._support.errors import AccuracyWarning, TooLargeError, warn
from tvem_jax._support.progress import Status
from tvem_jax._system.eigen.tile import Tile

from .character import Character
from .column import OVERLAP, Column, Findings
from .fields import Mode
from .lowest import Lowest, lowest_mode

_BESIDE_CUT = 1e-9  # relative to a cut-off, the distance within which nothing is looked for
_ABOVE_ZERO = 1e-4  # likewise for s = 0 in an open problem, relative to the top of the band
_NEARBY = 0.2  # of the band, on either side: cut-offs there keep the tiles from growing across them
_NEAR_ZERO = 0.1  # of a tile's top
_LONG_WAVES = 0.1  # of `Character.long_wave`: a search that stays below this would find only rounding error
_HALVINGS = 4
_UNRESOLVED = 0.1  # the estimate from which a mode may be one of the discretisation's own


class Search:
    def __init__(self, character: Character, options: Options, band: tuple[float, float], depth: float) -> None:
        self._character, self._options = character, options
        self._region = Tile(*band, -depth, depth * character.active)
        self._doubts: list[str] = []
        self._reason, self._from_zero = "", False
        self._lowest: Lowest | None = None

    def modes(self) -> list[Mode]:
        """In ascending order."""
        with Status("") as status:
            self._lowest = lowest_mode(self._character, self._options, status) if self._nears_zero() else None
            found: list[Mode] = []
            for strip in self._strips():
                found += _not_among(found, self._in_strip(strip, status))
        found = self._with_lowest(found, self._lowest) if self._lowest else self._with_constants(found)
        modes = sorted(self._checked(found), key=lambda mode: (mode.value.real, -mode.value.imag))
        if self._doubts:
            warn(f"modes cannot be sure that its list is right: {'; '.join(self._doubts[:3])}.", AccuracyWarning)
        worst, tol = max(modes, key=lambda mode: mode.estimate, default=None), self._options.goal
        if not self._character.ill_posed and worst and tol and worst.estimate > tol:
            reason = self._reason or "rounding error allows no less for this problem."
            warn(
                f"tol={tol:g} was not reached: the mode at {worst.value:.8g} has the estimated error "
                f"{worst.estimate:.1e}, and {reason}",
                AccuracyWarning,
            )
        return modes

    def _nears_zero(self) -> bool:
        return self._region.low < _LONG_WAVES * self._character.long_wave

    def _strips(self) -> list[Tile]:
        """The region, divided at the cut-offs."""
        region = self._region
        if not self._character.radiating:
            if not (self._lowest or (self._nears_zero() and self._character.constants[0])):
                return [region]
            return [replace(region, low=0, high=max(region.high, _LONG_WAVES * self._character.long_wave))]
        low, margin = max(region.low, _ABOVE_ZERO * region.high), 2 * _NEARBY * region.half
        around = max(low - margin, low / 3), region.high + margin
        cuts, strips = cutoffs(self._character.setting.model.scaled, around), []
        for left, right in pairwise([0, *cuts, np.inf]):
            left, right = left * (1 + _BESIDE_CUT), right * (1 - _BESIDE_CUT)
            if left < region.high and right > low:
                walled = left > 0, right < np.inf
                ends = left if walled[0] and left > low - margin else low, right if walled[1] else region.high
                strips.append(Tile(*ends, region.bottom, region.top, walled))
        return strips

    def _in_strip(self, strip: Tile, status: Status) -> list[Mode]:
        modes, high = [], strip.high
        while high > strip.low:
            tile, findings = self._topmost(strip, high, status)
            self._reason = findings.reason or self._reason
            self._doubts += [f"there seems to be one more near {s:.6g}" for s in findings.missed if self._within(s)]
            low = tile.low if tile.low <= strip.low else _in_widest_gap(findings.modes, tile)
            above, below = (np.inf if high == strip.high else high), (-np.inf if low <= strip.low else low)
            modes += [mode for mode in findings.modes if below <= mode.value.real < above]
            if any(abs(mode.value.real - below) < mode.error for mode in findings.modes):
                self._doubts.append(f"the modes near {low:.6g} are too inaccurate to be told apart")
            high = low
        # Beyond a cut, the outgoing waves are other ones.
        left, right = np.where(strip.walled, (strip.low, strip.high), (-np.inf, np.inf))
        slack = [mode.error + 2 * _BESIDE_CUT * abs(mode.value) for mode in modes]
        return [mode for mode, own in zip(modes, slack, strict=True) if left - own <= mode.value.real <= right + own]

    def _topmost(self, strip: Tile, high: float, status: Status) -> tuple[Tile, Findings]:
        """The widest tile up to `high` that can be searched."""
        unit = float(np.hypot(high, strip.bottom))
        width = None
        for tries_left in reversed(range(_HALVINGS)):
            column = Column(self._character, self._options, unit, hidden=self._lowest.reach / 2 if self._lowest else 0)
            count = int(np.ceil((high - strip.low) / (width or column.width(strip.top - strip.bottom)) - 0.1)) or 1
            low = strip.low if count == 1 else high - (high - strip.low) / count
            if low < _NEAR_ZERO * high and not self._character.radiating:  # its roots there must be told from modes
                low, self._from_zero = 0, True
            walled = strip.walled[0] and count == 1, strip.walled[1] and high == strip.high
            tile, width = Tile(low, high, strip.bottom, strip.top, walled), (high - low) / 2
            try:
                if (findings := column.search(tile, status)) is not None:
                    return tile, findings
            except TooLargeError:  # a narrower tile has shorter series and fewer modes, unless it is deep
                if not tries_left or high - low < strip.top - strip.bottom:
                    raise
        self._doubts.append(f"the search failed between {tile.low:.6g} and {high:.6g}, where a smaller depth may help")
        return tile, Findings([], [])

    def _within(self, s: complex, slack: float = 0) -> bool:
        return bool(self._region.holds(np.array([s]), slack)[0])

    def _with_constants(self, modes: list[Mode]) -> list[Mode]:
        """Rounding moves a double root far, so those at s = 0 are counted instead."""
        count, roots = self._character.constants if self._from_zero else (0, 0)
        modes = sorted(modes, key=lambda mode: abs(mode.value))
        copies = tuple(modes[:roots])
        return [mode._replace(value=0j, estimate=0.0, copies=copies) for mode in copies[:count]] + modes[roots:]

    def _with_lowest(self, modes: list[Mode], lowest: Lowest) -> list[Mode]:
        """Its value takes the place of the roots near 0. Rounding moves those far, but not their field."""
        roots = [mode for mode in modes if abs(mode.value) < lowest.reach / 2]
        self._reason = self._reason or lowest.reason
        if not roots:
            if self._within(lowest.value):
                self._doubts.append(f"there seems to be one more near {lowest.value:.6g}")
            return modes
        nearest = min(roots, key=lambda mode: abs(mode.value - lowest.value))
        others = [mode for mode in modes if abs(mode.value) >= lowest.reach / 2]
        return [nearest._replace(value=lowest.value, estimate=lowest.estimate), *others]

    def _checked(self, modes: list[Mode]) -> list[Mode]:
        """Those in the region, also if only their error keeps them out."""
        region, kept = self._region, []
        for mode in modes:
            s = mode.value
            if self._character.lossless and s:
                if abs(s.imag) > s.real:  # a field that grows without oscillating
                    continue
                mode = mode._replace(value=complex(s.real), estimate=max(mode.estimate, abs(s.imag / s)))
            if not self._within(mode.value, min(mode.error, _UNRESOLVED * abs(s))):
                continue
            if mode.estimate > _UNRESOLVED:
                self._doubts.append(f"one near {s.real:.6g} is left out, since it is not resolved")
                continue
            gaps = [s.real - region.low, region.high - s.real, s.imag - region.bottom if region.bottom else np.inf]
            if s and min(gaps) < mode.error:
                self._doubts.append(f"the one at {s.real:.10g} is on the edge of the search, to within its error")
            kept.append(mode)
        return kept


def _not_among(known: list[Mode], modes: list[Mode]) -> list[Mode]:
    """A mode on a cut is found from both sides, if it holds none of the wave that is cut off there."""
    return [mode for mode in modes if all(abs(mode.value - own.value) > mode.error + own.error for own in known)]


def _in_widest_gap(modes: list[Mode], tile: Tile) -> float:
    """Where the next tile takes over: both must agree on the side that each mode lies on."""
    reach = OVERLAP * tile.half
    places = np.clip([-np.inf, *sorted(mode.value.real for mode in modes), np.inf], tile.low - reach, tile.low + reach)
    widest = np.diff(places).argmax()
    return float(places[widest : widest + 2].mean())
