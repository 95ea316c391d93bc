"""Read numbers in turn, from text or from binary data."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from .raw import damaged


def parsed(words: Sequence[str] | Sequence[bytes], *, integers: bool) -> ndarray:
    """Numbers from text. `integers` stay so, with all of their digits, unless a writer has put fractions among them."""
    if integers:
        with suppress(ValueError, OverflowError):
            return np.array(words, dtype=np.int64)
    return np.array(words, dtype=float)


def whole(values: Float[ndarray, "*n"], what: str) -> Int[ndarray, "*n"]:
    if not ((np.abs(values) < 2**53) & (values == np.round(values))).all():
        raise damaged(f"{what} has no whole number where it needs one")
    return values.astype(np.int64)


class Cursor:
    """A `kind` is the type that numbers have in binary data. They come back as float64 or int64."""

    def __init__(
        self, content: bytes | str, *, what: str, binary: bool = False, order: Literal["<", ">"] = "<"
    ) -> None:
        self.binary, self.position, self._what, self._order = binary, 0, what, order
        self._content: ndarray = (
            np.frombuffer(content, "u1") if binary and isinstance(content, bytes) else np.array(content.split(), float)
        )

    @property
    def remaining(self) -> int:
        """In bytes, or for text in numbers."""
        return len(self._content) - self.position

    def take(self, kind: str, count: int) -> ndarray:
        return self._converted(self._advance(int(count) * self._width(kind)), kind)

    def one(self, kind: str = "i4") -> int:
        return int(self.take(kind, 1)[0])

    def rest(self, kind: str) -> ndarray:
        return self.take(kind, self.remaining // self._width(kind))

    def records(self, count: int, *fields: tuple[str, int]) -> list[ndarray]:
        """`count` rows, as one table for each field. A field is a kind and a number of values."""
        ends = np.cumsum([self._width(kind) * length for kind, length in fields]).tolist()
        rows = self._advance(int(count) * ends[-1]).reshape(int(count), ends[-1])
        tables = np.split(rows, ends[:-1], axis=1)
        return [self._converted(table, kind) for table, (kind, _) in zip(tables, fields, strict=True)]

    def finish(self) -> None:
        """What follows the declared entries would otherwise be dropped unseen."""
        if self._content[self.position :].tobytes().strip() if self.binary else self.remaining:
            raise damaged(f"{self._what} holds more than it declares")

    def _width(self, kind: str) -> int:
        return np.dtype(kind).itemsize if self.binary else 1

    def _advance(self, size: int) -> ndarray:
        if not 0 <= size <= self.remaining:
            raise damaged(f"{self._what} ends too early")
        self.position += size
        return self._content[self.position - size : self.position]

    def _converted(self, values: ndarray, kind: str) -> ndarray:
        dtype = np.dtype(kind).newbyteorder(self._order)
        if not self.binary:
            return values if dtype.kind == "f" else whole(values, self._what)
        with np.errstate(invalid="ignore"):  # stray bytes may spell a signalling NaN
            return values.copy().view(dtype).astype(float if dtype.kind == "f" else np.int64)
