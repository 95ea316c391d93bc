"""OBJ and OFF files. meshio drops the group names of the one, and refuses polygons in the other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import InputError, warn
from .._text import decode, marked_encoding
from .build import Elements, RawMesh, polygon_elements


def _text(path: Path) -> str:
    content = path.read_bytes()
    # Exporters write their comments in any code page.
    return decode(content if marked_encoding(content) else re.sub(rb"#[^\r\n]*", b"", content))


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        if words := line.partition("#")[0].split():
            yield number, words


def read_obj(path: Path) -> RawMesh:
    text = _text(path)
    points: list[list[float]] = []
    cells, names, lines = [], [], []
    labels = {"g": "", "usemtl": ""}
    for number, (key, *words) in _lines(text):
        try:
            if key == "v":
                points.append([float(words[0]), float(words[1]), float(words[2]) if len(words) > 2 else 0.0])
            elif key in labels:
                labels[key] = " ".join(words)
            elif key in ("f", "l"):
                indices = [int(word.partition("/")[0]) for word in words]
                indices = [index - 1 if index >= 0 else len(points) + index for index in indices]
                groups = tuple(label for label in labels.values() if label)
                if key == "f":
                    cells.append(indices)
                    names.append(groups)
                else:
                    pairs = np.column_stack([indices[:-1], indices[1:]])
                    lines.append(Elements("line", pairs, {labels["g"]: np.arange(len(pairs))} if labels["g"] else {}))
        except (ValueError, IndexError):
            raise InputError(f"line {number} is truncated or damaged: {' '.join([key, *words])[:60]!r}.") from None
    if cells and len(cells[-1]) < 3:
        raise InputError("the file is truncated: its last face has fewer than 3 vertices.")
    # The format has no counts and no end mark, so this is all that a truncation leaves to see.
    if cells and not text.endswith("\n") and len(set().union(*cells)) < len(points):
        warn(f"{path} stops in the middle of a line and leaves vertices unused; it may be truncated.")
    return RawMesh(np.array(points).reshape(-1, 3), polygon_elements(cells, names) + lines)


def read_off(path: Path) -> RawMesh:
    rows = [words for _, words in _lines(_text(path))]
    if not rows or not re.fullmatch(r"(ST)?C?N?OFF", rows[0][0]):
        raise InputError("this is not an OFF mesh: it does not start with OFF.")
    counts, *rows = [rows[0][1:], *rows[1:]] if rows[0][1:] else rows[1:]
    n_points, n_cells = int(counts[0]), int(counts[1])
    faces = rows[n_points : n_points + n_cells]
    if len(faces) < n_cells or any(len(face) <= int(face[0]) for face in faces):
        raise InputError(f"the file is truncated: it promises {n_points} vertices and {n_cells} faces.")
    cells = [[int(word) for word in face[1 : 1 + int(face[0])]] for face in faces]
    return RawMesh(np.array([row[:3] for row in rows[:n_points]], dtype=float), polygon_elements(cells))
