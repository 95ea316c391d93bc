"""Count the vertices of users' shapes, and refuse too many before any work is done on them."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import TooLargeError
from tvem_jax.mesh._geometry import limits

from .primitives import Circle, Curve, Rectangle


class Tally:
    """Of the shapes of one mesh or one medium. A curve counts as one vertex, and so does a crossing of two sides."""

    def __init__(self) -> None:
        self._vertices = self._curves = 0

    def add(self, name: str, shapes: Sequence[Any]) -> None:
        self._curves += sum(isinstance(shape, Circle | Curve) for shape in shapes)
        self._count(sum(map(_vertex_count, shapes)), f"With {name}, the shapes have")

    def add_crossings(self, outlines: Sequence[Complex[ndarray, "segments 2"]]) -> None:
        """Between the straight sides of different shapes, of which n may cross n²/4 times."""
        import shapely

        counts = np.array(list(map(len, outlines)), int)
        if counts.sum() ** 2 - counts @ counts < limits.MAX_VERTICES:
            return
        segments, owners = np.concatenate(outlines), np.arange(len(counts)).repeat(counts)
        tree = shapely.STRtree(lines := shapely.linestrings(as_xy(segments)))
        for batch in limits.batches(len(lines), len(lines)):
            one, other = tree.query(lines[batch])
            apart = owners[batch][one] < owners[other]
            first, second = segments[batch][one[apart]], segments[other[apart]]
            crossings = np.count_nonzero((_straddling(first, second) < 0) & (_straddling(second, first) < 0))
            self._count(int(crossings), "With their crossings, the shapes have at least")

    def _count(self, more: int, subject: str) -> None:
        self._vertices += more
        if self._vertices > limits.MAX_VERTICES:
            raise TooLargeError(
                f"{subject} {self._vertices:,} vertices, and the limit is {limits.MAX_VERTICES:,}. "
                f"{limits.SIMPLER_SHAPES}"
            )
        size = limits.PER_VERTEX * self._vertices + limits.PER_CURVE * self._curves
        limits.check_memory(size, f"{subject} {self._vertices:,} vertices, which", limits.SIMPLER_SHAPES)


def _vertex_count(shape: Any) -> int:
    """Of a shape that has not been checked."""
    import shapely

    if isinstance(shape, shapely.Geometry):
        return int(shapely.get_num_coordinates(shape))
    if isinstance(shape, Rectangle):
        return 4
    return len(shape) if isinstance(shape, Sized) and getattr(shape, "shape", None) != () else 1


def _straddling(lines: Complex[ndarray, "n 2"], segments: Complex[ndarray, "n 2"]) -> Float[ndarray, " n"]:
    """Negative where the ends of a segment lie on opposite sides of its line."""
    return np.sign(((segments - lines[:, :1]) * np.diff(lines).conj()).imag).prod(axis=1)
