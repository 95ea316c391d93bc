"""Share out the memory limit: work asks for its bytes before it allocates them, and what lasts is booked until it goes.

The counts are predictions, not readings of the process's size, so the same program is always refused at the same place.
"""

from __future__ import annotations

import gc
import math
import weakref
from collections.abc import Iterable

from numpy import ndarray

from .errors import TooLargeError
from .machine import memory_limit

_RUNTIME = 0.6e9  # the most bytes that Python, JAX and its compiler were measured to take beside a solve
_NEGLIGIBLE = 2**16  # bytes; a system has some hundreds of arrays at most
_held: dict[int, float] = {}  # by the owners' ids


def hold(owner: object, size: float) -> None:
    """Book `size` bytes for as long as `owner` lives, unless it is booked already."""
    if id(owner) not in _held:
        _held[id(owner)] = size
        weakref.finalize(owner, _held.pop, id(owner), None)


def hold_arrays(arrays: Iterable[ndarray]) -> None:
    """Book the arrays, or those that they are views of."""
    for array in arrays:
        whole = array.base if isinstance(array.base, ndarray) else array
        if whole.nbytes >= _NEGLIGIBLE:
            hold(whole, whole.nbytes)


def room() -> float:
    """The bytes that new work may take. The runtime gets at most half of the limit, which may be small."""
    limit = memory_limit()
    return limit - min(_RUNTIME, limit / 2) - sum(_held.copy().values())


def fits(size: float) -> bool:
    """Whether there is room for `size` bytes."""
    if size > room() and _held:
        gc.collect()  # an owner may be garbage already
    return size <= room()


def require(size: float, subject: str, advice: str, *, at_least: bool = False) -> None:
    """Raise `TooLargeError` unless `size` bytes fit. `subject` is a plural, and `advice` is in whole sentences.

    `at_least` says that the work may need much more than that.
    """
    if fits(size):
        return
    held = sum(_held.copy().values())
    total = size + held + min(_RUNTIME, size + held)
    besides = f", with {held / 1e9:.2g} GB for earlier factorisations and modes" if held > total / 20 else ""
    amount = f"about {_rounded_up(total / 1e9):.3g} GB of memory{' or more' if at_least else ''}"
    raise TooLargeError(
        f"{subject} need {amount}{besides}, and the limit here is {memory_limit() / 1e9:.3g} GB. "
        f"{advice} TVEM_MEMORY_GB sets another limit."
    )


def _rounded_up(value: float) -> float:
    """To three digits, so that a limit of the size in a message is enough."""
    unit = 10 ** (math.floor(math.log10(value)) - 2)
    return float(math.ceil(value / unit) * unit)
