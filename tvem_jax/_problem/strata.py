"""Parallel layers, and the fields in them that vary like one exponential along the layers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from .fields import Field, SmoothField, field_from_formulas
from .roots import Pin, unpinned

_LARGEST_EXPONENT = 300  # a growing solution that is not used must not overflow


@dataclass(frozen=True, eq=False)
class Stack:
    """The layers that pass through a straight side. A point is `origin` + t·`tangent` + n·`normal`."""

    origin: complex
    tangent: complex
    normal: complex
    bounds: Float[ndarray, " layers+1"]  # in t, from one end of the side to the other
    k: Inexact[ndarray, " layers"]
    densities: Inexact[ndarray, " layers"]
    endless: Bool[ndarray, " 2"]  # whether the first and the last layer go on beyond their bounds; else a wall is there
    soft: Bool[ndarray, " 2"]
    impedances: Inexact[ndarray, " 2"]

    @cached_property
    def limits(self) -> Float[ndarray, " layers+1"]:
        limits = self.bounds.copy()
        limits[[0, -1]] = np.where(self.endless, [-np.inf, np.inf], limits[[0, -1]])
        return limits

    @property
    def lossy(self) -> bool:
        return any(part.imag.any() for part in (self.k**2, self.densities, self.impedances))

    @property
    def key(self) -> bytes:
        """Equal for stacks that have the same modes."""
        parts = self.bounds, self.k, self.densities, self.endless, self.soft, self.impedances
        return b"|".join(part.tobytes() for part in parts)

    def resembles(self, other: Stack, slack: float) -> bool:
        """Whether both have the same layers and walls, to within a length."""
        parts = "k", "densities", "endless", "soft", "impedances"
        alike = all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)
        return alike and np.allclose(self.limits, other.limits, 0, slack)

    def across(self, along: Inexact[ndarray, " waves"]) -> Complex[ndarray, "waves layers"]:
        """The wave numbers in t: the roots that travel forward, or decay."""
        roots = np.sqrt((self.k - along[:, None]) * (self.k + along[:, None]) + 0j)
        return np.where(roots.imag < -roots.real, -roots, roots)

    def references(self, layer: int) -> tuple[float, float]:
        """Where the rising and the falling solution are 1."""
        finite = [limit for limit in self.limits[layer : layer + 2].tolist() if np.isfinite(limit)] or [0.0]
        return finite[0], finite[-1]

    def pair(
        self, layer: int, across: Complex[ndarray, " waves"], t: Float[ndarray, " n"]
    ) -> Complex[ndarray, "2 waves n 2"]:
        """Two solutions that neither grow nor coincide within the layer; and their slopes."""
        (floor, ceiling), rates = self.references(layer), 1j * across[:, None]
        exponents = np.stack([rates * (t - floor), rates * (ceiling - t)], axis=-1)
        np.minimum(exponents.real, _LARGEST_EXPONENT, out=exponents.real)
        values = np.exp(exponents)
        table = np.stack([values, values * rates[..., None] * [1, -1]])
        if ceiling > floor and (slow := np.abs(across) * (ceiling - floor) < 1).any():
            own, width = across[slow, None], ceiling - floor
            cos, sinc = np.cos(own * (t - floor)), (t - floor) * np.sinc(own * (t - floor) / np.pi)
            table[:, slow] = np.stack([[cos, -(own**2) * sinc], [sinc / width, cos / width]], axis=-1)
        return table


@dataclass(frozen=True, eq=False)
class Strata:
    """Fields f(t)·exp(i·`along`·n), which are zero behind the stack's walls."""

    stack: Stack
    along: Complex[ndarray, " waves"]
    across: Complex[ndarray, "waves layers"]
    amplitudes: Complex[ndarray, "waves layers 2"]  # of each layer's `pair`

    def only(self, waves: Int[ndarray, " n"]) -> Strata:
        return Strata(self.stack, self.along[waves], self.across[waves], self.amplitudes[waves])

    def scaled(self, factors: Inexact[ndarray, " waves"]) -> Strata:
        return replace(self, amplitudes=self.amplitudes * factors[:, None, None])

    def profiles(self, t: Float[ndarray, " n"]) -> Complex[ndarray, "2 waves n"]:
        """f and its slope."""
        limits, table = self.stack.limits, np.zeros((2, len(self.along), len(t)), complex)
        slack = 1e-9 * (self.stack.bounds[-1] - self.stack.bounds[0])
        layers = np.where((t < limits[0] - slack) | (t > limits[-1] + slack), -1, np.searchsorted(limits[1:-1], t))
        for layer in np.unique(layers[layers >= 0]).tolist():
            pair = self.stack.pair(layer, self.across[:, layer], t[layers == layer])
            table[..., layers == layer] = (pair @ self.amplitudes[:, layer, :, None])[..., 0]
        return table

    def parts(self, points: Complex[ndarray, " n"]) -> Complex[ndarray, "3 waves n"]:
        """The values, and their derivatives in x and y."""
        stack = self.stack
        t, n = (((points - stack.origin) / axis).real for axis in (stack.tangent, stack.normal))
        values, sideways = self.profiles(t) * np.exp(1j * self.along[:, None] * n)
        outward = 1j * self.along[:, None] * values
        dx = sideways * stack.tangent.real + outward * stack.normal.real
        return np.stack([values, dx, sideways * stack.tangent.imag + outward * stack.normal.imag])

    def field(self) -> Field:
        """The first wave."""
        field = field_from_formulas(
            lambda z: self.parts(np.ravel(z))[0, 0].reshape(np.shape(z)),
            lambda z: self.parts(np.ravel(z))[1:, 0].T.reshape(*np.shape(z), 2),
        )
        return SmoothField(field.value, field.gradient)


def lit(stack: Stack, end: int, directions: Complex[ndarray, " waves"], pin: Pin = unpinned) -> Strata:
    """The total fields of plane waves that come in through the endless first (0) or last (1) layer.

    Each wave has the value 1 at the point (0, 0). `pin` is given the wave numbers in the opposite half-space.
    """
    count, entry = len(stack.k), end * (len(stack.k) - 1)
    k = stack.k[entry]
    along, rising = k * (directions / stack.normal).real + 0j, k * (directions / stack.tangent).real
    across = stack.across(along)
    across[:, stack.k == k] = (rising * (1 - 2 * end))[:, None]  # to all digits, also at grazing angles
    if count > 1 and stack.endless[1 - end]:
        across[:, -1 - entry] = pin(np.arange(len(along)), across[:, -1 - entry], abs(stack.k[-1 - entry]))
    matrix = np.zeros((len(along), 2 * count, count, 2), complex)
    units = np.abs(stack.densities).min() / (stack.densities * np.abs(stack.k).max())

    def traces(layer: int, t: float) -> Complex[ndarray, "waves 2 2"]:
        return stack.pair(layer, across[:, layer], np.array([t]))[:, :, 0].swapaxes(0, 1)

    for below, height in enumerate(stack.bounds[1:-1].tolist()):
        for layer, sign in ((below, 1), (below + 1, -1)):
            matrix[:, 2 * below + 2 : 2 * below + 4, layer] = sign * traces(layer, height) * [[1], [units[layer]]]
    for own, layer in enumerate((0, count - 1)):
        if stack.endless[own]:
            matrix[:, own, layer, own] = 1
        else:
            values, slopes = traces(layer, stack.bounds[-own]).swapaxes(0, 1)
            robin = ((2 * own - 1) * slopes + stack.impedances[own] * values) / abs(stack.k[layer])
            matrix[:, own, layer] = values if stack.soft[own] else robin
    loads = np.zeros((len(along), 2 * count, 1), complex)
    loads[:, end, 0] = np.exp(1j * (k * (stack.origin / directions).real + rising * stack.references(entry)[0]))
    amplitudes = np.linalg.solve(matrix.reshape(len(along), 2 * count, -1), loads).reshape(-1, count, 2)
    if stack.endless[1 - end]:  # exactly, since it may grow without bound
        amplitudes[:, -1 - entry, 1 - end] = 0
    return Strata(stack, along, across, amplitudes)
