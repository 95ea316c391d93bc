"""SciPy's sparse LU."""

from __future__ import annotations

import threading

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from tvem_jax._spaces.memory import SPLU_ENTRIES
from tvem_jax._support.budget import hold
from tvem_jax._support.errors import TooLargeError

_PIVOT_THRESHOLD = 0.01  # 0 would keep the ordering exactly, and gives wrong answers without a word
_REMEDY = "Use fewer cells or a lower degree."
_ENTRY_BYTES = 20  # a complex number and its index


class _OutOfMemoryError(TooLargeError, MemoryError):
    """The work was within the limit, but the system did not grant the memory."""


class SparseLU:
    """The factors of a matrix whose rows are the unknowns `order`, eliminated in that order."""

    def __init__(self, matrix: csc_array, order: Int[ndarray, " n"], scales: Float[ndarray, " dofs+1"]) -> None:
        if matrix.nnz > SPLU_ENTRIES:
            raise TooLargeError(
                f"The matrix has {matrix.nnz:.3g} entries, and SciPy's splu takes {SPLU_ENTRIES:.3g}. {_REMEDY}"
            )
        # splu does not equilibrate, whatever its options say.
        self._order, self._weights = order, scales[order] ** -0.5
        matrix.data *= self._weights[matrix.indices] * np.repeat(self._weights, np.diff(matrix.indptr))
        self._lock = threading.Lock()
        options = {"SymmetricMode": True}
        try:
            self._factors = splu(matrix, "NATURAL", diag_pivot_thresh=_PIVOT_THRESHOLD, options=options)
        except (RuntimeError, MemoryError) as error:
            # SuperLU reports some failed allocations as a RuntimeError, which must not pass for a resonance.
            if isinstance(error, MemoryError) or "alloc" in str(error).lower():
                raise _OutOfMemoryError(
                    f"SciPy's splu ran out of memory at {matrix.nnz:.3g} entries, so less is free than the limit. "
                    f"{_REMEDY} With tol, set TVEM_MEMORY_GB to what is free, so that refinement stops in time."
                ) from error
            raise np.linalg.LinAlgError(str(error)) from None
        hold(self, _ENTRY_BYTES * self._factors.nnz)

    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None:
        weights = self._weights[:, None]
        with self._lock:  # SuperLU makes no promise about threads
            vectors[self._order] = weights * self._factors.solve(
                weights * vectors[self._order], "T" if transpose else "N"
            )
