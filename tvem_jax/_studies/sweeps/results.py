"""A sweep's results in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray

from tvem_jax._support.budget import require
from tvem_jax._support.errors import InputError, TooLargeError, listing

from .grid import Axes, checked_name
from .worker import Outcome

if TYPE_CHECKING:
    import xarray

PENDING, DONE, FAILED = 0, 1, 2
STATUS_ATTRIBUTES = {"flag_values": [PENDING, DONE, FAILED], "flag_meanings": "pending done failed"}
MESSAGE_LENGTH = 500
_BYTES_PER_POINT = 100  # its value on an axis, its status and message, and the integers that order the points


def check_room(points: int, each: float) -> None:
    """Refuse results of `each` bytes a point, if they will not fit in memory."""
    needed = points * (each + _BYTES_PER_POINT)
    require(needed, f"The results at {points:,} points", "Take fewer points, or fewer values at each.")


def dimensions_of(axes: Axes, name: str, rank: int) -> list[str]:
    """The axes, and then those of the measured value itself."""
    return [*axes.values, *(f"{name}_{index}" for index in range(rank))]


def blank(shape: tuple[int, ...], dtype: np.dtype) -> ndarray:
    """What stands where there is no result."""
    if dtype.kind not in "fc":
        return np.zeros(shape, dtype)
    return np.full(shape, complex(np.nan, np.nan) if dtype.kind == "c" else np.nan, dtype)


class Results:
    """Flat over the points. The first point that succeeds settles the names, shapes and types."""

    def __init__(self, axes: Axes) -> None:
        check_room(axes.size, 0)
        self.axes = axes
        self.status = np.full(axes.size, PENDING, dtype=np.int8)
        self.messages: dict[int, str] = {}
        self.values: dict[str, ndarray] = {}

    def add(self, outcome: Outcome) -> Outcome:
        """Record an outcome, and return it as recorded: it fails if it does not fit the earlier ones."""
        number, values, message = outcome
        if values is not None:
            try:
                self._fit(values)
            except TooLargeError:
                raise
            except InputError as error:
                values, message = None, f"InputError: {error}"
        for name, value in (values or {}).items():
            self.values[name][number] = value
        self.status[number] = FAILED if values is None else DONE
        self.messages.pop(number, None)
        if message:
            self.messages[number] = message = message[:MESSAGE_LENGTH]
        return Outcome(number, values, message)

    def _fit(self, values: dict[str, ndarray]) -> None:
        if not self.values:
            taken = [dim for name, value in values.items() for dim in dimensions_of(self.axes, name, value.ndim)]
            for name in values:
                if checked_name("measure", name) in taken:
                    raise InputError(f"measure: the name {name!r} is taken by an axis; choose another.")
            check_room(self.axes.size, sum(value.nbytes for value in values.values()))
            self.values = {name: blank((self.axes.size, *value.shape), value.dtype) for name, value in values.items()}
        if values.keys() != self.values.keys():
            raise InputError(f"measure returned {listing(values)}, but {listing(self.values)} before.")
        for name, value in values.items():
            known = self.values[name]
            if value.shape != known.shape[1:] or not np.can_cast(value.dtype, known.dtype):
                raise InputError(
                    f"measure: {name!r} is {value.dtype} of shape {value.shape}, but was {known.dtype} of shape "
                    f"{known.shape[1:]} before. Return the same at every point."
                )

    def dataset(self) -> xarray.Dataset:
        import xarray

        axes, names = self.axes, list(self.axes.values)
        messages = np.full(axes.size, "", dtype=object)
        messages[list(self.messages)] = list(self.messages.values())
        record = {
            "status": (names, self.status.reshape(axes.shape), STATUS_ATTRIBUTES),
            "message": (names, messages.reshape(axes.shape)),
        }
        variables = {
            name: (dimensions_of(axes, name, array.ndim - 1), array.reshape(axes.shape + array.shape[1:]))
            for name, array in self.values.items()
        }
        return xarray.Dataset(variables, coords={**axes.labels, **record})
