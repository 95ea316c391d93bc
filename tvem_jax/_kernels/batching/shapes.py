"""Pad sizes to few shapes of kernel. Each shape costs a compilation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._spaces.waves import Waves
from tvem_jax._support.ragged import distinct_rows, round_up

# Coarse steps let neighbouring degrees share a kernel. Fine ones pay when there are many cells.
COARSE = np.array([8, 16, 24, 32, 40, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024])
_FINE = np.array([4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, *COARSE[7:]])
_FEW_CELLS, _MANY_CELLS = 160, 4000
_TOLERATED_WASTE = 5e7  # in the units of `work`: some ten milliseconds, where a compilation takes some hundreds


def pays_to_be_fine(waves: Waves) -> bool:
    """Fine steps would give each degree of an hp mesh kernels of its own, so those need far more cells."""
    return len(waves.order) > (_FEW_CELLS if np.count_nonzero(np.bincount(waves.order)) <= 2 else _MANY_CELLS)


def bucket(values: Int[ndarray, "*shape"] | int, *, fine: bool = False) -> Int[ndarray, "*shape"]:
    steps = _FINE if fine else COARSE
    return np.where(values > steps[-1], round_up(values, 512), steps[np.searchsorted(steps[:-1], values)])


class _Shape(Protocol):
    @property
    def work(self) -> float: ...
    def __iter__(self) -> Iterator[int]: ...


S = TypeVar("S", bound=_Shape)


def hosted(make: Callable[..., S], needs: Int[ndarray, "cells sizes"]) -> dict[S, Int[ndarray, " members"]]:
    """The shapes to compile, with their cells. A small group joins a larger shape if the padding costs little."""
    if not len(needs):
        return {}
    first, kind = distinct_rows(needs)
    wanted, counts = [make(*row) for row in needs[first].tolist()], np.bincount(kind)
    members: dict[S, list[int]] = {}
    for index in sorted(range(len(wanted)), key=lambda index: -wanted[index].work):
        own = wanted[index]
        roomy = [shape for shape in members if all(mine >= theirs for mine, theirs in zip(shape, own, strict=True))]
        host = min(roomy, key=lambda shape: shape.work, default=own)
        cheap = counts[index] * (host.work - own.work) < _TOLERATED_WASTE
        members.setdefault(host if cheap else own, []).append(index)
    return {shape: np.flatnonzero(np.isin(kind, kinds)) for shape, kinds in members.items()}
