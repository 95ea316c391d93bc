"""What each parameter changes, and a step that is small enough and not too small for a difference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._support.errors import InputError

from .building import Builder, Built
from .changes import weights_for

_DRIFT = 2e-6  # the relative change that a step aims for
_SLACK = 5  # and the factor by which it may miss that
_TRIES = 4
_LONGEST = 1e6  # times the last step


class Stencil(NamedTuple):
    offsets: list[float]
    weights: list[float]
    designs: list[Built]


@dataclass(eq=False)
class Variation:
    builder: Builder
    direction: Float[ndarray, " parameters"]
    step: float
    ahead: Built
    drifts: tuple[float, float, float] = (0, 0, 0)
    obstacle: str = ""  # why only whole solves can tell the derivative
    _stencil: Stencil | None = None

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
    def unit(self) -> float:
        """About the step that would change the problem entirely."""
        return self.step / (max(self.drifts) or _DRIFT)

    def forward(self) -> Stencil:
        """Of first order, which is exact where `build` is linear."""
        return Stencil([0, self.step], [-1 / self.step, 1 / self.step], [self.builder.base, self.ahead])

    def completed(self) -> Stencil:
        """Of second order."""
        self._stencil = self._stencil or second_point(self._at, self.step, self.builder.base, self.ahead)
        return self._stencil

    def _at(self, offset: float) -> Built:
        built = self.builder.beside(offset * self.direction)
        if built.form != self.builder.base.form:
            raise InputError("build makes another kind of problem a hair away from these parameters.")
        return built


def second_point(build: Callable[[float], Built], step: float, base: Built, ahead: Built) -> Stencil:
    """One step back; or two ahead, where going back is refused, as it is from no loss."""
    try:
        offsets, designs = [step, -step], [ahead, build(-step)]
    except InputError:
        offsets, designs = [0, step, 2 * step], [base, ahead, build(2 * step)]
    return Stencil(offsets, weights_for(offsets), designs)


def variations_of(builder: Builder) -> list[Variation]:
    variations: list[Variation] = []
    for start, stop in pairwise(builder.layout.offsets.tolist()):
        step = _DRIFT * (np.abs(builder.values[start:stop]).max(initial=0) or 1)
        for index in range(start, stop):
            variations.append(own := _variation(builder, index, step))
            step = abs(own.step) if max(own.drifts) else step  # the entries of one array are mostly alike
    return variations


def _variation(builder: Builder, index: int, step: float) -> Variation:
    direction, value, base = np.eye(1, len(builder.values), index)[0], builder.values[index], builder.base
    for tries_left in reversed(range(_TRIES)):
        step = (value + step) - value or np.spacing(value)  # one that rounding leaves as it is
        try:
            step, ahead = _either_way(builder, direction, step)
        except InputError:
            if not tries_left:
                raise
            step /= 1000
            continue
        if ahead.form != base.form:
            return Variation(builder, direction, step, ahead, obstacle="it changes the mesh other than by its shapes")
        drifts = builder.drift(ahead, closely=False)
        drifts = drifts if _suits(drifts[0]) else builder.drift(ahead, closely=True)
        variation = Variation(builder, direction, step, ahead, drifts)
        if not (drift := max(drifts)) or _suits(drift):
            break
        step *= min(_DRIFT / drift, _LONGEST)
    variation.obstacle = _obstacle(variation)
    return variation


def _suits(drift: float) -> bool:
    return 1 / _SLACK < drift / _DRIFT < _SLACK


def _either_way(builder: Builder, direction: Float[ndarray, " parameters"], step: float) -> tuple[float, Built]:
    try:
        return step, builder.beside(step * direction)
    except InputError:
        return -step, builder.beside(-step * direction)


def _obstacle(variation: Variation) -> str:
    base = variation.builder.base
    if variation.drifts[0] and base.lost:
        return "it moves the shapes of a mesh that build then makes into another"
    for old, new in zip(base.model.conditions, variation.ahead.model.conditions, strict=True):
        if old.silent and not new.silent:
            return "it gives data to a wall that has none"
        if old.constant != new.constant and not old.silent:
            return "it changes the coefficient of a wall that has data"
    return ""
