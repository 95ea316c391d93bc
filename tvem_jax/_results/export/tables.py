"""CSV tables."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.files import FilePath, replacing
from tvem_jax._support.text import without_formulas

_AT_ONCE = 100_000  # entries
_PLAIN_HEADING = re.compile(r"[^\W\d][\w .-]*")  # it holds no separator, and is no number


def write_table(path: FilePath, columns: Mapping[str, Iterable[Any]]) -> None:
    """Numbers keep all their digits. Text is quoted, and none of it is a formula to a spreadsheet."""
    lists = [_entries(column, 1 + _AT_ONCE // len(columns)) for column in columns.values()]
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        file.write(",".join(map(_heading, columns)) + "\r\n")
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in zip(*lists, strict=True))


def _entries(column: Iterable[Any], step: int) -> Iterable[Any]:
    """Python's own numbers take several times the room of an array's, so only `step` of them are made at once."""
    if not isinstance(column, ndarray):
        return column
    return chain.from_iterable(column[start : start + step].tolist() for start in range(0, len(column), step))


def _heading(name: str) -> str:
    """Plain ones go without quotes, for readers that only split the line."""
    name = without_formulas(name)
    return name if _PLAIN_HEADING.fullmatch(name) else '"' + name.replace('"', '""') + '"'


def _inert(entry: Any) -> Any:
    return without_formulas(entry) if isinstance(entry, str) else entry


def complex_columns(values: Complex[ndarray, " n"], prefix: str = "") -> dict[str, ndarray]:
    return {f"{prefix}real": values.real, f"{prefix}imag": values.imag, f"{prefix}abs": np.abs(values)}


def probe_columns(points: Complex[ndarray, " n"], values: Complex[ndarray, " n"]) -> dict[str, ndarray]:
    return {"x": points.real, "y": points.imag, **complex_columns(values)}
