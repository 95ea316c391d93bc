"""CSV tables."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.files import FilePath, replacing
from tvem_jax._support.text import without_formulas

_PLAIN_HEADING = re.compile(r"[^\W\d][\w .-]*")  # it holds no separator, and is no number


def write_table(path: FilePath, columns: Mapping[str, Iterable[Any]]) -> None:
    """Numbers keep all their digits. Text is quoted, and none of it is a formula to a spreadsheet."""
    lists = [column.tolist() if isinstance(column, ndarray) else column for column in columns.values()]
    with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        file.write(",".join(map(_heading, columns)) + "\r\n")
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in zip(*lists, strict=True))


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
