"""A plane wave that meets horizontal layers from below."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy import ndarray

from tvem_jax._problem.fields import SmoothField, field_from_formulas
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError


@dataclass(frozen=True)
class LayeredField(SmoothField):
    """`reflection` is the reflected amplitude at the lowest interface; `transmission` that at the highest."""

    reflection: complex
    transmission: complex


def interface(k1: complex, k2: complex, angle: float, density: Sequence[complex] = (1, 1)) -> LayeredField:
    """Fresnel's solution: a plane wave comes from below, and is reflected and refracted at y = 0.

    Args:
        k1: The wave number in y < 0.
        k2: The wave number in y > 0.
        angle: The direction in which the wave travels, in radians from the x-axis, between 0 and π. So π/2 is
            head-on. Below the critical angle arccos(k2/k1) the wave is totally reflected, and the transmitted one
            is evanescent.
        density: The densities below and above.

    Returns:
        The total field, as a `Field` that also has the complex amplitudes `reflection` and `transmission`.

    Example:
        >>> exact = tv.exact.interface(k1=2, k2=1, angle=np.pi / 2)
        >>> print(f"{exact.reflection.real:.3f} {exact.transmission.real:.3f}")
        0.333 1.333
    """
    return layers([checks.wave_number("k1", k1), checks.wave_number("k2", k2)], [0], angle, density)


def layers(
    k: Sequence[complex], heights: Sequence[float], angle: float, density: Sequence[complex] | None = None
) -> LayeredField:
    """A plane wave comes from below, and passes through a stack of horizontal layers.

    Args:
        k: The wave numbers, from the bottom up. The first and the last medium go on for ever.
        heights: The y of each interface, increasing. There is one fewer than there are media.
        angle: The direction in which the wave travels, in radians from the x-axis, between 0 and π.
        density: The densities, from the bottom up. By default they are all 1.

    Returns:
        The total field, as a `Field` that also has the complex amplitudes `reflection`, at the lowest interface, and
        `transmission`, at the highest.

    Example:
        A coating of a quarter wavelength reflects nothing.

        >>> coated = tv.exact.layers([1, 2, 4], heights=[0, np.pi / 4], angle=np.pi / 2)
        >>> print(f"{abs(coated.reflection):.6f}")
        0.000000
    """
    levels = np.atleast_1d(checks.real_array("heights", heights))
    density = [1] * len(k) if density is None else density
    if not len(levels) or len(k) != len(levels) + 1 or len(density) != len(k) or (np.diff(levels) <= 0).any():
        raise InputError(f"heights must increase and be one fewer than k and density, got {checks.show(heights)}.")
    if not 0 < checks.real("angle", angle) < np.pi:
        raise InputError(f"angle must lie between 0 and π, in radians, got {angle}.")
    numbers = np.array([checks.wave_number(f"k[{index}]", value) for index, value in enumerate(k)])
    densities = np.array([checks.passive(f"density[{index}]", value) for index, value in enumerate(density)])
    stack = _Stack(numbers, densities, levels, angle)
    field = field_from_formulas(lambda z: stack.parts(z)[0].copy(), lambda z: np.stack(stack.parts(z)[1:], axis=-1))
    return LayeredField(field.value, field.gradient, complex(stack.amplitudes[0, 1]), complex(stack.amplitudes[-1, 0]))


class _Stack:
    def __init__(
        self,
        k: Complex[ndarray, " layers"],
        density: Inexact[ndarray, " layers"],
        heights: Float[ndarray, " layers-1"],
        angle: float,
    ) -> None:
        self._last: tuple[ndarray, tuple[ndarray, ...]] | None = None
        self.heights, self.kx = heights, k[0] * np.cos(angle)
        ky = np.sqrt((k - self.kx) * (k + self.kx))
        self.ky = np.where(ky.imag < -ky.real, -ky, ky)  # the root that rises or decays
        self.ky[0] = k[0] * np.sin(angle)
        self.floors, self.ceilings = np.append(heights[0], heights), np.append(heights, heights[-1])
        count = len(k)
        matrix, load = np.zeros((count, 2, count, 2), complex), np.zeros((count, 2), complex)
        for below, height in enumerate(heights):
            for layer, sign in ((below, 1), (below + 1, -1)):
                values, slopes = self._pair(layer, np.array(height))
                matrix[below, :, layer] = sign * np.array([values, slopes / density[layer]])
        matrix[-1, 0, 0, 0] = matrix[-1, 1, -1, 1] = 1
        load[-1, 0] = np.exp(1j * self.ky[0] * heights[0])
        self.amplitudes = np.linalg.solve(matrix.reshape(2 * count, -1), load.ravel()).reshape(count, 2)

    def _pair(self, layer: int, y: Float[ndarray, "*n"]) -> tuple[Complex[ndarray, "2 *n"], Complex[ndarray, "2 *n"]]:
        """Two solutions in y that neither grow nor coincide within the layer, and their slopes."""
        ky, rise, fall = self.ky[layer], y - self.floors[layer], self.ceilings[layer] - y
        if 0 < layer < len(self.heights) and abs(ky) * (self.ceilings[layer] - self.floors[layer]) < 1:
            cos, sinc = np.cos(ky * rise), rise * np.sinc(ky * rise / np.pi)
            return np.array([cos, sinc]), np.array([-(ky**2) * sinc, cos])
        up = np.exp(1j * ky * rise)
        down = np.exp(1j * ky * fall) if layer < len(self.heights) else np.zeros_like(up)
        return np.array([up, down]), np.array([1j * ky * up, -1j * ky * down])

    def parts(self, z: Complex[ndarray, " n"]) -> tuple[Complex[ndarray, " n"], ...]:
        """The value and both derivatives. The gradient is mostly asked for right after the value."""
        z = np.asarray(z)
        if (last := self._last) is not None and np.array_equal(last[0], z):
            self._last = None
            return last[1]
        self._last = last = z, self._parts(z)
        return last[1]

    def _parts(self, z: Complex[ndarray, " n"]) -> tuple[Complex[ndarray, " n"], ...]:
        layers, profile = np.searchsorted(self.heights, z.imag), np.empty((2, *z.shape), complex)
        for layer, (first, second) in enumerate(self.amplitudes):
            inside = layers == layer
            profile[:, inside] = [first * one + second * two for one, two in self._pair(layer, z.imag[inside])]
        value, slope = profile * np.exp(1j * self.kx * z.real)
        return value, 1j * self.kx * value, slope
