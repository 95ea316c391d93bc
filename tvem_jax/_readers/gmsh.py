"""gmsh files of versions 2.2 and 4.1.

meshio's reader loses groups (a name used in two dimensions, an entity in two unnamed groups) and fails on
files saved with Mesh.SaveAll, so these two versions are read here.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from .._errors import InputError, warn
from .._text import decode, marked_encoding
from .build import Elements, RawMesh
from .cursor import Cursor
from .through_meshio import read_with_meshio

Nodes = tuple[Int[ndarray, " n"], Float[ndarray, "n 3"]]
# Elements by type and physical groups: their node tags.
Blocks = list[tuple[int, tuple[int, ...], Int[ndarray, "n nodes"]]]

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8, "wedge": 6, "pyramid": 5}
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}


def read_gmsh(path: Path) -> RawMesh:
    content = path.read_bytes()
    if marked_encoding(content):
        content = decode(content).encode()
    header = re.search(rb"\$MeshFormat\s+(\d\S*)\s+([01])\s+([48])[ \t]*\r?\n?", content)
    if header is None and not content.lstrip().startswith(b"("):  # ANSYS files share the extension
        raise InputError("this is not a gmsh mesh: it has no $MeshFormat section.")
    if header is None or header[1] == b"4.0":
        return read_with_meshio(path)
    binary, big_endian = header[2] == b"1", content[header.end() : header.end() + 1] == b"\0"

    def cursor(name: str, *, counted: bool = False) -> tuple[int, Cursor]:
        """Version 2 opens a section with a count, as text even in binary files."""
        body, count = _section(content, name), 0
        if counted and (line := re.match(rb"\s*(\d+)[ \t]*(\r\n|\r|\n)", body)):
            body, count = body[line.end() :], int(line[1])
        return count, Cursor(body, binary=binary, what=f"${name}", order=">" if big_endian else "<")

    if header[1].startswith(b"2"):
        nodes, blocks = (_nodes_2(*cursor("Nodes", counted=True)), _elements_2(*cursor("Elements", counted=True)))
    elif header[1].startswith(b"4"):
        size = f"u{header[3].decode()}"
        if b"$PartitionedEntities" in content:
            raise InputError("the mesh is partitioned; save it from gmsh without partitions.")
        groups = _entities_4(cursor("Entities")[1], size) if b"$Entities" in content else {}
        nodes, blocks = _nodes_4(cursor("Nodes")[1], size), _elements_4(cursor("Elements")[1], size, groups)
    else:
        raise InputError(f"gmsh format {header[1].decode()} is not supported; save the mesh as version 4.1 or 2.2.")
    return _assembled(nodes, blocks, _names(content))


def _section(content: bytes, name: str) -> bytes:
    start = re.search(rb"\$%b[ \t]*(\r\n|\r|\n)" % name.encode(), content)
    if start is None or (end := content.find(b"$End" + name.encode(), start.end())) < 0:
        raise InputError(
            f"the file is truncated: its ${name} section is {'missing' if start is None else 'cut short'}."
        )
    return content[start.end() : end]


def _names(content: bytes) -> dict[tuple[int, int], str]:
    if b"$PhysicalNames" not in content:
        return {}
    body = _section(content, "PhysicalNames")
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
        warn("The mesh's names are not UTF-8, and were read as Windows-1252.")
    return {(int(dim), int(tag)): name for dim, tag, name in re.findall(r'(\d+)[ \t]+(\d+)[ \t]+"([^\r\n]+)"', text)}


def _kind(code: int) -> tuple[str, str, int]:
    """An element type's name, its family and its number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    if code not in gmsh_to_meshio_type:
        raise InputError(f"gmsh element type {code} is not supported; use complete triangles or quads.")
    name = gmsh_to_meshio_type[code]
    family = name.rstrip("0123456789")
    return name, family, int(name[len(family) :] or _CORNERS[family])


def _nodes_2(count: int, cursor: Cursor) -> Nodes:
    if cursor.binary:
        records = cursor.take(np.dtype([("tag", "i4"), ("xyz", "f8", 3)]), count)
        return records["tag"].astype(int), records["xyz"].astype(float)
    table = cursor.take("f8", 4 * count).reshape(-1, 4)
    return table[:, 0].astype(int), table[:, 1:]


def _elements_2(count: int, cursor: Cursor) -> Blocks:
    runs: list[tuple[int, tuple[int, ...], list[ndarray]]] = []
    while count > 0:
        first, second, n_tags = cursor.take("i4", 3)
        code, length = (first, second) if cursor.binary else (second, 1)
        width = cursor.binary + n_tags + _kind(code)[2]
        for row in cursor.take("i4", max(length, 1) * width).reshape(-1, width)[:, int(cursor.binary) :]:
            groups = (abs(int(row[0])),) if n_tags and row[0] else ()
            if not runs or runs[-1][:2] != (code, groups):
                runs.append((code, groups, []))
            runs[-1][2].append(row[n_tags:])
        count -= max(length, 1)
    return [(code, groups, np.array(rows)) for code, groups, rows in runs]


def _entities_4(cursor: Cursor, size: str) -> dict[tuple[int, int], tuple[int, ...]]:
    groups = {}
    for dimension, count in enumerate(cursor.take(size, 4)):
        for _ in range(count):
            tag = cursor.one("i4")
            cursor.take("f8", 6 if dimension else 3)
            groups[dimension, tag] = tuple(np.abs(cursor.take("i4", cursor.one(size))).tolist())
            if dimension:
                cursor.take("i4", cursor.one(size))
    return groups


def _nodes_4(cursor: Cursor, size: str) -> Nodes:
    tags, points = [np.empty(0, dtype=int)], [np.empty((0, 3))]
    for _ in range(cursor.take(size, 4)[0]):
        (dimension, _, parametric), count = cursor.take("i4", 3), cursor.one(size)
        tags.append(cursor.take(size, count))
        width = 3 + dimension * bool(parametric)
        points.append(cursor.take("f8", count * width).reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(cursor: Cursor, size: str, groups: dict[tuple[int, int], tuple[int, ...]]) -> Blocks:
    blocks = []
    for _ in range(cursor.take(size, 4)[0]):
        (dimension, entity, code), count = cursor.take("i4", 3), cursor.one(size)
        width = 1 + _kind(code)[2]
        blocks.append(
            (code, groups.get((dimension, entity), ()), cursor.take(size, count * width).reshape(-1, width)[:, 1:])
        )
    return blocks


def _assembled(nodes: Nodes, blocks: Blocks, names: dict[tuple[int, int], str]) -> RawMesh:
    if names and not any(groups for _, groups, _ in blocks):
        warn(
            "The file lists names, but no element has one: gmsh drops them from version 2.2 "
            "under Mesh.SaveAll. Save as 4.1, or without SaveAll."
        )
    tags, points = nodes
    order, elements = np.argsort(tags), []
    for code, groups, node_tags in blocks:
        kind, family, _ = _kind(code)
        rows = order[np.searchsorted(tags, node_tags, sorter=order).clip(max=len(tags) - 1)]
        labels = [names.get((_DIMENSIONS.get(family, 3), group), str(group)) for group in groups]
        elements.append(
            Elements(kind, np.where(tags[rows] == node_tags, rows, -1), dict.fromkeys(labels, np.arange(len(rows))))
        )
    return RawMesh(points, elements)
