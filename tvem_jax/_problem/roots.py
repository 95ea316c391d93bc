"""The wave numbers away from open sides are square roots, with a branch point where the wave grazes the side.

All else in a side's terms is smooth. So a derivative holds these roots while it differences the rest, and
differentiates them exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

# From labels, roots and the largest |k| there, to the roots that are to be used.
Pin = Callable[[Int[ndarray, " n"], Complex[ndarray, " n"], float], Complex[ndarray, " n"]]
Key = tuple[Hashable, int]  # a place and a label


class Root(NamedTuple):
    value: complex
    k: float


@dataclass(frozen=True, eq=False)
class Roots:
    """Notes each root that is taken in `found`, and replaces those that are `pinned`."""

    pinned: Mapping[Key, complex] = field(default_factory=dict)
    found: dict[Key, Root] = field(default_factory=dict)

    def pin(
        self, place: Hashable, labels: Int[ndarray, " n"], roots: Complex[ndarray, " n"], k: float
    ) -> Complex[ndarray, " n"]:
        own = [((place, label), Root(root, k)) for label, root in zip(labels.tolist(), roots.tolist(), strict=True)]
        self.found.update(own)
        return np.array([self.pinned.get(key, root.value) for key, root in own], complex)


def unpinned(labels: Int[ndarray, " n"], roots: Complex[ndarray, " n"], k: float) -> Complex[ndarray, " n"]:
    return roots


def pin_of(roots: Roots | None, place: Hashable) -> Pin:
    """A port's place is the index of its section, and its labels are the numbers of its modes."""
    return unpinned if roots is None else partial(roots.pin, place)
