"""The part of a matrix that is a Chebyshev series in s."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int
from numpy import ndarray

from tvem_jax._system.blocks import Block


class Varying(NamedTuple):
    """A block whose columns from `first` on are given by `series`."""

    block: Block
    first: int
    series: Inexact[ndarray, "kinds rows terms columns"]

    @property
    def columns(self) -> Int[ndarray, "n columns"]:
        return self.block.dofs[:, self.first :]

    @property
    def roughness(self) -> float:
        """The last term over the first."""
        return float(np.abs(self.series[:, :, -1]).max() / np.abs(self.series[:, :, 0]).max())

    def at(self, polynomials: Inexact[ndarray, " terms"]) -> Block:
        matrices = np.concatenate([self.block.matrices[..., : self.first], polynomials @ self.series], axis=2)
        return replace(self.block, matrices=matrices)

    def reexpanded(self, change: Inexact[ndarray, "others terms"]) -> Varying:
        return self._replace(series=change @ self.series)


def varying_among(samples: Sequence[Sequence[Block]], analysis: Inexact[ndarray, "terms nodes"]) -> list[Varying]:
    """From the same blocks at each node of a window. Those that are constant are left out."""
    return [
        Varying(first, 0, analysis @ np.stack([block.matrices for block in (first, *others)], axis=2))
        for first, *others in zip(*samples, strict=True)
        if not np.array_equal(first.matrices, others[0].matrices)
    ]
