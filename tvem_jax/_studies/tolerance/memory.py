"""What one point of a sweep tells the next: by how much the first guess at the degrees fell short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from .layout import Layout

_AMPLE = 0.05  # of the tolerance: after an error below this, the next point tries a degree less


@dataclass
class Memory:
    """It holds only as long as the cells stay the same."""

    _cells: bytes = b""
    _guess: Int[ndarray, " cells"] | None = None
    _surplus: Int[ndarray, " cells"] | int = 0

    def applied(self, guess: Layout) -> Layout:
        if (cells := guess.domain.grid.fingerprint) != self._cells:
            self.forget()
        self._cells, self._guess = cells, guess.degree
        return replace(guess, degree=guess.degree + self._surplus * ~guess.dark)

    def learn(self, last: Layout, error: float) -> None:
        """`error` is over the tolerance."""
        if last.domain.grid.fingerprint != self._cells or error > 1:
            self.forget()
        else:
            self._surplus = np.maximum(last.degree - self._guess - (error < _AMPLE), 0)

    def forget(self) -> None:
        self._surplus = 0
