"""The package's exceptions and warnings."""

from __future__ import annotations

import contextlib
import difflib
import functools
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The frames of `cached_property` and of context managers lie between the package's own.
_OWN_CODE = os.path.dirname(os.path.dirname(__file__)) + os.sep, functools.__file__, contextlib.__file__
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class InputError(ValueError):
    """Bad input. The message names the argument, its value and the remedy.

    Example:
        >>> try:
        ...     tv.Circle((0, 0), radius=-1)
        ... except tv.InputError as error:
        ...     print("radius" in str(error))
        True
    """


class TooLargeError(InputError):
    """The work would pass a limit on memory or on unknowns. Refinement catches this, and keeps its last solution."""


class TvemWarning(UserWarning):
    """Something that the caller should know about a result or an input. It is the base of the package's warnings.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", tv.TvemWarning)  # stop at any warning from this package
    """


class AccuracyWarning(TvemWarning):
    """A result is less accurate than the caller may expect, as when a tolerance was missed.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", tv.AccuracyWarning)  # stop rather than go on with a poor result
    """


def warn(message: str, category: type[Warning] = TvemWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back is not None and frame.f_code.co_filename.startswith(_OWN_CODE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this package's warnings in a list. Unlike `warnings.catch_warnings`, it is safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(names: Iterable[object]) -> str:
    return ", ".join(repr(name) for name in names) or "none"


def unknown_name(where: str, kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"{where}: unknown {kind} {name!r}.{hint} Known: {listing(known)}.")
