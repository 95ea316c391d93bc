"""The memory that the search of one tile takes, beyond that of a solve on its space."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvem_jax._kernels.batching.outlines import OutlineGroup
from tvem_jax._spaces.memory import Footprint
from tvem_jax._spaces.options import Options
from tvem_jax._support.budget import require

from .window import Window

# Copies of a series of the waves' moments: while values and slopes are tabulated and summed, and what stays of them.
_WHILE_TABULATED, _KEPT = 7, 3
_FEWEST_VECTORS, _PER_MODE = 50, 5  # with which Arnoldi's method has been seen to converge
_TRACE_COPIES = 3  # values, fluxes, and a sum of the two
_ADVICE = "The search for modes takes more as it goes on. Lower the depth, or use fewer cells or a lower degree."


def check_tile(
    footprint: Footprint, groups: Sequence[OutlineGroup], window: Window, expected: float, options: Options
) -> None:
    """Raise `TooLargeError` unless the series of the cells' matrices fit, with the factors and the search.

    `expected` is about the number of modes that are sought at once.
    """
    entry = max(footprint.entry_bytes, window.nodes.itemsize)
    of_compounds = np.sum((footprint.rows * footprint.columns)[~footprint.waves.plain])
    of_cells = sum(len(own.models) * own.shape.rows * own.shape.width for own in groups)
    series = entry * window.terms * (of_compounds + of_cells)
    advice = "Use fewer cells, or a lower degree." if options.goal is None else "Use fewer cells, or a lower band."
    require(_WHILE_TABULATED * series, f"The modes of {footprint.subject}", advice, at_least=True)
    vector = entry * (window.terms * footprint.columns.sum() + 2 * footprint.n_dofs)
    search = (_FEWEST_VECTORS + _PER_MODE * expected) * vector
    footprint.check(options.solver, refining=options.goal is not None, besides=_KEPT * series + search)


def check_basis(count: int, size: int, n_dofs: int, entry: int) -> None:
    """For `count` Arnoldi vectors, each of `size` entries and with two copies of its field."""
    total = float(count * entry * (size + 2 * n_dofs))
    require(total, f"The Arnoldi vectors for {n_dofs} unknowns", _ADVICE, at_least=True)


def check_traces(footprint: Footprint, window: Window, count: int) -> None:
    """For the series of `count` modes on all outlines, from which their errors are estimated."""
    size = 16 * _TRACE_COPIES * count * window.terms * footprint.rows.sum()
    require(size, f"The estimates for {count} modes of {footprint.subject}", _ADVICE)
