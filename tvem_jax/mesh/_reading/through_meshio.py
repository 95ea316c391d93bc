"""The formats that meshio reads for us."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

from tvem_jax._support.errors import InputError

from .content import file_bytes, file_text
from .labels import names_in, scalars_among
from .meshio_audits import AUDITS
from .raw import Elements, RawMesh, damaged, solid, unsupported

# The number of corners, and the order.
_CELLS = {
    **{f"triangle{size}": (3, order) for order, size in enumerate(("", 6, 10, 15, 21), 1)},
    **{f"quad{size}": (4, order) for order, size in enumerate(("", 9, 16, 25, 36), 1)},
    **{"triangle7": (3, 2), "quad8": (4, 2)},
}
# These readers wait for ever at the end of a truncated file. True marks those that take text.
_MAY_HANG = {"ansys": False, "mdpa": False, "nastran": True, "permas": True, "tecplot": True}


def read_with_meshio(path: Path, name: str | None = None) -> RawMesh:
    name = name or _format_of(path)
    audit = AUDITS.get(name)
    content = file_bytes(path) if audit else b""
    if audit:
        audit.before(content)
    mesh = _read(path, name)
    elements = [_elements(mesh, index) for index in range(len(mesh.cells))]
    if audit:
        audit.after(content, len(mesh.points), sum(len(block.nodes) for block in elements if block.dimension == 2))
    node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in mesh.point_sets.items()}
    node_arrays = {name: np.asarray(own) for name, own in mesh.point_data.items() if name not in mesh.cell_data}
    return RawMesh(np.asarray(mesh.points, dtype=float), elements, names_in(mesh.field_data), node_sets, node_arrays)


def _format_of(path: Path) -> str:
    import meshio

    formats = meshio.extension_to_filetypes.get(path.suffix.lower(), [])
    if path.suffix.lower() == ".gz":
        raise unsupported(f"gzip for {''.join(path.suffixes[-2:])} files", "unpack the file")
    if not formats or formats == ["svg"]:
        raise InputError(
            f"{path.suffix!r} is no known mesh format; use .msh, .vtu, .vtk, .inp, .vol, .mesh, .obj, .off or .mat."
        )
    if formats == ["tetgen"]:
        raise unsupported("the .node and .ele format of Triangle and TetGen", "save the mesh in gmsh's or VTK's format")
    return formats[0].partition("-")[0]


def _elements(mesh: Any, index: int) -> Elements:
    block = mesh.cells[index]
    if block.dim == 3:
        raise solid(block.type)
    nodes, order = np.asarray(block.data, dtype=int), 1
    if block.type in _CELLS:
        corners, order = _CELLS[block.type]
        if nodes.shape[1] < corners * order:
            raise unsupported(f"a {block.type} cell with {nodes.shape[1]} nodes", "give every side its nodes")
        nodes = nodes[:, : corners * order]
    elif block.dim == 2 and not block.type.startswith("polygon"):
        raise unsupported(f"the cell type {block.type}")
    sets = {name: own[index] for name, own in mesh.cell_sets.items() if own[index] is not None and len(own[index])}
    arrays = scalars_among({name: np.atleast_1d(own[index]) for name, own in mesh.cell_data.items()})
    return Elements(
        block.dim,
        nodes,
        order,
        groups={name: np.asarray(rows, dtype=int) for name, rows in sets.items()},
        arrays={name: own for name, own in arrays.items() if len(own) == len(nodes) and own.dtype.kind in "iufbU"},
    )


class _EndOfFileError(Exception):
    pass


class _Impatient:
    """For a file that raises once it has been asked, again and again, for more than it has."""

    _misses = 0

    def _counted(self, found: Any) -> Any:
        self._misses += not found
        if self._misses > 100:
            raise _EndOfFileError
        return found

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]


class _Bytes(_Impatient, io.BufferedReader):
    pass


class _Text(_Impatient, io.StringIO):
    pass


def _text(path: Path, name: str) -> str:
    text = file_text(path)[0]
    # meshio insists on a line that files with nothing but a mesh, such as gmsh's, do not have.
    return f"BEGIN BULK\n{text}" if name == "nastran" and "BEGIN BULK" not in text else text


def _read(path: Path, name: str) -> Any:
    """Through the format's own reader: `meshio.read` ends the process when a file is bad."""
    import meshio

    reader = getattr(meshio, name).read
    try:
        if name not in _MAY_HANG:
            with np.errstate(over="ignore"):  # the STL reader takes text for a count of triangles
                return reader(str(path))
        with _Text(_text(path, name)) if _MAY_HANG[name] else _Bytes(io.FileIO(path)) as file:
            return reader(file)
    except ImportError as error:
        raise InputError(f"reading {name} files needs another package: pip install {error.name}") from None
    except _EndOfFileError:
        raise damaged(f"it ends in the middle of its {name} data") from None
    except (Exception, SystemExit) as error:  # its readers raise whatever a file provokes, damaged or not
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"meshio cannot read it as a {name} mesh ({cause}). If its own program opens it, "
            "save it from there in gmsh's or VTK's format."
        ) from None
