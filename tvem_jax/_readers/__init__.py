"""Mesh files."""

from __future__ import annotations

import struct
from collections.abc import Callable
from pathlib import Path

from .._errors import InputError
from .._files import FilePath, existing_file
from ..mesh._mesh import Mesh
from .build import RawMesh, mesh_from
from .gmsh import read_gmsh
from .matlab import read_matlab
from .polygons import read_obj, read_off
from .through_meshio import read_with_meshio
from .vtk import read_vtk

MAX_BYTES = 500e6
_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".obj": read_obj,
    ".off": read_off,
    ".vtk": read_vtk,
    ".mat": read_matlab,
}


def read_mesh(path: FilePath, *, weld: bool = True, coarsen: float | None = None) -> Mesh:
    """Read gmsh, VTU, VTK, OBJ, OFF or MATLAB files, or others that meshio knows.

    Named groups of cells become regions and those of lines boundaries; an unnamed group is known by its
    number, as text. `weld` is as for `Mesh`. `coarsen` replaces the cells by polygons of that size.
    """
    path = existing_file(path, MAX_BYTES)
    try:
        if not path.stat().st_size:
            raise InputError("the file is empty.")
        mesh = mesh_from(_parse(path), weld)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if coarsen is None:
        return mesh
    from ..mesh._from_shapes import coarsen as coarsened

    return coarsened(mesh, coarsen)


def _parse(path: Path) -> RawMesh:
    try:
        return _READERS.get(path.suffix.lower(), read_with_meshio)(path)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error) as error:
        raise InputError(f"the file is truncated or damaged, or not a {path.suffix.lower()} mesh ({error}).") from None
