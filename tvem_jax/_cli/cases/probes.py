"""Lists of probe points, as spreadsheets and people save them."""

from __future__ import annotations

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._support.errors import InputError
from tvem_jax._support.files import existing_file
from tvem_jax._support.text import as_first_written, decode_or_guess, warn_of_guessed

MAX_PROBES = 1_000_000
_MAX_BYTES = 100e6
_MAX_LINES = 3 * MAX_PROBES  # with empty ones, which some programs put after every row
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_HEADINGS = {"x": "x", "y": "y", "z": "z", "name": "name", "label": "name", "probe": "name", "id": "name"}
# A unit of length, or any word in brackets. A prefix may be µ in a code page that was guessed wrongly.
_UNIT = re.compile(
    r"[(\[][^\d]*[)\]]|(in |/ ?)?(([kdcmunp]|[^ -~]{1,2})?m|(kilo|centi|milli|micro|nano)?met(er|re)s?|microns?"
    r"|in|inch(es)?|ft|feet|mils?|a\.?u\.?|wavelengths?|lambda|[åλ-])",
    re.IGNORECASE,
)
_SUMMARIES = ("total", "totals", "sum", "mean", "average")

Row = tuple[int, list[str]]  # line number and fields


class Probes(NamedTuple):
    points: Float[ndarray, "n 2"]
    names: list[str] | None = None


def read_probes(path: Path) -> Probes:
    """Columns x and y, and perhaps a name. Without a header they come in that order, or the name first."""
    content = existing_file(path, _MAX_BYTES).read_bytes()
    try:
        text, guessed = decode_or_guess(content)
        if "\0" in text:
            raise InputError("it is not a text file; save the list as CSV.")
        if (count := text.count("\n")) > _MAX_LINES:
            raise InputError(f"it has {count:,} lines, and the limit is {MAX_PROBES:,} probes.")
        lines = list(enumerate(text.split("\n"), start=1))
        lines = [(number, line) for number, line in lines if line.strip(' \t\u00a0,;|"')]
        if len(lines) > MAX_PROBES + 10:
            raise InputError(f"it has {len(lines):,} lines, and the limit is {MAX_PROBES:,} probes.")
        probes = _probes(*_rows(lines))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if guessed:
        warn_of_guessed(probes.names or [], str(path))
    return probes


def _rows(lines: list[tuple[int, str]]) -> tuple[list[Row], str]:
    # A comment has a blank after its mark, or no digit: "#1" may be a probe's name.
    lines = [
        (number, line) for number, line in lines if not re.match(r"\s*#(\s|\D*$)", line) or _is_commented_header(line)
    ]
    if not lines:
        raise InputError("it lists no probes.")
    sample = re.sub(r'"[^"]*"', "", lines[-1][1])
    delimiter = next((mark for mark in ";\t|," if mark in sample), " ")
    rows = []
    for number, line in lines:
        if line.count('"') % 2 and re.search(f'(^|[{delimiter}]) *"', line):
            raise InputError(f"line {number} opens a quote and does not close it; keep each probe on one line.")
        line = line.lstrip("# ") if _is_commented_header(line) else line
        fields = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        rows.append((number, [entry.strip() for entry in fields]))
    return rows, delimiter


def _is_commented_header(line: str) -> bool:
    return re.fullmatch(r"\s*#\s*[xyXY]\W+[xyXY]\W*", line) is not None


def _plain(entry: str) -> str:
    return unicodedata.normalize("NFKC", entry).replace("\u2212", "-").strip("\u200b ")


def _is_number(entry: str) -> bool:
    return _NUMBER.fullmatch(_plain(entry)) is not None


def _probes(rows: list[Row], delimiter: str) -> Probes:
    columns: dict[str, int] = {}
    header: list[str] = []
    start = 0
    # Titles come first. A row of several fields with a number in it is data, however damaged.
    while start < len(rows) and not columns:
        fields = rows[start][1]
        roles = [_HEADINGS.get(re.sub(r"\s*[(\[].*", "", _plain(entry)).lower()) for entry in fields]
        if "x" in roles and "y" in roles:
            if roles.count("x") + roles.count("y") > 2:
                raise InputError(f"line {rows[start][0]} names the column x or y twice.")
            columns, header = {role: index for index, role in enumerate(roles) if role}, fields
        elif sum(map(_is_number, fields)) >= (2 if delimiter == " " else 1) and _may_be_data(fields, delimiter):
            break
        start += 1
    rows = [(number, fields) for number, fields in rows[start:] if fields != header]
    if header and rows and _is_units(rows[0], columns):
        rows = [row for row in rows if row[1] != rows[0][1]]
    if not rows:
        raise InputError("it lists no probes: no row has the numbers x and y.")
    columns = columns or _unnamed_columns(*rows[0])
    width = len(header) or max(columns.values()) + 1
    for number, fields in rows:
        if any(fields[width:]) or len(fields) <= max(columns["x"], columns["y"]):
            hint = " With decimal commas, separate the columns by semicolons." if delimiter == "," else ""
            raise InputError(f"line {number} has {len(fields)} fields, where {width} are expected.{hint}")
    table = _numbers(rows, [columns[role] for role in "xyz" if role in columns], delimiter)
    if table[:, 2:].any():
        raise InputError(
            f"line {rows[table[:, 2].astype(bool).argmax()][0]} has a third number that is not 0; "
            "probes are 2D. Add a header to name the columns x and y."
        )
    names = [[*fields, ""][min(columns["name"], len(fields))] for _, fields in rows] if "name" in columns else None
    if names and names[-1].lower().rstrip(":") in _SUMMARIES:
        raise InputError(f"line {rows[-1][0]} ({names[-1]!r}) looks like a summary row; remove or rename it.")
    return Probes(table[:, :2], names and list(map(as_first_written, names)))


def _is_units(row: Row, columns: dict[str, int]) -> bool:
    """Only a row that is surely one of units may be passed over. Any other is a probe, however damaged."""
    number, fields = row
    entries = [_plain(fields[columns[axis]]) if columns[axis] < len(fields) else "" for axis in "xy"]
    # Beside a name, dashes are a probe's missing numbers.
    if set(entries) == {"-"} and "name" in columns:
        return "".join(fields[columns["name"] :][:1]).lower().strip("-[]()") in ("", "unit", "units")
    if not all(_UNIT.fullmatch(entry) for entry in entries):
        return False
    if len({entry.strip("[]() ").lower() for entry in entries}) > 1:
        raise InputError(
            f"line {number} gives x in {entries[0]!r} and y in {entries[1]!r}; use the mesh's unit for both."
        )
    return True


def _may_be_data(fields: list[str], delimiter: str) -> bool:
    filled = [entry for entry in fields if entry]
    return _is_number(filled[0]) or sum(map(_is_number, filled)) >= 2 or (delimiter != " " and len(filled) > 1)


def _unnamed_columns(number: int, fields: list[str]) -> dict[str, int]:
    used = [index for index, entry in enumerate(fields) if entry]
    pattern = "".join("n" if _is_number(fields[index]) else "t" for index in used)
    roles = {"nn": "x y", "nnn": "x y z", "tnn": "name x y", "nnt": "x y name"}.get(pattern)
    if roles is None:
        raise InputError(
            f"line {number} ({fields}) is not two numbers. Add a header to name the columns x and y; "
            "with decimal commas, separate the columns by semicolons."
        )
    return dict(zip(roles.split(), used, strict=True))


def _numbers(rows: list[Row], columns: list[int], delimiter: str) -> Float[ndarray, "n columns"]:
    marks: dict[str, int] = {}
    table = np.zeros((len(rows), len(columns)))
    for row, (number, fields) in zip(table, rows, strict=True):
        for place, column in enumerate(columns):
            entry = _plain(fields[column]) if column < len(fields) else "0"
            if not _NUMBER.fullmatch(entry) or not np.isfinite(value := float(entry.replace(",", "."))):
                raise InputError(f"line {number}: {entry[:40]!r} is not a plain number.")
            if delimiter == "," and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", entry):
                raise InputError(f"line {number}: {entry!r} could have a decimal or a thousands comma; use a point.")
            marks |= {mark: number for mark in ".," if mark in entry}
            row[place] = value
    if len(marks) > 1:
        raise InputError(f"line {marks['.']} has a decimal point and line {marks[',']} a decimal comma; use one kind.")
    return table
