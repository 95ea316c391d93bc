"""Legacy VTK files. meshio reads no POLYDATA, skips some cell types, and loses the labels of polygons."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._support.errors import InputError
from tvem_jax._support.text import decode_or_guess

from .content import check_unpacked_size, file_bytes
from .cursor import Cursor, parsed, whole
from .labels import names_in
from .raw import RawMesh, check_count, damaged, solid, unsupported
from .vtk_cells import (
    POLY_LINE,
    POLY_VERTEX,
    POLYGON,
    QUAD,
    STRIP,
    Cells,
    cells_of,
    joined,
    node_arrays_among,
    vtk_elements,
)

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)},
    **{"float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8", "bit": "u1"},
}
# In the order in which cell data counts them.
_POLYDATA = {"VERTICES": POLY_VERTEX, "LINES": POLY_LINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_WORD, _LINE = re.compile(rb"\s*(\S*)"), re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")


def read_legacy_vtk(path: Path) -> RawMesh:
    content = file_bytes(path)
    header = re.search(rb"(ASCII|BINARY)\s+DATASET\s+(\w+)", content[:2000], re.IGNORECASE)
    if header is None:
        raise InputError("this is not a vtk mesh: it has no DATASET line.")
    stream = _Stream(content, header.end(), binary=header[1].upper() == b"BINARY")
    geometry, cells, data = _sections(stream)
    kind = header[2].decode().upper()
    if kind in ("STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS"):
        points, found = _lattice(geometry)
    elif kind not in ("POLYDATA", "UNSTRUCTURED_GRID"):
        raise unsupported(f"DATASET {kind}", "save an unstructured grid")
    elif "POINTS" not in geometry or ("CELLS" in cells) != ("CELL_TYPES" in geometry):
        raise damaged("it lacks POINTS, CELLS or CELL_TYPES")
    elif "CELLS" in cells:
        points, found = geometry["POINTS"], cells["CELLS"]._replace(types=geometry["CELL_TYPES"][:, 0])
    else:
        points, found = geometry["POINTS"], joined([cells[key] for key in _POLYDATA if key in cells])
        surfaces = joined([cells[key] for key in ("POLYGONS", "TRIANGLE_STRIPS") if key in cells])
        if {len(values) for values in data["CELL_DATA"].values()} == {len(surfaces.sizes)}:
            found = surfaces  # some writers give their lines no data
    on_cells, on_points = data["CELL_DATA"], data["POINT_DATA"]
    elements, node_arrays = vtk_elements(found, on_cells, on_points), node_arrays_among(on_points, on_cells)
    return RawMesh(points.astype(float), elements, names_in(data["DATASET"]), node_arrays=node_arrays)


class _Stream:
    """Words, and the arrays between them."""

    def __init__(self, content: bytes, position: int, *, binary: bool) -> None:
        self._content, self._position, self.binary = content, position, binary

    def _next(self, pattern: re.Pattern[bytes]) -> bytes:
        found = pattern.match(self._content, self._position)
        assert found is not None
        self._position = found.end()
        return found[1]

    def word(self) -> str:
        return _text(self._next(_WORD))

    def number(self) -> int:
        return int(self.word())

    def skips(self, pattern: str) -> bytes:
        """Pass over what matches, if it comes next."""
        return self._next(re.compile(rb"((?:%b)?)" % pattern.encode(), re.IGNORECASE))

    def array(self, what: str, kind: str, count: int, components: int = 1) -> ndarray:
        kind, total = kind.lower(), count * components
        if not kind or not 0 <= total <= 8 * len(self._content):
            raise damaged(f"{what} ends too early")
        if self.binary or kind.endswith("string"):
            self._next(_LINE)
        if kind.endswith("string"):
            values = np.array([self._string() for _ in range(total)], dtype=str)
        elif kind not in _TYPES:
            raise unsupported(f"the data type {kind!r} of {what}", "save the mesh without that array")
        elif self.binary:
            length = (total + 7) // 8 if kind == "bit" else total
            body = self._bytes(length * int(_TYPES[kind][1]))
            values = Cursor(body, what=what, binary=True, order=">").take(_TYPES[kind], length)
            values = np.unpackbits(values.astype("u1"))[:total] if kind == "bit" else values
        else:
            words = self._content[self._position :].split(None, total)
            self._position = len(self._content) - (len(words.pop()) if len(words) > total else 0)
            check_count(f"numbers in {what}", total, len(words))
            values = parsed(words, integers=_TYPES[kind][0] != "f")
        self._skip_metadata(components)
        return values.reshape(count, components)

    def _bytes(self, count: int) -> bytes:
        self._position += count
        return self._content[self._position - count : self._position]

    def _string(self) -> str:
        if not self.binary:
            return _text(self._next(_LINE))
        # The top two bits tell how many bytes the length takes.
        width = 8 >> (self._content[self._position] >> 6)
        length = int.from_bytes(self._bytes(width)) & ((1 << (8 * width - 2)) - 1)
        return decode_or_guess(self._bytes(length))[0]

    def _skip_metadata(self, components: int) -> None:
        if self.skips(r"\s*METADATA\b"):
            self._next(_LINE)
            while line := self._next(_LINE).strip():
                for _ in range(components if line.upper() == b"COMPONENT_NAMES" else 0):
                    self._next(_LINE)  # a name may be empty, and then does not end the block


def _text(word: bytes) -> str:
    return decode_or_guess(unquote_to_bytes(word))[0]


def _sections(stream: _Stream) -> tuple[dict[str, ndarray], dict[str, Cells], dict[str, dict[str, ndarray]]]:
    """The geometry and the lists of cells by keyword, and the named arrays by what they belong to."""
    geometry: dict[str, ndarray] = {}
    cells: dict[str, Cells] = {}
    data: dict[str, dict[str, ndarray]] = {"DATASET": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    owner, count = "DATASET", 0
    while key := stream.word().upper():
        if key == "POINTS" or key in _AXES:
            length = stream.number()
            geometry[key] = stream.array(key, stream.word(), length, 3 if key == "POINTS" else 1)
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            geometry[key.replace("ASPECT_RATIO", "SPACING")] = np.array([float(stream.word()) for _ in range(3)])
        elif key == "CELLS" or key in _POLYDATA:
            cells[key] = joined([cells.get(key, joined([])), _cells(stream, key)])
        elif key == "CELL_TYPES":
            geometry[key] = whole(stream.array(key, "int", stream.number()), key)
        elif key in ("POINT_DATA", "CELL_DATA"):
            owner, count = key, stream.number()
        else:
            data[owner] |= _attributes(stream, key, count)
    return geometry, cells, data


def _cells(stream: _Stream, key: str) -> Cells:
    code, count, size = _POLYDATA.get(key, 0), stream.number(), stream.number()
    if stream.skips(r"\s*OFFSETS\b"):
        offsets = whole(stream.array(key, stream.word(), count)[:, 0], key)
        if not stream.skips(r"\s*CONNECTIVITY\b"):
            raise damaged(f"{key} has no CONNECTIVITY")
        return cells_of(code, offsets[1:], whole(stream.array(key, stream.word(), size)[:, 0], key))
    # Before version 5, each cell's nodes follow their number.
    flat = whole(stream.array(key, "int", size)[:, 0], key)
    heads, position = [], 0
    while position < size:
        heads.append(position)
        position += 1 + max(int(flat[position]), 0)
    check_count(f"cells in {key}", count, len(heads))
    return cells_of(code, np.cumsum(flat[heads]), np.delete(flat, heads))


def _attributes(stream: _Stream, key: str, count: int) -> dict[str, ndarray]:
    name = stream.word()
    if key == "FIELD":
        arrays = {}
        for _ in range(stream.number()):
            if (name := stream.word()) != "NULL_ARRAY":
                components, length = stream.number(), stream.number()
                arrays[name] = stream.array(name, stream.word(), length, components)
        return arrays
    if key == "SCALARS":
        kind, components = stream.word(), int(stream.skips(r"[ \t]+\d+") or 1)
        stream.skips(r"\s*LOOKUP_TABLE\s+\S+")
        return {name: stream.array(name, kind, count, components)}
    if key in _COMPONENTS:
        return {name: stream.array(name, stream.word(), count, _COMPONENTS[key])}
    if key == "TEXTURE_COORDINATES":
        components = stream.number()
        stream.array(name, stream.word(), count, components)
    elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        # VTK writes scalars of one byte as colours: bytes in binary files, and shares of 255 in text.
        shape = (count, stream.number()) if key == "COLOR_SCALARS" else (stream.number(), 4)
        values = stream.array(name, "unsigned_char", *shape)
        if key == "COLOR_SCALARS":
            return {name: values if stream.binary else np.round(255 * values)}
    else:
        raise damaged(f"{key[:30]!r} stands where a keyword belongs, so a section holds more than it declares")
    return {}


def _lattice(geometry: dict[str, ndarray]) -> tuple[Float[ndarray, "points 3"], Cells]:
    counts = whole(geometry["DIMENSIONS"], "DIMENSIONS")
    if counts.min() > 1:
        raise solid("structured")
    check_unpacked_size(24 * int(counts.prod(dtype=float)))
    if "POINTS" in geometry:
        points = geometry["POINTS"]
    else:
        origin, spacing = geometry.get("ORIGIN", np.zeros(3)), geometry.get("SPACING", np.ones(3))
        axes = [geometry.get(key, origin[i] + spacing[i] * np.arange(counts[i])).ravel() for i, key in enumerate(_AXES)]
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    check_count("points", int(counts.prod()), len(points))
    index = np.arange(len(points)).reshape(-1, next((n for n in counts if n > 1), 1))
    quads = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1).ravel()
    return points, cells_of(QUAD, np.arange(4, len(quads) + 1, 4), quads)
