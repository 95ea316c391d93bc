"""FreeFEM's .msh files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvem_jax._support.errors import InputError

from .content import file_text
from .cursor import Cursor
from .raw import Elements, RawMesh


def read_freefem(path: Path) -> RawMesh:
    text = file_text(path)[0]
    lines = text.lstrip().split("\n", 2)
    if len(lines[0].split()) == 3 and len(lines[1].split()) == 4:
        raise InputError("this FreeFEM mesh has three coordinates; only 2D meshes can be solved on.")
    cursor = Cursor(text, what="the FreeFEM mesh")
    n_points, n_triangles, n_edges = cursor.take("i4", 3)
    points, marks = cursor.records(n_points, ("f8", 2), ("i4", 1))
    elements = []
    for dimension, count in ((2, n_triangles), (1, n_edges)):
        nodes, labels = cursor.records(count, ("i4", dimension + 1), ("i4", 1))
        elements.append(Elements(dimension, nodes - 1, arrays={"freefem:label": labels[:, 0]}))
    cursor.finish()
    # A node repeats the label of an edge that it lies on, and has 0 elsewhere.
    others = np.setdiff1d(marks, np.append(elements[1].arrays["freefem:label"], 0))
    return RawMesh(points, elements, point_labels=[str(int(label)) for label in others])
