"""The [modes] table."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy import ndarray

from tvem_jax._problem.problem import Problem
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from .physics import DEFAULT
from .table import Table, text

MAX_PATH_POINTS = 10_000
_BANDS = ("band", "frequency", "wavelength", "k")
_OF_PATH = ("labels", "count", "period")
_POINTS_A_LEG = 10


class Quantity(NamedTuple):
    """What the case gives its waves in, and its value at the factor 1."""

    name: str
    unit: float

    def at(self, factors: Inexact[ndarray, " n"]) -> Inexact[ndarray, " n"]:
        if self.name != "wavelength":
            return self.unit * factors
        return np.divide(self.unit, factors, out=np.full_like(factors, np.inf), where=factors != 0)


class BlochPath(NamedTuple):
    vectors: Complex[ndarray, " points"]
    corners: dict[int, str]  # their labels, by their places among the vectors

    @property
    def distances(self) -> Float[ndarray, " points"]:
        return np.cumsum(np.abs(np.diff(self.vectors, prepend=self.vectors[0])))


class Request(NamedTuple):
    band: tuple[float, float]  # of factors
    depth: float | None
    quantity: Quantity
    path: BlochPath | None


def request_of(case: Table, problem: Problem) -> Request:
    table, quantity = (
        case.table("modes", (*_BANDS, "depth", "path", *_OF_PATH), required=True),
        _quantity(case, problem),
    )
    if "path" not in table and (stray := [key for key in _OF_PATH if key in table]):
        raise InputError(f"{table.name(stray[0])} belongs to a band diagram, which needs modes.path.")
    path = _path(table) if "path" in table else None
    return Request(_band(table, quantity), table.get("depth", checks.real, None), quantity, path)


def _quantity(case: Table, problem: Problem) -> Quantity:
    wave = case.table("wave", None)
    for name in ("frequency", "wavelength"):
        if name in wave:
            return Quantity(name, wave.get(name, checks.positive))
    assert isinstance(problem.k, Mapping)
    k = complex(problem.k[next(name for name in ("background", DEFAULT, *problem.k) if name in problem.k)])
    return Quantity("k", k.real or abs(k))


def _band(table: Table, quantity: Quantity) -> tuple[float, float]:
    key = table.one_of(*_BANDS)
    if key not in ("band", quantity.name):
        raise InputError(f"{table.name(key)} does not suit this case; give modes.{quantity.name} or modes.band.")
    ends = np.array(table.get(key, checks.interval))
    if ends[0] < 0 or (key == "wavelength" and not ends[0]):
        least = "above" if key == "wavelength" else "at or above"
        raise InputError(f"{table.name(key)} must be {least} 0, got {checks.show(table.content[key])}.")
    low, high = ends if key == "band" else quantity.unit / ends[::-1] if key == "wavelength" else ends / quantity.unit
    return float(low), float(high)


def _path(table: Table) -> BlochPath:
    """The points are shared out among the legs by their lengths, and include every corner."""
    corners = table.get("path", checks.points)
    if corners.ndim != 1 or len(corners) < 2 or not (lengths := np.abs(np.diff(corners))).all():
        raise InputError("modes.path must list two or more Bloch vectors [x, y], each other than the one before.")
    count = table.get("count", partial(checks.whole, least=len(corners)), 1 + _POINTS_A_LEG * len(lengths))
    if count > MAX_PATH_POINTS:
        raise InputError(f"modes.path has {count:,} points, and the limit is {MAX_PATH_POINTS:,}; lower modes.count.")
    labels = table.get("labels", partial(_labels, len(corners)), [f"({z.real:.3g}, {z.imag:.3g})" for z in corners])
    shares = np.append(0, np.cumsum(lengths)) / lengths.sum()
    places = np.arange(len(corners)) + np.round(shares * (count - len(corners))).astype(int)
    unit = 2 * np.pi / table.get("period", checks.positive, 2 * np.pi)
    return BlochPath(
        unit * np.interp(np.arange(count), places, corners), dict(zip(places.tolist(), labels, strict=True))
    )


def _labels(count: int, name: str, value: Any) -> list[str]:
    if not isinstance(value, list) or len(value) != count:
        raise InputError(f"{name} must list {count} names, one for each vector of the path, got {checks.show(value)}.")
    return [text(name, entry) for entry in value]
