"""The points of a sweep."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

MAX_POINTS = 10_000_000
RESERVED = ("status", "message")


class Point(NamedTuple):
    number: int  # in C order
    arguments: dict[str, Any]  # for `build`
    degree: int | None  # from an axis of that name


class Axes:
    def __init__(self, axes: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError(f"axes must map one or more names to lists of values, got {checks.show(axes)}.")
        self.values = {checked_name("axes", name): _values(name, values) for name, values in axes.items()}
        self.shape = tuple(map(len, self.values.values()))
        self.size = math.prod(self.shape)
        if self.size > MAX_POINTS:
            raise InputError(f"axes span {self.size:.3g} points, and the limit is {MAX_POINTS:,}; split the sweep.")

    def point(self, number: int) -> Point:
        position = np.unravel_index(number, self.shape)
        arguments = {name: values[index] for (name, values), index in zip(self.values.items(), position, strict=True)}
        degree = arguments.pop("degree", None)
        return Point(int(number), arguments, degree)

    @property
    def labels(self) -> dict[str, ndarray]:
        """Coordinates: the values if they are numbers, else their text."""
        return {name: _labels(values) for name, values in self.values.items()}

    @property
    def stored_labels(self) -> dict[str, ndarray]:
        """Zarr has no integers beyond 64 bits, so an axis with one is stored as text."""
        return {name: own.astype(str) if own.dtype == object else own for name, own in self.labels.items()}


def checked_name(where: str, name: Any) -> str:
    """Names become folders in a store."""
    if not isinstance(name, str) or not name.strip() or name.startswith(".") or set(name) & set("/\\\0"):
        raise InputError(f"{where}: {name!r} is no valid name; use text without slashes or a leading dot.")
    if name in RESERVED:
        raise InputError(f"{where}: the name {name!r} is taken by the sweep's own record; choose another.")
    return name


def _values(name: str, values: Any) -> list[Any]:
    if hasattr(values, "__array__"):
        array = checks.as_array(f"axes[{name!r}]", values)
        values = array.tolist() if array.ndim < 2 else list(array)
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise InputError(f"axes[{name!r}] must be a list of one or more values, got {checks.show(values)}.")
    return [checks.whole("axes['degree']", value) for value in listed] if name == "degree" else listed


def _labels(values: list[Any]) -> ndarray:
    if all(isinstance(value, int | float | complex | np.number) for value in values):
        return np.array(values)
    # A default repr holds an address, which would differ on resuming.
    return np.array([f"#{index}" if " at 0x" in str(value) else str(value) for index, value in enumerate(values)])
