"""The modes that leave through a section: a grating's orders, and those of a duct or of a slab guide."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.roots import Pin, unpinned
from tvem_jax._problem.strata import Stack, Strata
from tvem_jax._support.polynomials import gauss
from tvem_jax._support.ragged import round_up

from .profiles import UNDAMPED, profiles_of

_SPARE_MODES = 12
_AT_CUT_OFF = 2e-15  # of k², within which rounding alone decides the sign of β²
_LARGE = 0.6  # of a mode's height
_ZOOM = np.linspace(-1, 1, 33)


@dataclass(frozen=True, eq=False)
class Modes:
    """Outgoing fields of the height 1. ∫ u·dual/ρ across the section, over the norm, is the amplitude of each in u."""

    numbers: Int[ndarray, " modes"]
    shapes: Strata
    duals: Strata
    norms: Complex[ndarray, " modes"]
    powers: Float[ndarray, " modes"]  # at the amplitude 1, and 0 unless the mode is listed
    delays: Complex[ndarray, " modes"]  # the amplitudes at the section over the users', which a grating has at (0, 0)

    @cached_property
    def listed(self) -> Int[ndarray, " n"]:
        """Those that propagate; and under loss the number 0, which then carries power even if it does not."""
        return np.flatnonzero(self.powers)

    @cached_property
    def propagating(self) -> Int[ndarray, " n"]:
        return self.listed[_propagates(self.shapes.along[self.listed])]

    def only(self, chosen: Int[ndarray, " n"]) -> Modes:
        shapes, duals = self.shapes.only(chosen), self.duals.only(chosen)
        return Modes(self.numbers[chosen], shapes, duals, self.norms[chosen], self.powers[chosen], self.delays[chosen])

    def incoming(self, index: int) -> Strata:
        own = self.shapes.only(np.array([index]))
        return replace(own, along=-own.along)


class Branch(NamedTuple):
    """How many of a section's modes count, and how many of those propagate at the nearby real frequencies."""

    kept: int
    propagating: int


def orders_of(stack: Stack, alpha: complex, reach: float, pin: Pin = unpinned) -> Modes:
    """Between periodic sides. The order n is exp(i(α + 2πn/L)t), up to wave numbers of about `reach`."""
    period = stack.bounds[-1] - stack.bounds[0]
    top = int(reach * period / (2 * np.pi)) + _SPARE_MODES
    numbers = np.arange(-top, top + 1) - round(alpha.real * period / (2 * np.pi))
    across = (alpha + 2 * np.pi * numbers / period)[:, None] + 0j
    along = pin(numbers, _forward(stack.k[0], across[:, 0]), abs(stack.k[0]))
    shapes, duals = (Strata(stack, along, across, np.tile(row, (len(along), 1, 1))) for row in np.eye(2, dtype=complex))
    norms = np.full(len(along), period / stack.densities[0], complex)
    delays = _delays(stack, along * _propagates(along))
    listed = _listed(along, numbers, stack.lossy or bool(alpha.imag))
    return Modes(numbers, shapes, duals, norms, (along * norms).real * listed, delays)


def modes_of(stack: Stack, reach: float, pin: Pin = unpinned) -> Modes:
    """Between walls, all modes up to about the wave number `reach`; otherwise the guided ones."""
    if len(stack.k) == 1 and not stack.endless.any() and not stack.impedances.any():
        return _harmonics(stack, reach, pin)
    shapes = profiles_of(stack, reach + np.pi * _SPARE_MODES / (stack.bounds[-1] - stack.bounds[0]))
    numbers = np.arange(len(shapes.along))
    shapes = replace(shapes, along=pin(numbers, shapes.along, np.abs(stack.k).max()))
    listed = _listed(shapes.along, numbers, stack.lossy)
    if len(own := np.flatnonzero(listed)):
        factors = np.ones(len(shapes.along), complex)
        factors[own] = [1 / _height(shapes.only(own[place : place + 1])) for place in range(len(own))]
        shapes = shapes.scaled(factors)
    norms, squares = _integrals(shapes)
    # Where densities change sign, a mode may carry its power against its phase.
    backward = (np.abs(shapes.along.imag) <= UNDAMPED * shapes.along.real) & ((shapes.along * squares).real < 0)
    shapes = replace(shapes, along=np.where(backward, -shapes.along, shapes.along))
    return Modes(numbers, shapes, shapes, norms, (shapes.along * squares).real * listed, np.ones_like(norms))


def continued(modes: Modes, branch: Branch, periodic: bool) -> Modes:
    """At a complex frequency, where the modes that propagate grow on their way out."""
    modes = modes.only(np.argsort(-(modes.shapes.along**2).real, kind="stable")[: branch.kept])
    squares, propagating = modes.shapes.along**2, np.arange(len(modes.norms)) < branch.propagating
    along = np.where(propagating, np.sqrt(squares), 1j * np.sqrt(-squares))
    shapes = replace(modes.shapes, along=along)
    return replace(
        modes,
        shapes=shapes,
        duals=shapes if modes.duals is modes.shapes else replace(modes.duals, along=along),
        powers=np.abs(along * modes.norms) * propagating,
        delays=_delays(shapes.stack, along * propagating * periodic),
    )


def _delays(stack: Stack, along: Complex[ndarray, " modes"]) -> Complex[ndarray, " modes"]:
    return np.exp(1j * along * (stack.origin / stack.normal).real)


def _forward(k: complex, across: Complex[ndarray, " modes"]) -> Complex[ndarray, " modes"]:
    squares = (k - across) * (k + across)
    roots = np.sqrt(np.where(np.abs(squares) < _AT_CUT_OFF * abs(k) ** 2, 0, squares))
    return np.where(roots.imag < -roots.real, -roots, roots)


def _propagates(along: Complex[ndarray, " modes"]) -> Bool[ndarray, " modes"]:
    return np.abs(along.real) > np.abs(along.imag)


def _listed(along: Complex[ndarray, " modes"], numbers: Int[ndarray, " modes"], lossy: bool) -> Bool[ndarray, " modes"]:
    return _propagates(along) | (lossy & (numbers == 0))


def _harmonics(stack: Stack, reach: float, pin: Pin) -> Modes:
    """Cosines from a hard wall, and sines from a soft one."""
    width, soft = stack.bounds[1] - stack.bounds[0], stack.soft
    numbers = np.arange(int(reach * width / np.pi) + _SPARE_MODES)
    across = (numbers + soft.mean()) * np.pi / width + 0j
    rising, falling = (-0.5j, 0.5j) if soft[0] else (0.5, 0.5)
    amplitudes = np.column_stack([np.full(len(across), rising), falling * np.exp(-1j * across * width)])
    amplitudes[across == 0] = 1, 0
    along = pin(numbers, _forward(stack.k[0], across), abs(stack.k[0]))
    norms = width / stack.densities[0] / np.where(across == 0, 1, 2 + 0j)
    shapes = Strata(stack, along, across[:, None], amplitudes[:, None])
    powers = (along * norms).real * _listed(along, numbers, stack.lossy)
    return Modes(numbers, shapes, shapes, norms, powers, np.ones_like(norms))


def _height(mode: Strata) -> complex:
    """Its largest modulus, with the phase of its first large lobe."""
    bounds = mode.stack.bounds
    t = np.union1d(np.linspace(bounds[0], bounds[-1], 200 + int(8 * np.ptp(bounds) * mode.across.real.max())), bounds)
    sizes = np.abs(mode.profiles(t)[0, 0])
    near, step = t[sizes.argmax()], np.diff(t).max()
    for _ in range(5):
        zoomed = np.clip(near + step * _ZOOM, bounds[0], bounds[-1])
        peak = np.abs(mode.profiles(zoomed)[0, 0])
        near, step = zoomed[peak.argmax()], step / 16
    # Under loss the phase varies along a lobe. Taken at a sample, it would jump as the frequency changes.
    for _ in range(6):
        first = max(1, int(np.argmax(np.abs(mode.profiles(t)[0, 0]) > _LARGE * peak.max())))
        t = np.linspace(t[first - 1], t[first], 65)
    return complex(peak.max() * np.sign(mode.profiles(t[:1])[0, 0, 0]))


def _integrals(shapes: Strata) -> Complex[ndarray, "2 modes"]:
    """∫ f²/ρ and ∫ |f|²/ρ, with the tails beyond an endless stack's bounds."""
    stack, total = shapes.stack, np.zeros((2, len(shapes.along)), complex)
    for layer, (start, width) in enumerate(zip(stack.bounds[:-1], np.diff(stack.bounds), strict=True)):
        across = shapes.across[:, layer] * width
        count = np.abs(across.real).max(initial=0) * 0.6 + 5 * np.sqrt(np.abs(across).max(initial=0)) + 12
        t, weights = gauss(int(round_up(int(count), 16)))
        values = shapes.profiles(start + width * (t + 1) / 2)[0]
        total += np.stack([values**2, np.abs(values) ** 2]) @ weights * width / stack.densities[layer]
    for end in np.flatnonzero(stack.endless).tolist():
        values, across = shapes.profiles(stack.bounds[[-end]])[0, :, 0], shapes.across[:, -end]
        total += np.stack([0.5j * values**2 / across, np.abs(values) ** 2 / (2 * across.imag)]) / stack.densities[-end]
    return total
