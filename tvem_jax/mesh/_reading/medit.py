"""Medit's .mesh and .meshb files. meshio fails on curved cells in the one, and skips them in the other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from tvem_jax._support.errors import InputError, warn
from tvem_jax._support.text import decode_or_guess

from .content import unpacked_bytes
from .cursor import Cursor
from .raw import Elements, RawMesh, damaged, order_of, solid, unsupported

_ELEMENTS = re.compile(r"(Edges|Triangles|Quadrilaterals)(?:[PQ]([1-9]))?")
_SOLIDS = re.compile(r"(Tetrahedra|Prisms|Pyramids|Hexah?edra|Polyhedra)([PQ]\d)?")
_OTHER_CELLS = re.compile(r"(Triangles|Quadrilaterals)[PQ][3-9]Ordering|(Boundary)?Polygon\w*")
_CORNERS = {"Edges": 2, "Triangles": 3, "Quadrilaterals": 4}
_END = 54  # its code in binary files

Section = tuple[str, Cursor, int | None]  # its keyword, its numbers, and in text how many a row has


def read_medit(path: Path) -> RawMesh:
    content = unpacked_bytes(path)
    if content[:4] in (b"\1\0\0\0", b"\0\0\0\1"):
        sections, integer, real = _binary_sections(content)
    else:
        sections, integer, real = list(_text_sections(decode_or_guess(content)[0])), "i8", "f8"
    dimension, points, elements = 0, None, []
    for key, cursor, width in sections:
        if key == "Dimension":
            dimension = cursor.one()
        elif key == "Vertices":
            points, marks = cursor.records(cursor.one(integer), (real, dimension), (integer, 1))
            cursor.finish()
        elif found := _ELEMENTS.fullmatch(key):
            elements.append(_elements(found[1], int(found[2] or 1), cursor, integer, width))
            cursor.finish()
        elif _SOLIDS.fullmatch(key) and cursor.one(integer):
            raise solid(key)
        elif _OTHER_CELLS.fullmatch(key):
            raise unsupported(f"the Medit section {key}", "save the mesh in gmsh's or VTK's format")
    if points is None:
        raise InputError("this is not a Medit mesh, or it is truncated: it has no Vertices.")
    if sections[-1][0] != "End":
        warn(f"{path} has no End; it may be truncated.")
    # Where there are edges, writers fill the nodes' labels with the edges' or with numbers of their own.
    has_edges = any(block.dimension == 1 and len(block.nodes) for block in elements)
    return RawMesh(points, elements, node_arrays={} if has_edges else {"medit:ref": marks})


def _elements(family: str, order: int, cursor: Cursor, integer: str, width: int | None) -> Elements:
    corners = _CORNERS[family]
    size = {2: order + 1, 3: (order + 1) * (order + 2) // 2, 4: (order + 1) ** 2}[corners]
    count = cursor.one(integer)
    # gmsh writes some curved elements under the plain keyword, and some without their inner nodes.
    if width and count * width == cursor.remaining and order_of(corners, width - 1):
        size, order = width - 1, order_of(corners, width - 1)
    nodes, labels = cursor.records(count, (integer, size), (integer, 1))
    return Elements(min(corners - 1, 2), nodes[:, : corners * order] - 1, order, arrays={"medit:ref": labels[:, 0]})


def _text_sections(text: str) -> Iterator[Section]:
    if text.lstrip().startswith("MFEM"):
        raise unsupported("MFEM's .mesh format", "save the mesh as VTK")
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\S*)", re.sub(r'#.*|"[^"\n]*"', "", text))
    for key, body in zip(parts[::2], parts[1::2], strict=True):
        rows = re.sub(r"^\s*\S+", "", body).strip()
        yield key, Cursor(body, what=key), len(rows.partition("\n")[0].split())
        if key == "End":
            return


def _binary_sections(content: bytes) -> tuple[list[Section], str, str]:
    """And the types of integers and reals, which depend on the version."""
    from meshio.medit._medit_internal import medit_codes

    order: Literal["<", ">"] = "<" if content[0] else ">"
    file = Cursor(content, what="the file", binary=True, order=order)
    version = file.take("i4", 2)[1]
    if not 1 <= version <= 4:
        raise unsupported(f"version {version} of Medit's binary format", "save the mesh as text")
    sections: list[Section] = []
    while file.position < len(content):
        if (code := file.one()) == _END:
            sections.append(("End", file, None))
            break
        # Each section tells where the next one starts.
        end = file.one("i8" if version > 2 else "i4") or len(content)
        if not file.position <= end <= len(content):
            raise damaged("a section ends outside the file")
        key = medit_codes[code][0].removeprefix("Gmf") if code in medit_codes else ""
        sections.append((key, Cursor(content[file.position : end], what=key, binary=True, order=order), None))
        file.position = end
    return sections, "i8" if version == 4 else "i4", "f4" if version == 1 else "f8"
