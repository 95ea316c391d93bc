"""Scattering matrices over frequency, as Touchstone files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Sized
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Complex, Float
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

    Each mode is a port, with the entries 0 where it is cut off. Ports go side by side, in the order of the mesh's
    boundaries. Those tools take time as exp(+jωt), so the file holds the complex conjugates. Its 50 ohms are nominal,
    since the modes are normalised by power.

    The file relates voltage waves: those of the field itself, or for `Problem.optical` with Hz those of the electric
    field along each port. That is counted from the same wall if there are two ports, and else upward or to the right.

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
    if not isinstance(matrices, Sized) and np.iterable(matrices):  # it may never end
        matrices = list(islice(matrices, hertz.size + 1))
    labels, table = _voltage_waves(matrices)
    if hertz.shape != table.shape[:1] or len(set(hertz.tolist())) < len(hertz) or hertz.min() <= 0:
        raise InputError(
            f"frequencies must be {len(table)} different positive numbers, one for each matrix; "
            f"got {checks.show(frequencies)}."
        )
    return write_network(Path(path), hertz, labels, table)


def write_network(
    path: Path, hertz: Float[ndarray, " n"], labels: list[str], table: Complex[ndarray, "n ports ports"]
) -> Path:
    """`table` relates voltage waves, with our sign of time."""
    path = _named(path, len(labels))
    lines = ["! Written by tvem-jax. Time goes as exp(+jwt) in this file."]
    lines += [f"! Port[{port}] = {label.encode('unicode_escape').decode()}" for port, label in enumerate(labels, 1)]
    lines.append("# HZ S RI R 50")
    with replacing(path) as draft, open(draft, "w", encoding="ascii") as file:
        print(*lines, sep="\n", file=file)
        for index in np.argsort(hertz):
            print(*_lines(float(hertz[index]), table[index].conj()), sep="\n", file=file)
    return path


def _voltage_waves(matrices: Any) -> tuple[list[str], Complex[ndarray, "matrices modes modes"]]:
    """The modes of all matrices, side by side; and the matrices between the voltage waves of those."""
    matrices = list(matrices) if np.iterable(matrices) else []
    if not matrices or any(set(getattr(matrix, "dims", ())) != set(_AXES) for matrix in matrices):
        raise InputError("matrices must be a list of one or more results of scattering_matrix.")
    labels = in_order_of_ports([[str(label) for axis in _AXES for label in matrix[axis].values] for matrix in matrices])
    table = np.zeros((len(matrices), len(labels), len(labels)), complex)
    for own, matrix in zip(table, matrices, strict=True):
        waves = matrix * matrix.coords.get("outgoing_voltage_sign", 1) * matrix.coords.get("incoming_voltage_sign", 1)
        own[np.ix_(*(list(map(labels.index, matrix[axis].values)) for axis in _AXES))] = waves.transpose(*_AXES).values
    return labels, table


def in_order_of_ports(labels: list[list[str]]) -> list[str]:
    """The labels of several matrices, once each, in an order that does not depend on that of the matrices."""
    modes = {label: label.rpartition(" ")[::2] for own in labels for label in own}
    # A matrix lacks the sides that are cut off, so the one with the most sides sets their order.
    listed = [list(dict.fromkeys(modes[label][0] for label in own)) for own in labels]
    sides = list(dict.fromkeys(side for own in sorted(listed, key=lambda own: (-len(own), own)) for side in own))
    return sorted(modes, key=lambda label: (sides.index(modes[label][0]), int(modes[label][1])))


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
