"""Legacy VTK files. meshio reads all but POLYDATA."""

from __future__ import annotations

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy import ndarray

from .._errors import InputError
from .._text import decode, marked_encoding
from .build import RawMesh, polygon_elements
from .cursor import Cursor
from .through_meshio import is_region_label, read_with_meshio

_TYPES = {b"float": "f4", b"double": "f8", b"int": "i4", b"vtktypeint32": "i4", b"vtktypeint64": "i8", b"long": "i8"}


def read_vtk(path: Path) -> RawMesh:
    content = path.read_bytes()
    if marked_encoding(content):
        content = decode(content).encode()
    dataset = re.search(rb"(ASCII|BINARY)\s+DATASET\s+POLYDATA", content[:2000])
    if dataset is None:
        return read_with_meshio(path)

    def header(pattern: bytes) -> re.Match[bytes] | None:
        return re.compile(pattern + rb"[ \t]*(?:\r\n|\r|\n)").search(content, dataset.end())

    def array(after: re.Match[bytes], kind: bytes, count: int) -> ndarray:
        body, binary = content[after.end() :], dataset[1] == b"BINARY"
        if not binary:
            body = re.split(rb"[\r\n]\s*[A-Z_]{4}", body, maxsplit=1)[0]
        return Cursor(body, binary=binary, what=after[0].split()[0].decode(), order=">").take(_TYPES[kind], count)

    points, polygons = header(rb"POINTS\s+(\d+)\s+(\w+)"), header(rb"POLYGONS\s+(\d+)\s+(\d+)")
    if points is None or polygons is None:
        raise InputError(
            "the file has lines but no cells."
            if header(rb"LINES\s+\d+\s+\d+")
            else "the file is truncated: it has no POLYGONS."
        )
    if offsets := re.compile(rb"\s*OFFSETS\s+(\w+)[ \t]*(?:\r\n|\r|\n)").match(content, polygons.end()):
        if (links := re.compile(rb"CONNECTIVITY\s+(\w+)[ \t]*(?:\r\n|\r|\n)").search(content, offsets.end())) is None:
            raise InputError("the file is truncated: it has no CONNECTIVITY.")
        flat = array(links, links[1], int(polygons[2])).tolist()
        cells = [flat[a:b] for a, b in pairwise(array(offsets, offsets[1], int(polygons[1])))]
    else:
        flat, cells, start = array(polygons, b"int", int(polygons[2])).tolist(), [], 0
        for _ in range(int(polygons[1])):
            cells.append(flat[start + 1 : (start := start + 1 + max(flat[start], 0))])

    names: list[tuple[str, ...]] | None = None
    if data := header(rb"CELL_DATA\s+(\d+)"):
        scalars = re.compile(rb"SCALARS\s+(\S+)\s+(\w+)(?:\s+1)?\s+LOOKUP_TABLE\s+\S+[ \t]*(?:\r\n|\r|\n)")
        for found in scalars.finditer(content, data.end()):
            if names is None and is_region_label(found[1].decode("latin-1")):
                # Vertices and lines come before the polygons.
                names = [(f"{label:g}",) for label in array(found, found[2], int(data[1]))[-len(cells) :]]
    return RawMesh(
        np.array(array(points, points[2], 3 * int(points[1])), dtype=float).reshape(-1, 3),
        polygon_elements(cells, names),
    )
