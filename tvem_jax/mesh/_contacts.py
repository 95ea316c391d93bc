"""Make the chords of curves meet other lines exactly where the curves do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely
from jaxtyping import Complex
from numpy import ndarray

from .._checks import as_xy
from ._arcs import newton_step
from ._strokes import Stroke
from ._weld import fuse_close


def with_contacts(
    strokes: list[Stroke], settled: int, others: Complex[ndarray, " n"], tolerance: float
) -> tuple[list[Stroke], Complex[ndarray, " contacts"]]:
    """Add samples to each curve at its crossings and tangencies, and beside every vertex that is near it.

    Afterwards a vertex lies on the same side of the chords as of the curve, and curves that coincide have
    the same chords. The first `settled` strokes are known to meet each other at their ends only.
    """
    curved = np.flatnonzero([stroke.path is not None for stroke in strokes])
    if not len(curved):
        return strokes, np.empty(0, complex)
    sags = np.array([stroke.sag for stroke in strokes]) + tolerance
    lines = np.array([shapely.LineString(as_xy(stroke.samples)) for stroke in strokes])
    first, second = shapely.STRtree(lines).query(lines[curved], "dwithin", distance=sags[curved] + sags.max())
    pairs = {(min(pair), max(pair)) for pair in zip(curved[first], second, strict=True)}
    contacts = np.concatenate(
        [np.empty(0, complex)]
        + [_contacts(strokes[a], strokes[b], tolerance) for a, b in sorted(pairs) if a < b and b >= settled]
    )
    vertices = np.concatenate([others, contacts, *(stroke.samples for stroke in strokes)])
    line, vertex = shapely.STRtree(shapely.points(as_xy(vertices))).query(
        lines[curved], "dwithin", distance=3 * sags[curved]
    )
    strokes = list(strokes)
    for position, index in enumerate(curved):
        near = np.setdiff1d(vertices[vertex[line == position]], strokes[index].samples)
        if len(near):
            strokes[index] = _with_feet(strokes[index], near, tolerance)
    return strokes, contacts


def _chords(stroke: Stroke) -> ndarray:
    return shapely.linestrings(as_xy(np.stack([stroke.samples[:-1], stroke.samples[1:]], axis=1)))


def _contacts(first: Stroke, second: Stroke, tolerance: float) -> Complex[ndarray, " contacts"]:
    reach = first.sag + second.sag + tolerance
    i, j = shapely.STRtree(_chords(second)).query(_chords(first), "dwithin", distance=reach)
    if not len(i):
        return np.empty(0, complex)
    low, high = np.stack([first.t[i], second.t[j]], 1), np.stack([first.t[i + 1], second.t[j + 1]], 1)
    t = (low + high) / 2
    for _ in range(50):  # Newton's method only halves the distance to a tangency
        gap = as_xy(first.at(t[:, 0]) - second.at(t[:, 1]))
        jacobian = np.stack([as_xy(first.velocity(t[:, 0])), -as_xy(second.velocity(t[:, 1]))], axis=2)
        previous, t = (t, np.clip(t - (np.linalg.pinv(jacobian, rcond=1e-9) @ gap[..., None])[..., 0], low, high))
        if np.abs((t - previous) / (high - low)).max() < 1e-12:
            break
    points = first.at(t[:, 0])
    gaps = np.abs(points - second.at(t[:, 1]))
    points = points[np.argsort(gaps)][: np.count_nonzero(gaps <= tolerance)]
    # Rounding smears a tangency over the square root of the tolerance.
    return points[np.unique(fuse_close(points, 100 * np.sqrt(tolerance * reach)))]


def _with_feet(stroke: Stroke, points: Complex[ndarray, " n"], tolerance: float) -> Stroke:
    chord = shapely.STRtree(_chords(stroke)).nearest(shapely.points(as_xy(points)))
    t = (stroke.t[chord] + stroke.t[chord + 1]) / 2
    for _ in range(6):
        t = np.clip(t + newton_step(points - stroke.at(t), stroke.velocity(t)), stroke.t[0], stroke.t[-1])
    all_t, samples = np.concatenate([stroke.t, t]), np.concatenate([stroke.samples, stroke.at(t)])
    keep = fuse_close(samples, tolerance) == np.arange(len(samples))
    keep[: len(stroke.t)] = True
    order = np.argsort(all_t[keep])
    return replace(stroke, samples=samples[keep][order], t=all_t[keep][order])
