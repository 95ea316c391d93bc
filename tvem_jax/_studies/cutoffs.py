"""The cut-offs of ducts and the Wood anomalies of gratings, where a response has a branch point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import domain_of
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._spaces.sides.sides import rough_sides

_SCAN = 33
_SAME = 1e-12  # relative to the parameter: closer cut-offs are one
_JUMP = 1e-6  # of its change over a step of the scan: if β² is no smaller where it changes sign, it has jumped
_STEP, _AT_END = 1e-6, 1e-3  # of the band, to extrapolate β² to its ends; and of that step, how near a zero must be
_STATIC = 1e-4  # k times the extent, below which rounding decides the sign of a layered port's first β²

Squares = dict[tuple[int, int], float]  # Re β², by section and mode number


def cutoffs(model_at: Callable[[float], Model], band: tuple[float, float], cut: str = "split") -> list[float]:
    """The parameters strictly inside the band at which Re β² of some port's mode passes zero, in ascending order."""
    low, high = band
    squares_at = cache(lambda parameter: _squares(model_at(parameter), cut))
    if not squares_at((low + high) / 2):
        return []
    same = _SAME * max(abs(low), abs(high))
    scan = np.linspace(low, high, _SCAN)
    scan[[0, -1]] += same, -same  # a band may begin at k = 0, or at grazing incidence
    scan[_SCAN // 2] = (low + high) / 2

    def square(mode: tuple[int, int], parameter: float) -> float:
        return squares_at(float(parameter)).get(mode, np.nan)

    modes = {mode for parameter in scan.tolist() for mode in squares_at(parameter)}
    roots = np.sort([root for mode in modes for root in _zeros(partial(square, mode), scan)])
    roots = roots[(roots > low + 2 * same) & (roots < high - 2 * same)]
    return [root for root in roots[np.diff(roots, prepend=-np.inf) > same].tolist() if not _is_static(model_at(root))]


def ends_at_cutoffs(model_at: Callable[[float], Model], band: tuple[float, float], cut: str = "split") -> list[float]:
    """Those of the band's own ends at which some β² passes zero. At k = 0 or at grazing incidence, it only touches."""
    step, ends = _STEP * (band[1] - band[0]), []
    for end, inward in zip(band, (step, -step), strict=True):
        near, far = (_squares(model_at(end + steps * inward), cut) for steps in (1, 2))
        if any(abs(2 * near[mode] - far[mode]) < _AT_END * abs(far[mode] - near[mode]) for mode in near.keys() & far):
            ends.append(end)
    return ends


def _is_static(model: Model) -> bool:
    return bool(np.abs(model.k.values).max() * model.mesh.grid.extent < _STATIC)


def _squares(model: Model, cut: str) -> Squares:
    if not any(law.radiating for law in model.conditions):
        return {}
    setting = Setting(model, stitched(domain_of(model, cut), model))
    sides = rough_sides(setting)
    if not any(section.closed for section in sides.sections):
        return {}
    return {
        (index, number): square
        for index, modes in enumerate(sides.around(setting).modes)
        if sides.sections[index].closed
        for number, square in zip(modes.numbers.tolist(), (modes.shapes.along**2).real.tolist(), strict=True)
    }


def _zeros(function: Callable[[float], float], scan: Float[ndarray, " n"]) -> Iterator[float]:
    """Where it changes sign. It is NaN where the mode is too far below its cut-off to be listed."""
    from scipy.optimize import brentq

    def listed(parameter: float) -> float:
        return -1e300 if np.isnan(value := function(parameter)) else value

    points = np.union1d(scan, list(_turning_points(function, scan)))
    values = np.array([listed(point) for point in points])
    for step in np.flatnonzero((values[:-1] > 0) != (values[1:] > 0)).tolist():
        root = brentq(listed, *points[step : step + 2], xtol=1e-16 * np.abs(scan).max(), rtol=1e-15, disp=False)
        if abs(listed(root)) <= _JUMP * np.nanmax(np.abs([function(point) for point in points[step : step + 2]])):
            yield float(root)


def _turning_points(function: Callable[[float], float], scan: Float[ndarray, " n"]) -> Iterator[float]:
    """Where it turns so near zero that it may pass it twice within one step."""
    from scipy.optimize import minimize_scalar

    values = np.array([function(point) for point in scan])
    for place, value in enumerate(values.tolist()):
        middle = min(max(place, 1), len(scan) - 2)
        three = np.sign(value) * values[middle - 1 : middle + 2]
        if 0 < abs(value) == three.min() and abs(value) < np.diff(three, 2)[0] / 2:
            bounds = scan[max(place - 1, 0)], scan[min(place + 1, len(scan) - 1)]
            nearest = minimize_scalar(
                lambda point, value=value: function(point) / value,
                bounds=bounds,
                options={"xatol": 1e-7 * (bounds[1] - bounds[0])},
            )
            yield float(nearest.x)
