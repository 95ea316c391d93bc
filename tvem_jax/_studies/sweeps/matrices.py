"""Scattering matrices at the points of a sweep or a spectrum, in place of solutions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tvem_jax._studies.scattering import scattering_matrix
from tvem_jax._support.errors import InputError, collecting_warnings

from .grid import Point
from .worker import Outcome, Worker, checked_arrays, failure

if TYPE_CHECKING:
    import xarray


class MatrixWorker(Worker):
    """Its `measure` gets each problem's scattering matrix."""

    def outcomes(self, points: Iterable[Point]) -> Iterator[Outcome]:
        for point in points:
            options = vars(self.options) | ({} if point.degree is None else {"degree": point.degree})
            try:
                with collecting_warnings() as notes:
                    matrix: Any = scattering_matrix(self.build(**point.arguments), **options)
                    values = checked_arrays(self.measure(matrix))
            except Exception as error:
                yield failure(point, error)
            else:
                yield Outcome(point.number, values, " ".join(dict.fromkeys(notes)))


def padded(labels: Sequence[str], matrix: xarray.DataArray) -> dict[str, Any]:
    """A measure with the same shape at each point: the matrix over all `labels`, with NaN where a mode is cut off."""
    if beyond := [label for label in matrix.outgoing.values.tolist() if label not in labels]:
        raise InputError(f"the mode {beyond[0]!r} propagates only about here; take this part of the range alone.")
    return {"S": matrix.reindex(outgoing=labels, incoming=labels, fill_value=complex(np.nan, np.nan)).values}
