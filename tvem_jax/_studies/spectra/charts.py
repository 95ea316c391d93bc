"""Variables in which a response has no branch points: beside a cut-off, it is a function of √(x - cut-off)."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Inexact
from numpy import ndarray

NARROWEST = 1e-9  # relative to the parameter: the least width that can be sampled
_CLEARANCE = 1e-11  # likewise: how near samples come to each other, and to the ends, where orders come and go


@dataclass(frozen=True)
class Chart:
    """A variable from 0 to 1, on a part of the band with no branch point inside."""

    low: float
    high: float
    branches: tuple[bool, bool]  # whether each end is one
    roots: int = 1  # how many square roots are taken of the distance from such an end

    @property
    def reach(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def clearance(self) -> float:
        return _CLEARANCE * self.reach

    def parameter(self, t: Inexact[ndarray, " n"]) -> Inexact[ndarray, " n"]:
        for _ in range(self.roots):
            t = self._squared(t)
        return self.low + (self.high - self.low) * t

    def on_sheet(self, t: Inexact[ndarray, " n"]) -> Bool[ndarray, " n"]:
        """Whether values with real parts from 0 to 1 lie over the band, and not across one of its branch points."""
        inside = np.ones(len(t), bool)
        for _ in range(self.roots):
            t = self._squared(t)
            inside &= (t.real >= 0) & (t.real <= 1)
        return inside

    def _squared(self, t: Inexact[ndarray, " n"]) -> Inexact[ndarray, " n"]:
        if all(self.branches):
            return np.sin(np.pi / 2 * t) ** 2
        if any(self.branches):
            return t**2 if self.branches[0] else t * (2 - t)
        return t

    def variable(self, parameters: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
        above, below = np.clip([parameters - self.low, self.high - parameters], 0, None) / (self.high - self.low)
        for _ in range(self.roots):
            above = self._root(above, below)
            below = (1 - above).clip(0)
        return above

    def _root(self, above: Float[ndarray, " n"], below: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
        """The inverse of `_squared`, from the distances to both ends."""
        if all(self.branches):
            return 2 / np.pi * np.arctan2(np.sqrt(above), np.sqrt(below))
        if any(self.branches):
            return np.sqrt(above) if self.branches[0] else 1 - np.sqrt(below)
        return above


def charts_of(band: tuple[float, float], branch_points: Collection[float]) -> list[Chart]:
    """A sliver between two branch points that nearly coincide gets none, and takes its neighbour's last value."""
    ends = sorted({*band, *branch_points})
    charts = [Chart(low, high, (low in branch_points, high in branch_points)) for low, high in pairwise(ends)]
    return [chart for chart in charts if chart.high - chart.low >= NARROWEST * chart.reach] or [
        Chart(*band, (False, False))
    ]
