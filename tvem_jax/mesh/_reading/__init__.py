"""Mesh files."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from pathlib import Path

from tvem_jax._support.errors import InputError
from tvem_jax._support.files import FilePath, existing_file
from tvem_jax.mesh._mesh import Mesh

from .abaqus import read_abaqus
from .build import mesh_from
from .content import MAX_BYTES, check_unpacked_size, file_bytes
from .freefem import read_freefem
from .gmsh import read_gmsh
from .labels import checked_labels, with_labels
from .matlab import read_matlab
from .medit import read_medit
from .netgen import read_netgen
from .ply import read_ply
from .polygons import read_obj, read_off
from .raw import RawMesh
from .su2 import read_su2
from .through_meshio import read_with_meshio
from .unv import read_unv
from .vtk_legacy import read_legacy_vtk
from .vtk_xml import read_vtk_xml


def read_mesh(path: FilePath, *, weld: bool = True, coarsen: float | None = None, labels: str | bool = True) -> Mesh:
    r"""Read a mesh that another program made, with the names of its regions and boundaries.

    Args:
        path: A gmsh, VTK, Abaqus, Netgen, FreeFEM, Medit, UNV, SU2, OBJ, OFF, PLY or MATLAB file, or another that
            meshio knows. The extension tells the format.
        weld: Whether to join, with a warning, cells that touch without sharing their nodes, as `Mesh` does.
        coarsen: A cell size. If it is given, the file's cells are merged into polygons of that size, which solve
            much faster than fine triangles.
        labels: The name of the cell array that holds the groups, in formats that keep them so. `True` looks for a
            customary name, and `False` uses no array.

    Returns:
        A `Mesh`. Groups of cells become regions, and groups of lines become boundaries. A group without a name is
        known by its number, as text.

    Example:
        >>> with open("square.obj", "w") as file:
        ...     print("v 0 0 0", "v 1 0 0", "v 1 1 0", "v 0 1 0", "g air", "f 1 2 3 4", sep="\n", file=file)
        >>> list(tv.read_mesh("square.obj").regions)
        ['air']
    """
    checked_labels("labels", labels)
    path = existing_file(path, MAX_BYTES)
    try:
        if not (size := path.stat().st_size):
            raise InputError("the file is empty.")
        check_unpacked_size(size)
        mesh = mesh_from(with_labels(_parse(path), labels), weld)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    if coarsen is None:
        return mesh
    from tvem_jax.mesh._making.from_shapes import coarsen as coarsened

    return coarsened(mesh, coarsen)


def _read_msh(path: Path) -> RawMesh:
    """Three programs use this extension."""
    content = file_bytes(path)
    if re.match(rb"\s*\(", content):
        return read_with_meshio(path, "ansys")
    if re.match(rb"\s*\d+\s+\d+\s+\d+\s", content):
        return read_freefem(path)
    return read_gmsh(content)


_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".inp": read_abaqus,
    ".mat": read_matlab,
    ".mesh": read_medit,
    ".meshb": read_medit,
    ".msh": _read_msh,
    ".obj": read_obj,
    ".off": read_off,
    ".ply": read_ply,
    ".su2": read_su2,
    ".unv": read_unv,
    ".vol": read_netgen,
    ".vtk": read_legacy_vtk,
    ".vtp": read_vtk_xml,
    ".vtu": read_vtk_xml,
}


def _parse(path: Path) -> RawMesh:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        return _READERS.get(suffix, read_with_meshio)(path)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, struct.error) as error:
        raise InputError(f"the file is truncated or damaged, or not a {suffix} mesh ({str(error)[:200]}).") from None
