"""OBJ and OFF files. meshio drops the group names of the one, and refuses polygons in the other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tvem_jax._support.errors import InputError, warn

from .content import file_text
from .raw import Elements, RawMesh, check_count, polygon_elements, runs, unsupported


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), start=1):
        if words := line.partition("#")[0].split():
            yield number, words


def read_obj(path: Path) -> RawMesh:
    text, guessed = file_text(path)
    points: list[list[float]] = []
    cells, names, lines, point_labels = [], [], [], []
    labels: dict[str, list[str]] = {"g": [], "usemtl": [], "o": []}
    for number, (key, *words) in _lines(text):
        if key == "surf":
            raise unsupported(f"the free-form surface in line {number}", "export it as polygons")
        try:
            if key == "v":
                points.append([float(words[0]), float(words[1]), float(words[2]) if len(words) > 2 else 0.0])
            elif key in labels:
                # By the standard, each word after g is a group. Many writers mean one name with blanks.
                labels[key] = [" ".join(words), *(words if key == "g" else ())] if words else []
            elif key == "p":
                point_labels += labels["g"] or labels["o"]
            elif key in ("f", "fo", "l"):
                indices = [int(word.partition("/")[0]) for word in words]
                indices = [index - 1 if index >= 0 else len(points) + index for index in indices]
                if key == "l":
                    pairs = np.column_stack([indices[:-1], indices[1:]])
                    lines.append(Elements(1, pairs).named(labels["g"] or labels["o"]))
                else:
                    cells.append(indices)
                    names.append([name for own in labels.values() for name in own])
        except (ValueError, IndexError):
            raise InputError(f"line {number} is truncated or damaged: {' '.join([key, *words])[:60]!r}.") from None
    if cells and len(cells[-1]) < 3:
        raise InputError("the file is truncated: its last face has fewer than 3 vertices.")
    # The format has no counts and no end mark, so this is all that a truncation leaves to see.
    if cells and not text.endswith("\n") and len(set().union(*cells)) < len(points):
        warn(f"{path} stops in the middle of a line and leaves vertices unused; it may be truncated.")
    faces = [block.named(names[run.start]) for run in runs(names) for block in polygon_elements(cells[run])]
    return RawMesh(np.array(points).reshape(-1, 3), faces + lines, point_labels=point_labels, code_page_guessed=guessed)


def read_off(path: Path) -> RawMesh:
    rows = [words for _, words in _lines(file_text(path)[0])]
    if not rows or not re.fullmatch(r"(ST)?C?N?4?n?OFF", rows[0][0]):
        raise InputError("this is not an OFF mesh: it does not start with OFF.")
    if re.search("[4n]", rows[0][0]) or "BINARY" in rows[0]:
        raise unsupported(" ".join(rows[0][:2]), "save the mesh as plain OFF text")
    counts, *rows = [rows[0][1:], *rows[1:]] if rows[0][1:] else rows[1:]
    n_points, n_cells = int(counts[0]), int(counts[1])
    faces = rows[n_points:]
    if all(len(row) == 2 for row in faces[n_cells:]):  # a list of edges may follow
        faces = faces[:n_cells]
    if len(faces) < n_cells or any(len(face) <= int(face[0]) for face in faces):
        raise InputError(f"the file is truncated: it promises {n_points} vertices and {n_cells} faces.")
    check_count("faces", n_cells, len(faces))
    cells = [[int(word) for word in face[1 : 1 + int(face[0])]] for face in faces]
    return RawMesh(np.array([row[:3] for row in rows[:n_points]], dtype=float), polygon_elements(cells))
