"""Find the cells or edges that are copies of each other, so that each kind is computed once."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Int, Num
from numpy import ndarray

from .ragged import distinct_rows

_ROUNDINGS = 8  # by so many, the coordinates of copies may differ
_OFFSET = 0.123  # keeps round numbers, which users' coordinates often are, away from the edges of the bins


def kinds_of(
    outlines: Complex[ndarray, "n points"], rounding: float, *traits: Num[ndarray, "n *columns"]
) -> tuple[Int[ndarray, " kinds"], Int[ndarray, " n"]]:
    """One model of each kind, and each item's kind. Items of a kind agree in outline and in all `traits`."""
    bins = np.round(np.ascontiguousarray(outlines).view(float) / (_ROUNDINGS * rounding) + _OFFSET)
    return distinct_rows(np.column_stack([bins, *traits]))
