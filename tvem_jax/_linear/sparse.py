"""SciPy's sparse LU."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from scipy.sparse.linalg import splu

from .._assembly.blocks import Block, to_sparse
from .._errors import InputError

_PIVOT_THRESHOLD = 0.01  # 0 would keep the ordering exactly, and gives wrong answers without a word
_MAX_ENTRIES = 2**31 - 1  # SuperLU's indices have 32 bits


class SparseLU:
    """The factors of the blocks' sum among the unknowns `order`, eliminated in that order."""

    def __init__(self, blocks: Sequence[Block], order: Int[ndarray, " n"], scales: Float[ndarray, " dofs+1"]) -> None:
        entries = sum(block.dofs.size * block.dofs.shape[1] for block in blocks)
        if entries > _MAX_ENTRIES:
            raise InputError(f"The matrix has {entries:.3g} entries, too many for SciPy's splu; use fewer cells.")
        numbers = np.full(len(scales), -1)
        numbers[order] = np.arange(len(order))
        matrix = to_sparse(blocks, numbers)
        # splu does not equilibrate, whatever its options say.
        self._order, self._weights = order, scales[order] ** -0.5
        matrix.data *= self._weights[matrix.indices] * np.repeat(self._weights, np.diff(matrix.indptr))
        options = {"SymmetricMode": True}
        try:
            self._factors = splu(matrix, "NATURAL", diag_pivot_thresh=_PIVOT_THRESHOLD, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None:
        weights = self._weights[:, None]
        vectors[self._order] = weights * self._factors.solve(weights * vectors[self._order], "T" if transpose else "N")
