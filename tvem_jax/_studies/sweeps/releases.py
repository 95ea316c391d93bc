"""Tell what a new release of the solver does to a point's results from what other code does."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact
from numpy import ndarray

from tvem_jax._results.solution import Solution, result_of

from .worker import checked_arrays

Values = dict[str, Inexact[ndarray, "*shape"]]

# How far a release may move a result: a multiple of its estimated error, within these bounds.
_SHIFT = (1e-3, 0.3)  # relative to its own size
_NOISE = (1e-6, 1e-2)  # relative to the other results
_LARGEST_COUNT = 1e9
REFERENCE_PLANES = "0.6.0"  # releases before this one took the orders' powers in a lossy medium at the mesh's side


def size_of(values: Inexact[ndarray, "*shape"]) -> float:
    return float(np.nanmax(np.abs(values), initial=0))


def differ(new: Inexact[ndarray, "*shape"], old: Inexact[ndarray, "*shape"], margin: float) -> Bool[ndarray, "*shape"]:
    return np.asarray(~np.isclose(new, old, 0, margin, equal_nan=True))


def examine(measure: Callable[[Solution], Mapping[str, Any]], solution: Solution) -> dict[str, Any]:
    """A measure that gives all that `Examined` needs, as flat arrays: it may run on a cluster."""
    values = checked_arrays(measure(solution))
    if not isinstance(solution, Solution):  # a scattering matrix has no statistics, no estimate and no unit
        return _packed(values, values, 0, 1, False)
    disguised = copy.copy(solution)
    disguised.__class__ = _OtherStatistics
    try:
        others = checked_arrays(measure(disguised))
    except Exception:  # as when it asserts that the estimate is small
        others = values
    # Cross-sections shrink with the unit of length, and their noise grows with the wavelength.
    domain = result_of(solution).expansion.domain
    length = max(min(1.0, domain.grid.extent), 1 / np.abs(domain.k).min())
    beyond = result_of(solution).beyond
    lossy_sides = beyond is not None and any(outflow.fades for outflow in beyond.outflows)
    return _packed(values, others, solution.estimate, length, lossy_sides)


def _packed(values: Values, others: Values, estimate: float, length: float, lossy_sides: bool) -> dict[str, Any]:
    return {
        "solve": [estimate, length, lossy_sides],
        **{f"value/{name}": value for name, value in values.items()},
        **{f"statistic/{name}": differ(value, others.get(name, value), 0) for name, value in values.items()},
    }


class Examined(NamedTuple):
    values: Values
    is_statistic: dict[str, Bool[ndarray, "*shape"]]  # what describes the solve and not the field, under whatever name
    estimate: float
    least_scale: float
    lossy_sides: bool

    @classmethod
    def unpacked(cls, flat: Values) -> Examined:
        names = [key.removeprefix("value/") for key in flat if key.startswith("value/")]
        values = {name: flat[f"value/{name}"] for name in names}
        return cls(values, {name: flat[f"statistic/{name}"] != 0 for name in names}, *flat["solve"])

    def explains(self, name: str, stored: Values, tol: float) -> bool:
        """Whether an earlier release could have given `stored[name]` with the same build and measure."""
        new, old, accuracy = self.values[name], stored[name], np.fmax(self.estimate, tol)
        compared = ~(self.is_statistic[name] | (_is_count(new) & _is_count(old)))
        # What should be zero, such as an error or a lossless body's absorption, is noise on the scale of the rest.
        sizes = [size_of(value[~self.is_statistic[key] & ~_is_count(value)]) for key, value in self.values.items()]
        noise = np.clip(100 * accuracy, *_NOISE) * max([self.least_scale, *sizes])
        margin = np.clip(30 * accuracy, *_SHIFT) * size_of(new[compared]) + noise
        return not differ(new[compared], old[compared], margin).any()


def _is_count(values: Inexact[ndarray, "*shape"]) -> Bool[ndarray, "*shape"]:
    """Such as the cells or degrees that refinement chose."""
    return (values == np.round(values.real)) & (values.real >= 1) & (values.real < _LARGEST_COUNT)


class _OtherStatistics(Solution):
    """The same field, as if another solve had given it."""

    @property
    def n_dofs(self) -> int:
        return 2 * super().n_dofs + 1

    @property
    def residual(self) -> float:
        return 2 * super().residual + 1e-16

    @property
    def timings(self) -> dict[str, float]:
        return {stage: seconds + 1 for stage, seconds in super().timings.items()}

    @property
    def estimate(self) -> float:
        return 2 * super().estimate + 1e-16

    @property
    def indicators(self) -> Float[ndarray, " cells"]:
        return 2 * super().indicators + 1e-16
