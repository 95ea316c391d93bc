"""Netgen's .vol files. meshio fails on those of recent releases, and drops names with a blank."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from tvem_jax._support.errors import InputError, warn

from .content import file_text
from .raw import Elements, RawMesh, check_count, damaged, runs, solid, unsupported

# Netgen lists a triangle's side nodes opposite its corners, and a quad's as bottom, top, left and right.
_OUTLINES = {3: [0, 1, 2], 4: [0, 1, 2, 3], 6: [0, 1, 2, 5, 3, 4], 8: [0, 1, 2, 3, 4, 7, 5, 6]}
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension

Rows = list[list[str]]


def read_netgen(path: Path) -> RawMesh:
    text, guessed = file_text(path)
    sections = _sections(text)
    if "mesh3d" not in sections:
        raise InputError("this is not a Netgen mesh: it does not start with mesh3d.")
    if "points" not in sections:
        raise damaged("it has no points")
    if _rows(sections, "volumeelements"):
        raise solid("volume")
    dimension = int(sections.get("dimension", [["3"]])[0][0])
    elements = []
    for key in sections:
        if key.startswith("surfaceelements"):
            elements += _cells(_rows(sections, key))
        elif key.startswith("edgesegments"):
            # In space, Netgen numbers the curves in a later column. meshio writes them in the first.
            elements.append(_segments(sections, key, in_space=dimension == 3 and "meshio" not in text[:100]))
    names = {
        ("netgen:index", dimension - codimension, int(number)): " ".join(words)
        for codimension, key in enumerate(_NAMES)
        for number, *words in _rows(sections, key)
        if words and words != ["default"]  # which Netgen writes for all that have no name
    }
    points = np.array(_rows(sections, "points"), dtype=float)
    if "curvedelements" in sections:
        warn("The curving from Netgen's Curve() is left out, so the edges are straight. SecondOrder() is read.")
    if "endmesh" not in sections:
        warn(f"{path} has no endmesh; it may be truncated.")
    point_labels = [name for (_, own, _), name in names.items() if own == 0]
    return RawMesh(points, elements, names, point_labels=point_labels, code_page_guessed=guessed)


def _sections(text: str) -> dict[str, Rows]:
    sections: dict[str, Rows] = {}
    rows: Rows = []
    for line in text.split("\n"):
        if not (words := line.split()) or words[0].startswith("#"):
            continue
        if re.fullmatch(r"[a-z]\w*", words[0]):
            # Old files have a row of headings without a comment mark.
            if len(words) == 1:
                rows = sections.setdefault(words[0], [])
            if words[0] == "endmesh":  # the geometry may follow
                break
        else:
            rows.append(words)
    return sections


def _rows(sections: dict[str, Rows], key: str) -> Rows:
    (count, *_), *rows = sections.get(key, [["0"]])
    if key == "edgesegmentsgi2" and rows and len(rows) == 2 * int(count) and len(rows[0]) < 12:
        rows = [first + second for first, second in zip(rows[::2], rows[1::2], strict=True)]  # two lines each
    check_count(key, int(count), len(rows))
    return rows


def _cells(rows: Rows) -> list[Elements]:
    blocks = []
    for run in runs(row[4] for row in rows):
        if (size := int(rows[run.start][4])) not in _OUTLINES:
            raise unsupported(f"a Netgen element with {size} nodes")
        table = np.array([row[: 5 + size] for row in rows[run]], dtype=int)
        nodes = table[:, 5:][:, _OUTLINES[size]] - 1
        blocks.append(Elements(2, nodes, 2 if size > 4 else 1, arrays={"netgen:index": table[:, 1]}))
    return blocks


def _segments(sections: dict[str, Rows], key: str, *, in_space: bool) -> Elements:
    if key == "edgesegmentsgi3":
        columns, first = (0, 1, 6), 0
    elif key in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
        columns, first = (2, 3, 8 if in_space and key.endswith("2") else 0), 1
    else:
        raise unsupported(f"the Netgen section {key}", "export the mesh in gmsh's format")
    table = np.array([[row[column] for column in columns] for row in _rows(sections, key)], dtype=int).reshape(-1, 3)
    return Elements(1, table[:, :2] - 1, arrays={"netgen:index": table[:, 2] + 1 - first})
