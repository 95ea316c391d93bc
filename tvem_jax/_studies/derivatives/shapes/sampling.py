"""Where a trace is asked how far it has moved. A user's formula may be dear, and is called for each parameter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax.mesh._making.traces import Trace

_FAINT = 0.03  # of the noise: a harmonic that does not count
_WORTHWHILE = 0.5  # the largest share of the points that samples may come to


class Sampling(NamedTuple):
    t: Float[ndarray, " samples"]
    points: Complex[ndarray, " samples"]
    interpolation: Float[ndarray, "points samples"] | None = None  # None if the samples are the points

    def moves_to(self, trace: Trace) -> Complex[ndarray, " points"]:
        moves = trace.at(self.t) - self.points
        if self.interpolation is None:
            return moves
        return (self.interpolation @ moves[:, None].view(float)).view(complex)[:, 0]

    def thinned(self, base: Trace, moved: Trace, noise: float) -> Sampling:
        """A closed formula that moves by few harmonics needs as few samples. `moved` must show all its ways to move."""
        if base.form != ("curve", True):
            return self
        displacements = (moved.samples - base.samples)[:-1]
        harmonics = np.abs(np.fft.fftfreq(len(displacements), 1 / len(displacements)))
        highest = int(harmonics[np.abs(np.fft.fft(displacements, norm="forward")) > _FAINT * noise].max(initial=0))
        if (count := 2 * highest + 1) > _WORTHWHILE * len(self.t):
            return self
        t, orders = 2 * np.pi * np.arange(count) / count, np.fft.fftfreq(count, 1 / count)
        interpolation = np.fft.fft(np.exp(1j * self.t[:, None] * orders), norm="forward").real
        thin = Sampling(t, base.at(t), np.ascontiguousarray(interpolation))
        return thin if np.abs(thin.moves_to(moved) - self.moves_to(moved)).max() < noise else self
