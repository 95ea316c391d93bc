"""Helpers for arrays, above all for rows of unequal length that are stored end to end."""

from __future__ import annotations

import numpy as np
from jaxtyping import Inexact, Int, Num
from numpy import ndarray


def offsets_of(counts: Int[ndarray, " rows"]) -> Int[ndarray, " rows+1"]:
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def unroll(counts: Int[ndarray, " rows"]) -> tuple[Int[ndarray, " items"], Int[ndarray, " items"]]:
    """Each item's row, and its position in that row."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - offsets_of(counts)[row]


def padded_ranges(
    starts: Int[ndarray, "*rows"], counts: Int[ndarray, "*rows"], width: int
) -> Int[ndarray, "*rows width"]:
    """Each row's consecutive indices, padded with -1."""
    steps = np.arange(width)
    return np.where(steps < counts[..., None], starts[..., None] + steps, -1)


def successors(offsets: Int[ndarray, " rows+1"]) -> Int[ndarray, " items"]:
    """The next item in each row, wrapping round."""
    following = np.arange(1, offsets[-1] + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    return following


def distinct_rows(table: Num[ndarray, "rows columns"]) -> tuple[Int[ndarray, " kinds"], Int[ndarray, " rows"]]:
    """The first row of each kind, and each row's kind. Much faster than `np.unique(axis=0)`."""
    table = np.ascontiguousarray(table + 0)  # adding zero turns -0.0 into 0.0
    records = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
    _, first, kind = np.unique(records, return_index=True, return_inverse=True)
    return first, kind


def scatter_add(
    target: Num[ndarray, "rows columns"], rows: Int[ndarray, "*index"], values: Num[ndarray, "*index columns"]
) -> None:
    """`target[rows] += values`, with repeated rows adding up. `np.add.at` is only fast in one dimension."""
    columns = target.shape[1]
    flat = rows if columns == 1 else rows[..., None] * columns + np.arange(columns)
    np.add.at(target.reshape(-1), flat.ravel(), values.astype(target.dtype, copy=False).ravel())


def real_if_possible(values: Inexact[ndarray, "*shape"]) -> Inexact[ndarray, "*shape"]:
    """Real media make real matrices, which are several times faster."""
    return values if values.imag.any() else values.real.copy()


def round_up(values: Int[ndarray, "*shape"] | int, step: Int[ndarray, "*shape"] | int) -> Int[ndarray, "*shape"]:
    return -(-np.asarray(values) // step) * step
