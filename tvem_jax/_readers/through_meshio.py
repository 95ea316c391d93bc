"""Files that meshio reads as they are."""

from __future__ import annotations

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .build import Elements, RawMesh

_LABELS = re.compile(
    r"gmsh:physical|medit:ref|cell_?tags|cellentityids|(material|region|subdomain|label|marker|tag)s?_?(ids?)?"
)


def is_region_label(name: str) -> bool:
    """Whether cell data of this name is, by some tool's custom, a group number."""
    return _LABELS.fullmatch(name.lower()) is not None


def read_with_meshio(path: Path) -> RawMesh:
    mesh = _read(path)
    names = {(int(value[1]), int(value[0])): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    labels = next((arrays for name, arrays in mesh.cell_data.items() if is_region_label(name)), None)
    sets = {name: members for name, members in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    elements = []
    for index, block in enumerate(mesh.cells):
        groups = {name: np.asarray(own[index], dtype=int) for name, own in sets.items() if own[index] is not None}
        if labels is not None:
            numbers = np.ravel(labels[index]).astype(int)
            for number in np.unique(numbers).tolist():
                groups.setdefault(names.get((block.dim, number), str(number)), np.flatnonzero(numbers == number))
        nodes = np.zeros((1, 1), dtype=int) if block.dim == 3 else np.asarray(block.data, dtype=int)
        elements.append(Elements(block.type, nodes, {name: rows for name, rows in groups.items() if len(rows)}))
    return RawMesh(np.asarray(mesh.points, dtype=float), elements)


def _read(path: Path) -> Any:
    """Through the format's own reader: `meshio.read` ends the process when a file is bad."""
    import meshio

    formats = meshio.extension_to_filetypes.get(path.suffix.lower())
    if not formats:
        raise InputError(f"{path.suffix!r} is no known mesh format; use .msh, .vtu, .vtk, .obj, .off or .mat.")
    causes = []
    for name in formats:
        module = getattr(meshio, name.partition("-")[0])
        try:
            with contextlib.redirect_stderr(io.StringIO()) as remarks:
                mesh = module.read(str(path))
        except ImportError as error:
            raise InputError(f"reading {name} files needs another package: pip install {error.name}") from None
        except (Exception, SystemExit) as error:  # its readers raise whatever a damaged file provokes
            causes.append(" ".join(str(error).split()) or type(error).__name__)
            continue
        if "cannot handle" in remarks.getvalue():  # it has skipped cells, which would leave holes
            raise InputError(f"the file has cells of an unsupported type ({' '.join(remarks.getvalue().split())})")
        return mesh
    raise InputError(f"the file is truncated or damaged, or not a {' or '.join(formats)} mesh ({causes[-1][:200]}).")
