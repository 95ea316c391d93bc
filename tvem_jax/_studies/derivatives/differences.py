"""Difference formulas of second order, whose step is shortened for as long as that changes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, InputError, warn

T = TypeVar("T")
Arrays = Sequence[Complex[ndarray, "..."]]

_SHORTER = 8  # from one step to the next; a power of two, so that rounding leaves the offsets as they are
_MOST_STEPS = 8  # which span six decades
_BETWEEN = 633 / 1024  # of a step: exact in double precision, but off the grid of a build that rounds to single
_STRAIGHT = 1e-4  # by how much two secants may differ. The error of their mean is about the square of that.
_AGREED = 1e-6  # the relative change from one step to the next at which a difference has converged
_ROUGH = 1e-4  # the relative error from which a derivative gets a warning


@dataclass(frozen=True)
class Stencil(Generic[T]):
    """The derivative is the sum of the `weights` times what the `samples` hold. Those lie at the `offsets`."""

    offsets: list[float]
    weights: list[float]
    samples: list[T]

    @property
    def step(self) -> float:
        return next(filter(None, self.offsets))


def weights_for(offsets: Sequence[float]) -> list[float]:
    """That take values at a few offsets to the derivative at 0."""
    scale = max(map(abs, offsets))
    powers = np.vander(np.array(offsets) / scale, increasing=True).T
    return (np.linalg.solve(powers, np.eye(len(offsets))[1]) / scale).tolist()


def second_order(sample: Callable[[float], T], step: float, base: T) -> Stencil[T]:
    """One step each way; or two ahead, where going back is refused, as it is from no loss."""
    ahead = sample(step)
    try:
        offsets, samples = [step, -step], [ahead, sample(-step)]
    except InputError:
        offsets, samples = [0, step, 2 * step], [base, ahead, sample(2 * step)]
    return Stencil(offsets, weights_for(offsets), samples)


def warn_of_no_derivative(name: str, reason: str) -> None:
    message = f"The derivative in {name} does not exist at these parameters, or is not to be trusted: {reason}"
    warn(message, AccuracyWarning)


class Rates(NamedTuple):
    values: Arrays
    step: float
    sound: bool  # False at a kink or a jump


def of_closed_forms(
    stencil_for: Callable[[float], Stencil[Arrays]], step: float, base: Arrays, noise: Float[ndarray, " arrays"]
) -> Rates:
    """The derivatives of the package's own formulas. One stencil does, unless its two secants differ.

    Each sample is a few arrays, of which each is judged by itself. `noise` is what rounding may add to them.
    """
    first, slopes, settled = _secants(stencil_for(step), base, noise)
    latest, gap = Rates(first, step, True), np.inf
    for _ in range(_MOST_STEPS):
        if settled:
            break
        shorter, _, straight = _secants(stencil_for(latest.step / _SHORTER), base, noise)
        gaps = sizes_of(map(np.subtract, shorter, latest.values)) - noise * _SHORTER / abs(latest.step)
        previous, gap = gap, float(np.max(gaps / slopes.clip(1e-300)))
        if gap <= 0 or previous < min(gap, _ROUGH):  # noise has taken over
            return latest
        latest, settled = Rates(shorter, latest.step / _SHORTER, True), straight or gap <= _AGREED
    return latest if settled else Rates(first, step, False)


def sizes_of(arrays: Iterable[Complex[ndarray, "..."]]) -> Float[ndarray, " arrays"]:
    return np.array([np.abs(own).max(initial=0) for own in arrays])


def _secants(
    stencil: Stencil[Arrays], base: Arrays, noise: Float[ndarray, " arrays"]
) -> tuple[Arrays, Float[ndarray, " arrays"], bool]:
    """The derivatives; for each array, the slope of the steeper secant; and whether the two secants agree."""
    (a, first), (b, second) = (
        (weight * offset, [(new - old) / offset for new, old in zip(sample, base, strict=True)])
        for offset, weight, sample in zip(stencil.offsets, stencil.weights, stencil.samples, strict=True)
        if offset
    )
    slopes, bends = np.maximum(sizes_of(first), sizes_of(second)), sizes_of(map(np.subtract, first, second))
    straight = bool((bends <= _STRAIGHT * slopes + noise / abs(stencil.step)).all())
    return [a * x + b * y for x, y in zip(first, second, strict=True)], slopes, straight


class _Trial(NamedTuple):
    error: float  # of the derivative
    slope: float  # of the steepest secant
    settled: bool


def of_black_box(
    sample: Callable[[float], T],
    step: float,
    base: T,
    change: Callable[[T], Inexact[ndarray, " n"]],
    noise: Float[ndarray, " n"] | float,
    goal: float,
) -> tuple[Stencil[T], bool]:
    """A stencil that has the relative error `goal`, or the least that the `noise` allows; and whether it is sound.

    `change` gives what a sample holds, less what the `base` does. A user's function may be odd, so that its secants
    agree however steep it is. So the stencil is compared with one of third order.
    """
    stencils: list[Stencil[T]] = []
    trials: list[_Trial] = []
    for count in range(_MOST_STEPS):
        try:
            stencil = second_order(sample, step / _SHORTER**count, base)
            between = sample(_BETWEEN * stencil.step)
        except InputError:  # as when an order stops propagating within the step
            if count == _MOST_STEPS - 1 and not trials:
                raise
            continue
        trial = _trial(stencil, [change(own) for own in (*stencil.samples, between)], noise, goal)
        if trial.settled and not trials:
            return stencil, True
        if trials and trials[-1].error < min(trial.error, _ROUGH * trials[-1].slope):  # noise has taken over
            return stencils[-1], True
        stencils.append(stencil)
        trials.append(trial)
        if trial.settled:
            break
    return (stencils[-1], True) if _has_converged(trials) else (stencils[0], False)


def _trial(
    stencil: Stencil[T], changes: list[Inexact[ndarray, " n"]], noise: Float[ndarray, " n"] | float, goal: float
) -> _Trial:
    """The last of the `changes` is that between the base and the first step."""
    step, table = stencil.step, np.array(changes)
    offsets = [*stencil.offsets, _BETWEEN * step] + ([] if 0 in stencil.offsets else [0])
    errors = np.abs(stencil.weights @ table[:-1] - weights_for(offsets)[: len(table)] @ table)
    slope = float(np.abs(table).max() / abs(step))
    return _Trial(float(errors.max()), slope, bool((errors <= goal * slope + noise / abs(step)).all()))


def _has_converged(trials: Sequence[_Trial]) -> bool:
    """The error of a smooth function falls as the step's square. That at a kink stays, and that at a jump grows."""
    first, last = trials[0], trials[-1]
    if not last.slope:  # rounding has swallowed the step, which is only right if the slope was vanishing
        return trials[-2].slope < first.slope / _SHORTER
    return last.error <= _ROUGH * last.slope or (last.settled and last.error <= first.error / _SHORTER)
