"""The signs that turn amplitudes of Hz into the voltage waves of network theory.

A wave's transverse electric field is its Hz times an impedance, with a sign that changes with the way that it travels.
So a reflection changes sign, and a transmission does if its ports count their voltages the same way round the device.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from tvem_jax._spaces.sides.sections import Section


def polarities(sections: Sequence[Section]) -> list[int]:
    """For each section, 1 if its voltage is counted anticlockwise round the device, and -1 if clockwise.

    Voltages count upward, or to the right. But two ports alone count from the same wall, so that a line only delays
    its wave, however it bends.
    """
    if len(sections) == 2:
        return [1, -1]
    return [1 if (section.tangent / section.normal).imag > 0 else -1 for section in sections]


def voltage_signs(polarity: Sequence[int], magnetic: bool) -> dict[str, Any]:
    """The coordinates of a scattering matrix that hold each mode's voltage wave over its amplitude."""
    return {
        f"{axis}_voltage_sign": (axis, [way * own if magnetic else 1 for own in polarity])
        for axis, way in (("outgoing", 1), ("incoming", -1))
    }
