"""One kind of corner: wedges of media about a point, with or without walls."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.polynomials import legendre, legendre_derivative
from tvem_jax._support.ragged import offsets_of

from .angular import Wedges, modes_of
from .radial import Series, series_of

_MOST_FACTOR = 1.1  # by which a series can be stretched without more terms


@dataclass(frozen=True, eq=False)
class Junction:
    """Lengths are in a unit that no compound of this kind exceeds. The last three fields are its `Modes`."""

    openings: Float[ndarray, " wedges"]
    densities: Inexact[ndarray, " wedges"]
    k: Inexact[ndarray, " wedges"]
    impedances: Inexact[ndarray, " 2"]  # α in ∂n u + α·u = 0, on the first and the last wall; else 0
    per_k: Inexact[ndarray, " 2"]  # the derivative of each α in the k beside it
    soft: Bool[ndarray, " walls"]  # of no wall, or of both
    exponents: Inexact[ndarray, " modes"]
    shapes: Inexact[ndarray, "terms modes"]
    sizes: Int[ndarray, " wedges"]

    @cached_property
    def _weights(self) -> Inexact[ndarray, "modes terms"]:
        return self.shapes.T * np.repeat(self.openings / self.densities, self.sizes)

    def amplitudes(self, moments: Inexact[ndarray, "modes n"]) -> Inexact[ndarray, "modes n"]:
        """Of the functions that have these integrals with the modes, over the density."""
        return np.linalg.solve(self._weights @ self.shapes, moments)

    def expanded(self, shapes: Inexact[ndarray, "terms n"]) -> Inexact[ndarray, "modes n"]:
        return self.amplitudes(self._weights @ shapes)

    def shifted(self, k: Inexact[ndarray, " wedges"], densities: Inexact[ndarray, " wedges"]) -> Junction:
        shifted = replace(
            self, k=k, densities=densities, impedances=self.impedances + self.per_k * (k - self.k)[[0, -1]]
        )
        if np.allclose(densities, self.densities, 1e-13, 0):
            return shifted
        soft = (bool(self.soft[0]), bool(self.soft[1])) if len(self.soft) else None
        exponents, shapes, _ = modes_of(Wedges(tuple(self.openings), tuple(densities), soft), self.sizes)
        return replace(shifted, exponents=exponents, shapes=shapes)

    def scaled(self, factor: complex) -> Junction:
        """With every k times `factor`. Unless a wall's impedance stays as it is, the series only scales."""
        scaled = self.shifted(self.k * factor, self.densities)
        if abs(factor) < _MOST_FACTOR and np.allclose(self.impedances, self.per_k * self.k[[0, -1]], 1e-14, 0):
            vars(scaled).update(series=self.series.scaled(factor), _tables=self._tables)
        return scaled

    @cached_property
    def series(self) -> Series:
        volume = self.expanded(np.repeat(self.k**2, self.sizes)[:, None] * self.shapes)
        walls = np.zeros(volume.shape)
        if self.impedances.any():
            ends = self.at(np.array([0, len(self.openings) - 1]), np.array([-1.0, 1.0]))[0]
            walls = -self.amplitudes(ends.T * (self.impedances / self.densities[[0, -1]]) @ ends)
        return series_of(self.exponents, volume, walls)

    def at(self, wedges: Int[ndarray, " n"], t: Float[ndarray, " n"]) -> Inexact[ndarray, "2 n modes"]:
        """The modes and their derivatives in θ. Across each wedge, `t` runs from -1 to 1."""
        result = np.empty((2, len(t), len(self.exponents)), self.shapes.dtype)
        for wedge, tables in enumerate(self._tables):
            if (chosen := wedges == wedge).any():
                result[:, chosen] = legendre(t[chosen], tables.shape[1]) @ tables
        return result

    @cached_property
    def _tables(self) -> list[Inexact[ndarray, "2 terms modes"]]:
        series = np.split(self.shapes, offsets_of(self.sizes)[1:-1])
        return [
            np.stack([own, legendre_derivative(len(own)) @ own * (2 / opening)])
            for own, opening in zip(series, self.openings, strict=True)
        ]
