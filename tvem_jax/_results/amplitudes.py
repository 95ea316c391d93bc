"""The amplitudes of the modes that leave through a section, taken back to its reference plane."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import DTypeLike

from tvem_jax._spaces.sides.modes import Modes
from tvem_jax._spaces.sides.planes import ReferencePlane

TotalField = Callable[[Complex[ndarray, " n"]], Complex[ndarray, " n"]]

_LARGEST_EXPONENT = 700  # exp overflows at 709.8


class Amplitudes:
    """An array that is computed when it is first read, since that may take the `field` inside the mesh.

    `traffic` holds the amplitudes at the section itself: those going out, and those coming in.
    """

    def __init__(
        self, plane: ReferencePlane, modes: Modes, traffic: Complex[ndarray, "2 modes"], field: TotalField
    ) -> None:
        self._plane, self._modes, self._traffic, self._field = plane, modes, traffic, field

    @cached_property
    def _values(self) -> Complex[ndarray, " modes"]:
        plane, modes, (outgoing, arriving) = self._plane, self._modes, self._traffic
        if not plane.faded.any():
            return outgoing * travelled(modes, -plane.depth)
        cut = plane.cut
        on_cut = cut.amplitudes(modes, self._field(cut.points)) - arriving * travelled(modes, cut.depth)
        return np.where(plane.faded, on_cut, outgoing) * travelled(modes, plane.faded * cut.depth - plane.depth)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Complex[ndarray, " modes"]:
        return np.array(self._values, dtype, copy=copy)


def undelayed(amplitudes: Complex[ndarray, " n"], delays: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
    """Where users get them. That is infinite if (0, 0) lies too many skin depths in front of a conductor."""
    return np.where(np.abs(delays) < np.exp(1 - _LARGEST_EXPONENT), np.inf, amplitudes / delays)


def travelled(modes: Modes, distance: Float[ndarray, " modes"] | float) -> Complex[ndarray, " modes"]:
    """The factor by which each mode changes over a distance in its own direction."""
    exponents = 1j * modes.shapes.along * distance
    return np.exp(exponents.real.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT) + 1j * exponents.imag)


def referred(modes: Modes, plane: ReferencePlane) -> Modes:
    """With the delays from where users get the amplitudes, which is (0, 0) or a guide's side, to the plane."""
    side = plane.section.height if plane.section.periodic else 0.0
    return replace(modes, delays=travelled(modes, side - plane.depth))
