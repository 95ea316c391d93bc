"""Scattering matrices over frequency, as Touchstone files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Complex
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._support.files import FilePath, replacing

if TYPE_CHECKING:
    import xarray

_AXES = "outgoing", "incoming"
_IN_A_LINE = 4  # entries


def write_touchstone(path: FilePath, frequencies: ArrayLike, matrices: Sequence[xarray.DataArray]) -> Path:
    """Write scattering matrices over frequency for circuit and network tools, in version 1 of the Touchstone format.

    Each mode is a port, with the entries 0 where it is cut off. Those tools take time as exp(+jωt), so the file holds
    the complex conjugates. Its 50 ohms are nominal, since the modes are normalised by power.

    Args:
        path: The file. Its extension must be `.sNp` for N modes, and is added if there is none like that.
        frequencies: In hertz, all different, and in any order.
        matrices: One from `scattering_matrix` for each frequency.

    Returns:
        The path that was written.

    Example:
        >>> sides = {"left": tv.Radiating(), "right": tv.Radiating(), "bottom": tv.Neumann(), "top": tv.Neumann()}
        >>> ducts = [tv.Problem.acoustic(tv.mesh.rectangle(2, 2), f, 343, sides) for f in (40, 50)]
        >>> print(tv.write_touchstone("duct", [40, 50], [tv.scattering_matrix(duct, degree=8) for duct in ducts]))
        duct.s2p
    """
    hertz = np.atleast_1d(checks.real_array("frequencies", frequencies))
    labels, table = aligned(matrices)
    if hertz.shape != table.shape[:1] or len(set(hertz.tolist())) < len(hertz) or hertz.min() <= 0:
        raise InputError(
            f"frequencies must be {len(table)} different positive numbers, one for each matrix; "
            f"got {checks.show(frequencies)}."
        )
    path = _named(Path(path), len(labels))
    lines = ["! Written by tvem-jax. Time goes as exp(+jwt) in this file."]
    lines += [f"! Port[{port}] = {label.encode('unicode_escape').decode()}" for port, label in enumerate(labels, 1)]
    lines.append("# HZ S RI R 50")
    for index in np.argsort(hertz):
        lines += _lines(float(hertz[index]), table[index].conj())
    with replacing(path) as draft:
        Path(draft).write_text("\n".join(lines) + "\n", encoding="ascii")
    return path


def aligned(matrices: Any) -> tuple[list[str], Complex[ndarray, "matrices modes modes"]]:
    """The modes of all matrices, side by side; and the matrices over those."""
    matrices = list(matrices) if np.iterable(matrices) else []
    if not matrices or any(set(getattr(matrix, "dims", ())) != set(_AXES) for matrix in matrices):
        raise InputError("matrices must be a list of one or more results of scattering_matrix.")
    labels = list(dict.fromkeys(str(label) for matrix in matrices for axis in _AXES for label in matrix[axis].values))
    sides = list(dict.fromkeys(label.rpartition(" ")[0] for label in labels))
    labels.sort(key=lambda label: (sides.index(label.rpartition(" ")[0]), int(label.rpartition(" ")[2])))
    table = np.zeros((len(matrices), len(labels), len(labels)), complex)
    for own, matrix in zip(table, matrices, strict=True):
        own[np.ix_(*(list(map(labels.index, matrix[axis].values)) for axis in _AXES))] = matrix.transpose(*_AXES).values
    return labels, table


def _named(path: Path, ports: int) -> Path:
    suffix = path.suffix.lower()
    if not (suffix.startswith(".s") and suffix.endswith("p") and suffix[2:-1].isdigit()):
        return path.with_name(f"{path.name}.s{ports}p")
    if int(suffix[2:-1]) != ports:
        raise InputError(f"path is {str(path)!r}, but the matrices have {ports} modes; end it in .s{ports}p.")
    return path


def _lines(hertz: float, matrix: Complex[ndarray, "modes modes"]) -> Iterator[str]:
    lead = repr(hertz)
    for row in [matrix.T.ravel()] if len(matrix) == 2 else matrix:  # the format lists two ports by columns
        for start in range(0, len(row), _IN_A_LINE):
            yield " ".join([lead, *(f"{z.real!r} {z.imag!r}" for z in row[start : start + _IN_A_LINE].tolist())])
            lead = " "
