"""Which points lie near which straight segments."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy

from .limits import PAIRS_AT_ONCE, SIMPLER_SHAPES, check_memory

_SLANT = np.exp(-0.4j)  # rows of points along an axis are common, and along this direction they are not
_FEW_CANDIDATES = 60  # for each disc, up to which sifting them is quicker than a tree
_PER_PAIR = 32  # bytes: two indices, and their copy when the batches are joined

Pairs = tuple[Int[ndarray, " pairs"], Int[ndarray, " pairs"]]


def points_near(
    segments: Complex[ndarray, "m 2"], points: Complex[ndarray, " n"], reach: Float[ndarray, " m"] | float
) -> tuple[Int[ndarray, " pairs"], Int[ndarray, " pairs"]]:
    """Each segment with each point within its `reach`, by ascending segment."""
    start, end = segments.T
    reach, found = reach + np.zeros(len(segments)), []
    for segment, point in PointIndex(points).batches_within((start + end) / 2, np.abs(end - start) / 2 + 2 * reach):
        near = np.abs(points[point] - feet_on(segments[segment], points[point])) <= reach[segment]
        found.append((segment[near], point[near]))
    return _joined(found)


def nearest_segments(
    segments: Complex[ndarray, "m 2"], points: Complex[ndarray, " n"], reach: float, tolerance: float = 0.0
) -> tuple[Int[ndarray, " pairs"], Int[ndarray, " pairs"]]:
    """Each point within `reach` of a segment, with the nearest one and those that are as near within `tolerance`."""
    segment, point = points_near(segments, points, reach)
    distances, least = np.abs(points[point] - feet_on(segments[segment], points[point])), np.full(len(points), np.inf)
    np.minimum.at(least, point, distances)
    nearest = distances <= least[point] + tolerance
    return segment[nearest], point[nearest]


def feet_on(segments: Complex[ndarray, "n 2"], points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
    """The nearest point of each segment."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    return start + step * ((points - start) / np.where(step == 0, 1, step)).real.clip(0, 1)


def points_within(
    centres: Complex[ndarray, " m"], radii: Float[ndarray, " m"] | float, points: Complex[ndarray, " n"]
) -> tuple[Int[ndarray, " pairs"], Int[ndarray, " pairs"]]:
    """Each disc with each point in it, by ascending disc."""
    return PointIndex(points).within(centres, radii)


class PointIndex:
    """Finds the points in discs: by sifting a strip of them where that holds few, and else by a tree."""

    def __init__(self, points: Complex[ndarray, " n"]) -> None:
        heights = (points * _SLANT).real
        self._points, self._order = points, heights.argsort()
        self._heights = heights[self._order]

    def within(self, centres: Complex[ndarray, " m"], radii: Float[ndarray, " m"] | float) -> Pairs:
        """Each disc with each point in it, by ascending disc."""
        found, count = [], 0
        for pairs in self.batches_within(centres, radii):
            found.append(pairs)
            count += len(pairs[0])
            check_memory(_PER_PAIR * count, "The vertices crowd so closely that their pairs", SIMPLER_SHAPES)
        return _joined(found)

    def any_within(self, centres: Complex[ndarray, " m"], radii: Float[ndarray, " m"] | float) -> Bool[ndarray, " m"]:
        """Whether each disc holds a point."""
        if self._strips(centres, radii)[1].sum() > PAIRS_AT_ONCE:
            return self._tree.query(as_xy(centres))[0] <= radii
        return np.bincount(self.within(centres, radii)[0], minlength=len(centres)) > 0

    def batches_within(self, centres: Complex[ndarray, " m"], radii: Float[ndarray, " m"] | float) -> Iterator[Pairs]:
        """The pairs of `within`, for a few discs at a time."""
        radii = radii + np.zeros(len(centres))
        low, counts = self._strips(centres, radii)
        total = counts.sum()
        marks = range(PAIRS_AT_ONCE, total, PAIRS_AT_ONCE)
        stops = np.unique(counts.cumsum().searchsorted(marks)).tolist() if marks else []
        for start, stop in pairwise([0, *stops, len(centres)]):
            discs, own = np.arange(start, stop), counts[start:stop]
            if total <= _FEW_CANDIDATES * len(centres) + 10_000:
                disc = discs.repeat(own)
                point = self._order[np.arange(len(disc)) + (low[start:stop] + own - own.cumsum()).repeat(own)]
                inside = np.abs(self._points[point] - centres[disc]) <= radii[disc]
                yield disc[inside], point[inside]
            else:
                found = self._tree.query_ball_point(as_xy(centres[start:stop]), radii[start:stop])
                yield discs.repeat(np.fromiter(map(len, found), int)), np.fromiter(chain.from_iterable(found), int)

    def _strips(
        self, centres: Complex[ndarray, " m"], radii: Float[ndarray, " m"] | float
    ) -> tuple[Int[ndarray, " m"], Int[ndarray, " m"]]:
        """For each disc, where the sorted points that may lie in it start, and how many they are."""
        middles, margins = (centres * _SLANT).real, radii + 4 * np.spacing(np.abs(centres))
        low = self._heights.searchsorted(middles - margins)
        return low, self._heights.searchsorted(middles + margins, side="right") - low

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(as_xy(self._points), balanced_tree=False)


def _joined(batches: list[Pairs]) -> Pairs:
    if len(batches) == 1:
        return batches[0]
    return np.concatenate([first for first, _ in batches]), np.concatenate([second for _, second in batches])
