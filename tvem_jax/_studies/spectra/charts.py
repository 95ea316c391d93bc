"""Variables in which a response has no branch points: beside a cut-off, it is a function of √(x - cut-off)."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Inexact
from numpy import ndarray

NARROWEST = 1e-9  # relative to the parameter: the least width that can be sampled
_CLEARANCE = 1e-11  # likewise: how near samples come to each other, and to the ends, where orders come and go


@dataclass(frozen=True)
class Chart:
    """A variable from 0 to 1, on a part of the band with no branch point inside."""

    low: float
    high: float
    branches: tuple[bool, bool]  # whether each end is one

    @property
    def reach(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def clearance(self) -> float:
        return _CLEARANCE * self.reach

    def parameter(self, t: Inexact[ndarray, " n"]) -> Inexact[ndarray, " n"]:
        if all(self.branches):
            t = np.sin(np.pi / 2 * t) ** 2
        elif any(self.branches):
            t = t**2 if self.branches[0] else t * (2 - t)
        return self.low + (self.high - self.low) * t

    def variable(self, parameters: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
        above, below = np.clip([parameters - self.low, self.high - parameters], 0, None) / (self.high - self.low)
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
