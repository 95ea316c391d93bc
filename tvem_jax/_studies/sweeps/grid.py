"""The points of a sweep."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

MAX_POINTS = 10_000_000
_MAX_DRAWN_BYTES = 5e8  # room for that many plain numbers
_BATCH = 10_000
RESERVED = ("status", "message")


class Point(NamedTuple):
    number: int  # in C order
    arguments: dict[str, Any]  # for `build`
    degree: int | None  # from an axis of that name


class Axes:
    def __init__(self, axes: Mapping[str, Iterable[Any]]) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise InputError(f"axes must map one or more names to lists of values, got {checks.show(axes)}.")
        lengths = {checked_name("axes", name): _length(values) for name, values in axes.items()}
        size, self.values = math.prod(own or 1 for own in lengths.values()), {}
        if size > MAX_POINTS:
            raise _too_many(f"{min(size, sys.float_info.max):.3g}")
        for name, values in axes.items():
            if lengths[name] is None:
                values = _drawn(name, iter(values), MAX_POINTS // size)
                size *= len(values) or 1
            self.values[name] = _values(name, values)
        self.shape = tuple(map(len, self.values.values()))
        self.size = math.prod(self.shape)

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


def _length(values: Any) -> int | None:
    """None if only running through the values can tell, and 0 for what is no axis."""
    if shape := getattr(values, "shape", None):
        return int(shape[0])
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or hasattr(values, "__array__"):
        return 0
    return checks.length(values) if isinstance(values, Sized) else None


def _drawn(name: str, values: Iterator[Any], most: int) -> list[Any]:
    """All values of an iterator, which may never end."""
    drawn: list[Any] = []
    while batch := list(islice(values, min(1 + len(drawn), _BATCH))):
        drawn += batch
        if len(drawn) > most:
            raise _too_many(f"over {MAX_POINTS:,}")
        if len(drawn) * sys.getsizeof(batch[-1]) > _MAX_DRAWN_BYTES:
            raise InputError(
                f"axes[{name!r}] has given {len(drawn):,} values, over the limit of {_MAX_DRAWN_BYTES / 1e9:g} GB "
                "for an iterator. Sweep over their numbers, and make each value in build."
            )
    return drawn


def _too_many(count: str) -> InputError:
    return InputError(f"axes span {count} points, and the limit is {MAX_POINTS:,}; split the sweep.")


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
