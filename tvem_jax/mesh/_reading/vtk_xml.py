"""VTK's XML files. meshio keeps only the last piece's cells, and skips some cell types."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from tvem_jax._support.errors import InputError, warn
from tvem_jax._support.text import decode_or_guess

from .content import check_unpacked_size, file_bytes
from .cursor import parsed, whole
from .labels import is_customary, names_in
from .raw import Arrays, RawMesh, check_count, damaged, unsupported
from .vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, Cells, cells_of, joined, node_arrays_among, vtk_elements

# In the order in which cell data counts them.
_POLYDATA = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_TYPES = {
    "Bit",
    "String",
    "Float32",
    "Float64",
    *(f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)),
}


def read_vtk_xml(path: Path) -> RawMesh:
    file = _File(file_bytes(path))
    kind = file.root.get("type")
    if kind not in ("UnstructuredGrid", "PolyData"):
        raise unsupported(f"a VTK file of type {kind}", "save an unstructured grid")
    pieces = file.root.findall(f"{kind}/Piece")
    points, elements = [np.empty((0, 3))], []
    node_arrays: Arrays = {}
    for piece in pieces:
        own, cells = _points(file, piece), joined([_cells(file, piece, tag) for tag in ("Cells", *_POLYDATA)])
        on_cells = file.arrays(piece.find("CellData"), len(cells.sizes))
        on_points = file.arrays(piece.find("PointData"), len(own), _may_matter_on_points)
        node_arrays |= node_arrays_among(on_points, on_cells)
        for block in vtk_elements(cells, on_cells, on_points, has_neighbours=len(pieces) > 1):
            inside = (block.nodes >= 0) & (block.nodes < len(own))
            block.nodes = np.where(inside, block.nodes + sum(map(len, points)), -1)
            elements.append(block)
        points.append(own)
    names = names_in(file.arrays(file.root.find(f"{kind}/FieldData")))
    return RawMesh(np.concatenate(points), elements, names, node_arrays=node_arrays)


def _may_matter_on_points(name: str) -> bool:
    """The fields of a solution may be large, and need not be decoded."""
    return name == "vtkGhostType" or is_customary(name)


class _File:
    def __init__(self, content: bytes) -> None:
        if b"<VTKFile" not in content:
            raise InputError("this is not a vtu mesh: it has no VTKFile element.")
        self._appended, self._is_raw = b"", False
        # Raw bytes are no XML, so they are cut off first.
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            if (end := content.rfind(b"</AppendedData>")) < 0:
                raise damaged("its appended data is cut short")
            self._appended, self._is_raw = content[start.end() : end], b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(decode_or_guess(content)[0].lstrip())
        except ElementTree.ParseError as error:
            raise damaged(f"it is not valid XML ({error})") from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self._offsets = sorted(int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]"))
        self._unpacked = 0

    def arrays(
        self, parent: Element | None, rows: int | None = None, wanted: Callable[[str], bool] = lambda _: True
    ) -> dict[str, ndarray]:
        """Those of numbers or text, with a column for each component. Packed bits are cut off after so many `rows`."""
        found = {}
        for array in [] if parent is None else parent:
            name, kind = array.get("Name", ""), array.get("type")
            if kind is None or not wanted(name):
                continue
            if kind not in _TYPES:
                warn(f"The array {name!r} is left out, since its type {kind!r} is not supported.")
                continue
            values, components = self._values(array), int(array.get("NumberOfComponents") or 1)
            if kind == "Bit" and array.get("format", "ascii") != "ascii":
                values = values[: components * (len(values) // components if rows is None else rows)]
            found[name] = values.reshape(-1, components)
        return found

    def _values(self, array: Element) -> ndarray:
        kind, form = array.attrib["type"], array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            if kind != "String":
                return parsed(text.split(), integers=not kind.startswith("Float"))
            content = bytes(int(code) % 256 for code in text.split())
        else:
            content = self._payload(
                self._appended_at(int(array.attrib["offset"])) if form == "appended" else _base64(text.encode())
            )
        if kind == "String":
            return np.array([decode_or_guess(entry)[0] for entry in content.split(b"\0")[:-1]], dtype=str)
        if kind == "Bit":
            return np.unpackbits(np.frombuffer(content, np.uint8))
        return np.frombuffer(content, np.dtype(kind.lower()).newbyteorder(self._order))  # type: ignore[arg-type]

    def _appended_at(self, offset: int) -> bytes:
        later = self._offsets[bisect_right(self._offsets, offset) :]
        content = self._appended[offset : later[0] if later else None]
        return content if self._is_raw else _base64(content)

    def _payload(self, content: bytes) -> bytes:
        """The data behind its header of sizes."""
        if not content:
            return content
        width, first = self._header.itemsize, int(np.frombuffer(content, self._header, 1)[0])
        if not (compressor := self.root.get("compressor")):
            check_count("bytes in an array", first, len(content[width : width + first]))
            return content[width : width + first]
        if compressor not in _DECOMPRESSORS:
            raise unsupported(f"compression by {compressor}", "save the file with zlib or without compression")
        _, full, last, *lengths = np.frombuffer(content, self._header, 3 + first).tolist()
        sizes = [full] * (first - 1) + [last or full] * (first > 0)
        self._unpacked += sum(sizes)
        check_unpacked_size(self._unpacked)
        blocks, start = [], width * (3 + first)
        for length, size in zip(lengths, sizes, strict=True):
            try:
                blocks.append(_DECOMPRESSORS[compressor]().decompress(content[start : start + length], size + 1))
            except (zlib.error, lzma.LZMAError) as error:
                raise damaged(f"an array does not unpack ({error})") from None
            check_count("bytes in an array", size, len(blocks[-1]))
            start += length
        return b"".join(blocks)


def _base64(text: bytes) -> bytes:
    """Some writers encode the header and the data apart, which puts padding in the middle."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _points(file: _File, piece: Element) -> Float[ndarray, "points 3"]:
    points = next(iter(file.arrays(piece.find("Points")).values()), np.empty((0, 3)))
    check_count("points", int(piece.attrib["NumberOfPoints"]), len(points))
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def _cells(file: _File, piece: Element, tag: str) -> Cells:
    arrays = file.arrays(piece.find(tag))

    def indices(name: str) -> Int[ndarray, " n"]:
        return whole(arrays.get(name, np.empty(0)).ravel(), name)

    ends = indices("offsets")
    declared = int(piece.get(f"NumberOf{tag}", 0))
    if len(ends) == declared + 1 and ends[0] == 0:  # some writers list where the first cell starts
        ends = ends[1:]
    check_count(tag.lower(), declared, len(ends))
    return cells_of(indices("types") if tag == "Cells" else _POLYDATA[tag], ends, indices("connectivity"))
