"""PLY files. meshio misreads the properties of faces, which is where labels are."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy import ndarray

from tvem_jax._support.errors import InputError

from .content import file_bytes
from .cursor import Cursor
from .raw import Elements, RawMesh, damaged, polygon_elements, unsupported

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}

Table = dict[str, list[ndarray] | ndarray]


def read_ply(path: Path) -> RawMesh:
    content = file_bytes(path)
    if not content.lstrip().startswith(b"ply"):
        raise InputError("this is not a PLY mesh: it does not start with ply.")
    if not (end := re.search(rb"end_header[ \t]*(\r\n|\r|\n)", content)):
        raise damaged("its header does not end")
    header = content[: end.start()].decode("latin-1").replace("\r", "\n")
    binary = re.search(r"format\s+binary_(big)?", header)
    cursor = Cursor(
        content[end.end() :], what="the PLY data", binary=bool(binary), order=">" if binary and binary[1] else "<"
    )
    tables = {}
    for section in re.split(r"(?m)^\s*element\s", header)[1:]:
        name, count = section.split()[:2]
        properties = [line.split() for line in re.findall(r"(?m)^\s*property\s(.*)", section)]
        tables[name] = _table(cursor, int(count), properties)
    cursor.finish()
    if "tristrips" in tables:
        raise unsupported("a PLY file with triangle strips", "save it with faces")
    points = np.column_stack([tables["vertex"][axis] for axis in "xyz" if axis in tables["vertex"]]).astype(float)
    faces, edges = tables.get("face", {}), tables.get("edge", {})
    cells = [cell.tolist() for cell in faces.get("vertex_indices", faces.get("vertex_index", []))]
    elements = polygon_elements(cells, _scalars(faces))
    for block in elements:
        block.dimension = min(max(block.nodes.shape[1] - 1, 0), 2)
    if "vertex1" in edges:
        ends = np.column_stack([edges.pop("vertex1"), edges.pop("vertex2")]).astype(int)
        elements.append(Elements(1, ends, arrays=_scalars(edges)))
    node_arrays = {name: values for name, values in _scalars(tables["vertex"]).items() if name not in faces | edges}
    return RawMesh(points, elements, node_arrays=node_arrays)


def _scalars(table: Table) -> dict[str, ndarray]:
    return {name: values for name, values in table.items() if isinstance(values, ndarray)}


def _type(name: str) -> str:
    if name not in _TYPES and not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|double", name):
        raise unsupported(f"the PLY type {name!r}", "save the mesh without that property")
    return _TYPES.get(name, name)


def _table(cursor: Cursor, count: int, properties: list[list[str]]) -> Table:
    """A property is its type and name; or "list", the types of its length and entries, and its name."""
    if not properties:
        return {}
    if all(words[0] != "list" for words in properties):
        columns = cursor.records(count, *((_type(kind), 1) for kind, _ in properties))
        return {name: column[:, 0] for (_, name), column in zip(properties, columns, strict=True)}
    layout = [(_type(words[1]) if words[0] == "list" else None, _type(words[-2])) for words in properties]
    rows = [[cursor.take(kind, cursor.one(length) if length else 1) for length, kind in layout] for _ in range(count)]
    return {
        words[-1]: [row[place] for row in rows] if words[0] == "list" else np.array([row[place][0] for row in rows])
        for place, words in enumerate(properties)
    }
