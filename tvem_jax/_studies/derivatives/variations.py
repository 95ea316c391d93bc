"""What each parameter changes, and a step that is small enough and not too small for a difference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._support.errors import InputError

from .building import Builder, Built
from .differences import Stencil, of_black_box, second_order

_DRIFT = 2e-6  # the relative change that a step aims for: about the cube root of the precision
_SLACK = 5  # and the factor by which it may miss that
_TRIES, _REFUSALS = 12, 4
_LONGEST = 1e6  # times the last step
_WIDEST = 100  # a step from 0 that rounding does not swallow, even if it is added to an optical frequency
_SWALLOWED = 1e-13  # a relative change that rounding may hide
_GOAL = 1e-7  # the relative error of a difference, a thousand times what rounding costs it


@dataclass(eq=False)
class Variation:
    builder: Builder
    direction: Float[ndarray, " parameters"]
    step: float
    ahead: Built
    drifts: tuple[float, float, float] = (0, 0, 0)
    closely: bool = False  # whether the outlines' motion only shows in all of their samples
    obstacle: str = ""  # why only whole solves can tell the derivative
    sound: bool = True  # unless `completed` has found that `build` is not smooth

    @property
    def name(self) -> str:
        return self.builder.layout.name_of(int(self.direction.argmax()))

    @property
    def moves(self) -> bool:
        """Whether outlines move."""
        return self.drifts[0] > 0 and not self.obstacle

    @property
    def relines(self) -> bool:
        """Whether a wall's coefficient changes."""
        return self.drifts[1] > 0 and not self.obstacle

    @property
    def resets(self) -> bool:
        """Whether media, data, the incident field or the Bloch vector change."""
        return self.drifts[2] > 0 and not self.obstacle

    @property
    def drift(self) -> float:
        return max(self.drifts)

    @property
    def unit(self) -> float:
        """About the step that would change the problem entirely."""
        return self.step / (self.drift or _DRIFT)

    def forward(self) -> Stencil[Built]:
        """Of first order, which is exact where `build` is linear."""
        return Stencil([0, self.step], [-1 / self.step, 1 / self.step], [self.builder.base, self.ahead])

    @cached_property
    def completed(self) -> Stencil[Built]:
        """Of second order, and with a shorter step where `build` curves sharply."""
        builder = self.builder
        change, noise = partial(builder.change, closely=self.closely), builder.noise(closely=self.closely)
        stencil, self.sound = of_black_box(self._at, self.step, builder.base, change, noise, _GOAL)
        return stencil

    def with_step(self, step: float) -> Stencil[Built]:
        return second_order(self._at, step, self.builder.base)

    def _at(self, offset: float) -> Built:
        built = self.ahead if offset == self.step else self.builder.beside(offset * self.direction)
        if built.form != self.builder.base.form:
            raise InputError("build makes another kind of problem a hair away from these parameters.")
        return built


def variations_of(builder: Builder) -> list[Variation]:
    variations: list[Variation] = []
    for start, stop in pairwise(builder.layout.offsets.tolist()):
        step = _DRIFT * (np.abs(builder.values[start:stop]).max(initial=0) or 1)
        for index in range(start, stop):
            first = _stepped(builder, np.eye(1, len(builder.values), index)[0], step)
            variations.append(own := _tuned(first if first.drift or first.obstacle else _past_rounding(first)))
            step = abs(own.step) if own.drift else step  # the entries of one array are mostly alike
    return variations


def _past_rounding(first: Variation) -> Variation:
    """A parameter at or near 0 may seem to change nothing, because rounding swallows its step. Try longer ones."""
    last = first
    for step in (own for own in (_DRIFT, _WIDEST) if own > _SLACK * abs(first.step)):
        try:
            wider = _stepped(first.builder, first.direction, step)
        except Exception:  # so far from the parameters, `build` need not work
            break
        if wider.drift:
            return wider if wider.drift * abs(last.step / wider.step) < _SWALLOWED else first
        last = wider
    return first


def _tuned(variation: Variation) -> Variation:
    """With a step whose drift suits: in proportion where `build` is linear, and else by bisection."""
    short, long = 0.0, np.inf
    for _ in range(_TRIES if variation.drift else 0):
        if _suits(drift := variation.drift):
            break
        step = abs(variation.step)
        short, long = (step, long) if drift < _DRIFT else (short, step)
        guess = step * min(_DRIFT / drift, _LONGEST) if drift else 0
        other = _stepped(
            variation.builder, variation.direction, guess if 2 * short < guess < long / 2 else np.sqrt(short * long)
        )
        # A function that levels off may never drift enough, and a longer step would only leave its slope behind.
        if abs(other.step) == step or (drift < _DRIFT and other.drift < drift * np.sqrt(abs(other.step) / step)):
            break
        variation = other
    return variation


def _suits(drift: float) -> bool:
    return 1 / _SLACK < drift / _DRIFT < _SLACK


def _stepped(builder: Builder, direction: Float[ndarray, " parameters"], step: float) -> Variation:
    """By about that step either way, or by a shorter one if `build` refuses both."""
    step, ahead = _accepted(builder, direction, step)
    if ahead.form != builder.base.form:
        drifts, obstacle = (builder.drift_of_mesh(ahead), 0, 0), "it changes the mesh other than by its shapes"
        return Variation(builder, direction, step, ahead, drifts, obstacle=obstacle)
    glanced = builder.drift(ahead, closely=False)
    closely = not _suits(glanced[0])
    own = builder.drift(ahead, closely=True) if closely else glanced
    return Variation(builder, direction, step, ahead, own, closely, _obstacle(builder.base, ahead, moved=own[0] > 0))


def _accepted(builder: Builder, direction: Float[ndarray, " parameters"], step: float) -> tuple[float, Built]:
    """The step is a power of two, so that rounding leaves it and its fractions as they are."""
    least = 2 * np.spacing(abs(builder.values @ direction))
    steps = [2.0 ** np.round(np.log2(max(step / 1000**count, least))) for count in range(_REFUSALS)]
    *earlier, last = (sign * float(own) for own in steps for sign in (1, -1))
    for own in earlier:
        try:
            return own, builder.beside(own * direction)
        except InputError:
            continue
    return last, builder.beside(last * direction)


def _obstacle(base: Built, ahead: Built, *, moved: bool) -> str:
    if moved and base.lost:
        return "it moves the shapes of a mesh that build then makes into another"
    for old, new in zip(base.model.conditions, ahead.model.conditions, strict=True):
        if old.silent and not new.silent:
            return "it gives data to a wall that has none"
        if old.constant != new.constant and not old.silent:
            return "it changes the coefficient of a wall that has data"
    return ""
