"""A rectangle in the plane of s, small enough for one series of cell matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy import ndarray

from .window import Window, ellipse_through, terms_for

_FLAT = 0.25  # the height over the half-width, up to which real nodes serve
_ACROSS = 0.01  # of the distance from the axis
_ROUNDEST = 0.9  # an ellipse's height over its width


@dataclass(frozen=True)
class Tile:
    """`walled` says whether its left and its right side are cuts, which run down from a branch point on the axis."""

    low: float
    high: float
    bottom: float = 0.0
    top: float = 0.0
    walled: tuple[bool, bool] = (False, False)

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2

    @property
    def corners(self) -> list[complex]:
        """Counter-clockwise."""
        return [complex(*own) for own in zip(
            (self.low, self.high, self.high, self.low), (self.bottom, self.bottom, self.top, self.top), strict=True
        )]  # fmt: skip

    @property
    def centre(self) -> complex:
        middle = (self.low + self.high) / 2
        return complex(middle, (self.bottom + self.top) / 2) if self.bottom + self.top else middle

    def grown(self, sideways: float, upward: float) -> Tile:
        """But not across a cut, nor to less than half of its distance from the imaginary axis."""
        low = self.low if self.walled[0] else max(self.low - sideways, self.low / 2)
        high = self.high if self.walled[1] else self.high + sideways
        return replace(self, low=low, high=high, bottom=self.bottom - upward, top=self.top + upward)

    def over(self, unit: float) -> Tile:
        return Tile(self.low / unit, self.high / unit, self.bottom / unit, self.top / unit, self.walled)

    def holds(self, s: Complex[ndarray, " n"], slack: Float[ndarray, " n"] | float = 0) -> Bool[ndarray, " n"]:
        across = (s.real >= self.low - slack) & (s.real <= self.high + slack)
        return across & (s.imag >= self.bottom - slack) & (s.imag <= self.top + slack)

    def nears(self, s: Complex[ndarray, " n"]) -> Bool[ndarray, " n"]:
        """Like `holds`, but also just across a cut. What lies on one is then found from either side."""
        left, right = np.outer(self.walled, _ACROSS * np.abs(s.imag))
        return self.holds(s + (self.low - s.real).clip(0, left) - (s.real - self.high).clip(0, right), 1e-15)

    def window(self, span: float, error: float) -> Window:
        """For waves that turn through `span` radians as s grows by 1. Real nodes keep real media real."""
        if (height := max(-self.bottom, self.top) / self.half) <= _FLAT:
            size = float(ellipse_through(1 + 1j * height))
            return Window(self.centre.real, self.half, terms_for(span * self.half, size, error))
        minor = (self.top - self.bottom) / np.sqrt(2)
        major = max(self.half * np.sqrt(2), minor / _ROUNDEST)
        half = float(np.sqrt(major**2 - minor**2))
        size = float((major + minor) / half)
        return Window(self.centre, half, terms_for(span * half, size, error), size)
