"""Read numbers in turn, from text or from binary data."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy import ndarray

from .._errors import InputError


class Cursor:
    def __init__(self, content: bytes, *, binary: bool, what: str, order: Literal["<", ">"] = "<") -> None:
        self.binary, self.position, self._what, self._order = binary, 0, what, order
        self._content = content
        self._numbers = np.empty(0) if binary else np.array(content.split(), dtype=float)

    def take(self, kind: str | np.dtype, count: int) -> ndarray:
        """`count` values; `kind` is their type in binary data."""
        dtype, count = np.dtype(kind).newbyteorder(self._order), int(count)
        size = count * dtype.itemsize if self.binary else count
        if count < 0 or self.position + size > len(self._content if self.binary else self._numbers):
            raise InputError(f"the file is truncated or damaged: {self._what} ends too early.")
        start, self.position = self.position, self.position + size
        values = (
            np.frombuffer(self._content, dtype, count, start) if self.binary else self._numbers[start : self.position]
        )
        if dtype.kind in "iu":
            if not self.binary and not (np.abs(values) < 2**53).all():
                raise InputError(f"the file is damaged: {self._what} has no whole number where it needs one.")
            return values.astype(np.int64)
        return values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])
