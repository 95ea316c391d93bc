"""Scattering matrices over the points of a case: their ports, and their files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._cli.cases.case import Case
from tvem_jax._problem.problem import is_magnetic, model_of
from tvem_jax._results.export.tables import complex_columns, write_table
from tvem_jax._results.export.touchstone import in_order_of_ports, write_network
from tvem_jax._results.export.voltages import voltage_signs
from tvem_jax._spaces.options import Options
from tvem_jax._support.errors import InputError, collecting_warnings

_FREQUENCY = "wave.frequency"
_SURVEYED, _ALONG_AN_AXIS = 64, 9  # points at which the modes are listed. Most often an end of the axes has them all.
# For each entry: itself, and in the table its parameters, its two labels and its three numbers.
BYTES_PER_ENTRY = 100


class Ports(NamedTuple):
    labels: list[str]
    signs: Int[ndarray, "ports ports"]  # which turn the entries into those of voltage waves


def ports_within(case: Case, axes: Mapping[str, list[float]]) -> Ports:
    """The modes that propagate at some point of the axes. It solves nothing."""
    from tvem_jax._studies.scattering import prepared_ports

    signs: dict[str, tuple[int, int]] = {}
    listed, errors = [], []
    for point in _spread({path: values for path, values in axes.items() if path != "degree"}):
        try:
            with collecting_warnings():  # the solves give them again
                problem = case.problem(point)[0]
                prepared = prepared_ports(model_of(problem), Options())
        except InputError as error:  # the solves report that point
            errors.append(error)
            continue
        listed.append([f"{mode.side} {mode.number}" for mode in prepared.modes])
        (_, outgoing), (_, incoming) = voltage_signs(prepared.polarity, is_magnetic(problem)).values()
        signs |= zip(listed[-1], zip(outgoing, incoming, strict=True), strict=True)
    if not listed:
        raise errors[0]
    labels = in_order_of_ports(listed)
    return Ports(labels, np.outer(*np.transpose([signs[label] for label in labels])))


def _spread(axes: Mapping[str, list[float]]) -> Iterator[dict[str, float]]:
    """Some points of the axes, with all their ends."""
    count = np.clip(int(_SURVEYED ** (1 / max(len(axes), 1))), 2, _ALONG_AN_AXIS)
    chosen = [np.unique(np.quantile(own, np.linspace(0, 1, count), method="nearest")).tolist() for own in axes.values()]
    return (dict(zip(axes, values, strict=True)) for values in product(*chosen))


def write_matrices(
    case: Case,
    folder: Path,
    axes: Mapping[str, Sequence[float]],
    ports: Ports,
    matrices: Complex[ndarray, "*axes ports ports"],
) -> Iterator[Path]:
    """NaN marks what is cut off, or has failed. If the frequency is all that varies, also in Touchstone's format."""
    matrices = matrices.reshape(-1, *ports.signs.shape)
    points, outgoing, incoming = np.nonzero(known := ~np.isnan(matrices))
    grids, labels = np.meshgrid(*axes.values(), indexing="ij"), np.array(ports.labels, object)
    columns = {path: grid.ravel()[points] for path, grid in zip(axes, grids, strict=True)}
    columns |= {"outgoing": labels[outgoing], "incoming": labels[incoming], **complex_columns(matrices[known])}
    write_table(path := folder / "scattering_matrix.csv", columns)
    yield path
    hertz = axes.get(_FREQUENCY, [case.content.get("wave", {}).get("frequency")])
    if axes.keys() <= {_FREQUENCY} and None not in hertz and len(set(hertz)) == len(hertz) and known.any():
        solved, used = known.any(axis=(1, 2)), known.any(axis=(0, 1))
        waves = np.where(known, matrices * ports.signs, 0)[np.ix_(solved, used, used)]
        yield write_network(folder / "scattering_matrix", np.array(hertz, float)[solved], labels[used].tolist(), waves)
