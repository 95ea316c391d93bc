"""Fold a dense system's second periodic sides onto the first, so that its LU has a third of their unknowns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.budget import hold_arrays
from tvem_jax._system.blocks import Block, full_columns, to_dense
from tvem_jax._system.boundary.seam import SeamBlock

from .sparse import SparseLU


class FoldedLU:
    """The factors of the sum of `blocks` and `seam` among the unknowns `left`, by the null-space method.

    A row of the seam gives a second side's unknown from the first's. The second's own row then gives the flux.
    """

    def __init__(
        self, blocks: Sequence[Block], seam: SeamBlock, left: Int[ndarray, " n"], scales: Float[ndarray, " dofs+1"]
    ) -> None:
        first, self._second, self._fluxes = seam.dofs.T
        self._kept = np.concatenate([first, np.setdiff1d(left, seam.dofs)])
        self._seam, count, size = seam.each(seam.matrices), len(first), len(self._kept)
        matrix = to_dense(blocks, np.concatenate([self._kept, self._second]), len(scales) - 1)
        self._of_second = matrix[size:].copy(), matrix[:, size:].T.copy()  # rows, and columns
        hold_arrays(self._of_second)
        matrix[:, :count] += matrix[:, size:] * _ratios(self._seam)
        matrix[:count] += matrix[size:] * _ratios(self._seam.mT)[:, None]
        self._factors = SparseLU(full_columns(matrix[:size, :size]), self._kept, scales)

    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None:
        seam = self._seam.mT if transpose else self._seam
        rows, columns = self._of_second[::-1] if transpose else self._of_second
        kept, second, first = self._kept, self._second, self._kept[: len(self._second)]
        jumps, loads = vectors[self._fluxes] / seam[:, 2, 1, None], vectors[second]
        vectors[np.concatenate([kept, second])] -= columns.T @ jumps
        vectors[first] += _ratios(seam.mT)[:, None] * vectors[second]
        self._factors.solve_in_place(vectors, transpose)
        vectors[second] = jumps + _ratios(seam)[:, None] * vectors[first]
        vectors[self._fluxes] = (loads - rows @ vectors[np.concatenate([kept, second])]) / seam[:, 1, 2, None]


def _ratios(seam: Complex[ndarray, "moments 3 3"]) -> Complex[ndarray, " moments"]:
    """Each second unknown over its first, where the seam's row has no load."""
    return -seam[:, 2, 0] / seam[:, 2, 1]
