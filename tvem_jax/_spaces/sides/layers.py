"""Layers of complex thickness that stand for all of the space beyond a side.

A linear element whose mass is taken at its middle has the exact impedance, however thick it is. So the only error is
the reflection from the far end, and a layer of the thickness 2i/β removes that for the wave number β. These are the
perfectly matched discrete layers of Guddati and Lim.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy import ndarray

_MOST = 64
_GROWTH = 1.5  # e-foldings across the domain, of the waves on the path that stands for all
_CLEARANCE = 1.5  # a resonance's k lies below the real axis, and the path must pass below that
_BESIDE_BRANCH = np.geomspace(1e-6, 1, 60)


@dataclass(frozen=True, eq=False)
class Layers:
    """The unknowns are the values at the side and between the layers. The last value is 0."""

    exact: Complex[ndarray, " layers"]  # the wave numbers that are not reflected at all
    reflection: float = 0.0  # the largest

    @property
    def count(self) -> int:
        return len(self.exact)

    def _assembled(self, weights: Complex[ndarray, " layers"], sign: int) -> Complex[ndarray, "layers layers"]:
        beside = np.diag(sign * weights[:-1], 1)
        return np.diag(weights + np.append(0, weights[:-1])) + beside + beside.T

    @cached_property
    def stiffness(self) -> Complex[ndarray, "layers layers"]:
        return self._assembled(self.exact / 2j, -1)

    @cached_property
    def mass(self) -> Complex[ndarray, "layers layers"]:
        return self._assembled(0.5j / self.exact, 1)

    def wave(self, beta: complex) -> Complex[ndarray, " layers"]:
        """What stands for exp(iβn)."""
        return np.cumprod(np.append(1, _passed(self.exact, beta)[:-1]))

    def reflections(self, beta: Inexact[ndarray, " n"]) -> Float[ndarray, " n"]:
        return np.abs(_passed(self.exact, beta[:, None]).prod(axis=1)) ** 2


def _passed(
    exact: Complex[ndarray, "*#n"] | complex, beta: Inexact[ndarray, "*#n"] | complex
) -> Complex[ndarray, "*n"]:
    return np.asarray((exact - beta) / (exact + beta))


def layers_for(
    media: Inexact[ndarray, " n"], guided: Sequence[Complex[ndarray, " m"]], extent: float, reach: float, goal: float
) -> Layers:
    """For all waves in these `media` that vary along a side no faster than `reach`, and for the wave numbers `guided`.

    A field is an integral over its wave number along the side. The path may leave the real axis, as far as its waves
    do not grow much across the domain, and so it avoids the grazing waves that no layer absorbs.
    """
    spectrum = list(guided)
    for k in media.tolist():
        below = _GROWTH / extent - _CLEARANCE * min(k.imag, 0)
        beyond = np.geomspace(abs(k) / 2, max(reach, 3 * abs(k)), 80)
        xi = np.concatenate(
            [k.real * (1 - _BESIDE_BRANCH), k.real * (1 + _BESIDE_BRANCH), np.linspace(0, abs(k), 40), beyond]
        )
        spectrum.append(np.sqrt(k**2 - (xi - 1j * np.minimum(below, xi / 2)) ** 2))
    beta = np.concatenate(spectrum)
    reflections = np.ones(len(beta))
    exact: list[complex] = []
    best = np.abs(np.log(np.abs(beta) / np.abs(media).min())).argmin()
    while reflections.max() > goal and len(exact) < _MOST:
        exact.append(beta[best])
        reflections *= np.abs(_passed(beta[best], beta)) ** 2
        best = reflections.argmax()
    return Layers(np.array(sorted(exact, key=abs, reverse=True)), float(reflections.max()))
