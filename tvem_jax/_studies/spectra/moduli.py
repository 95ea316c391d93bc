"""Notice a measure that is not analytic, by its real values."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Complex
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, listing, warn

from .columns import Columns

_POLE = 100  # times the median: the height from which a peak is taken for a pole


def real_names(columns: Columns, table: Complex[ndarray, "n columns"]) -> list[str]:
    mixed = columns.names_of(~_is_real(table))
    return [name for name in columns.shapes if name not in mixed]


def warn_if_real(columns: Columns, table: Complex[ndarray, "n columns"]) -> None:
    varies = np.fmax.reduce(table.real) > np.fmin.reduce(table.real)
    _explain(columns.names_of(columns.linear & _is_real(table) & varies))


def warn_if_rectified(columns: Columns, table: Complex[ndarray, "n columns"]) -> None:
    """A real field changes its sign at each pole, and its modulus does not. The rows must be in order."""
    values = np.nan_to_num(table.real)
    peaked = values[1:-1].max(axis=0) > np.maximum(_POLE * np.median(values, axis=0), values[[0, -1]].max(axis=0))
    _explain(columns.names_of(columns.linear & _is_real(table) & peaked & (values.min(axis=0) >= 0)))


def _is_real(table: Complex[ndarray, "n columns"]) -> Bool[ndarray, " columns"]:
    return np.asarray(((table.imag == 0) | np.isnan(table)).all(axis=0))


def _explain(names: list[str]) -> None:
    if names:
        warn(
            f"measure gives real values for {listing(names)}. A modulus, a phase, a real part, a power or an "
            "efficiency is not analytic in the parameter, since it involves the field's conjugate. Its fit is still "
            "checked, but needs more solves, may miss tol, and has false poles. Measure the complex amplitude, and "
            "take the modulus of the spectrum afterwards.",
            AccuracyWarning,
        )
