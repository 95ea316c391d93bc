"""A change of a problem that moves no cell, as a stencil of nearby problems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact
from numpy import ndarray

from tvem_jax._problem.model import Model


class Shift(NamedTuple):
    """The problem at a small `offset` of a parameter. Its `model` counts for all but the media."""

    offset: float
    weight: float
    model: Model
    k: Inexact[ndarray, " cells"]
    density: Inexact[ndarray, " cells"]


@dataclass(frozen=True, eq=False)
class Change:
    name: str  # of the parameter
    stencil_for: Callable[[float], Sequence[Shift]]  # of second order, for a step
    step: float

    @cached_property
    def stencil(self) -> Sequence[Shift]:
        return self.stencil_for(self.step)

    @cached_property
    def k(self) -> Inexact[ndarray, " cells"]:
        return sum((shift.weight * (shift.k - self.stencil[0].k) for shift in self.stencil), np.zeros(1))

    @cached_property
    def density(self) -> Inexact[ndarray, " cells"]:
        return sum((shift.weight * (shift.density - self.stencil[0].density) for shift in self.stencil), np.zeros(1))
