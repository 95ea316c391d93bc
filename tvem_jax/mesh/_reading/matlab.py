"""MATLAB files, as PolyMesher and virtual element codes save them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvem_jax._support.errors import InputError, listing

from .raw import Arrays, RawMesh, polygon_elements

_NAMES = (("node", "element"), ("vertices", "elements"), ("node", "elem"), ("nodes", "elements"))


def read_matlab(path: Path) -> RawMesh:
    from scipy.io import loadmat

    try:
        variables = loadmat(str(path), appendmat=False, simplify_cells=True)
    except NotImplementedError:
        raise InputError("this is a MATLAB 7.3 file; save it again with save(..., '-v7').") from None
    except Exception as error:  # SciPy raises whatever a damaged file provokes
        raise InputError(f"the file is truncated or damaged, or not a MATLAB file ({error}).") from None
    # The two arrays may be fields of a struct.
    for scope in (variables, *(value for value in variables.values() if isinstance(value, dict))):
        by_name = {name.lower(): value for name, value in scope.items()}
        for points, cells in _NAMES:
            if points in by_name and cells in by_name:
                polygons = _cells(by_name[cells])
                others = {name: value for name, value in scope.items() if name.lower() not in (points, cells)}
                elements = polygon_elements(polygons, _cell_arrays(others, len(polygons)))
                return RawMesh(np.asarray(by_name[points], dtype=float), elements)
    present = listing(name for name in variables if not name.startswith("__"))
    raise InputError(f"it must hold Node and Element, or vertices and elements, but holds {present}.")


def _cell_arrays(variables: dict[str, object], count: int) -> Arrays:
    """Vectors of numbers, and cell arrays of text."""
    vectors = {
        name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.shape == (count,)
    }
    return {
        name: value if value.dtype.kind in "iufb" else value.astype(str)
        for name, value in vectors.items()
        if value.dtype.kind in "iufb" or all(isinstance(entry, str) for entry in value)
    }


def _cells(table: object) -> list[list[int]]:
    """From a cell array, or a matrix whose short rows end in zeros or NaN."""
    rows = table if isinstance(table, list) or np.asarray(table).dtype == object else np.atleast_2d(np.asarray(table))
    cells = [np.trim_zeros(np.nan_to_num(np.ravel(row).astype(float)), "b") for row in rows]  # type: ignore[attr-defined]
    if any((cell < 1).any() or (cell % 1).any() for cell in cells):
        raise InputError("the elements must be whole numbers that count the vertices from 1.")
    return [(cell.astype(int) - 1).tolist() for cell in cells]
