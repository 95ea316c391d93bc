"""The lines that meshes are drawn from: straight segments, and smooth stretches of curves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._geometry.arcs import newton_step
from tvem_jax.mesh._geometry.paths import CirclePath, Path
from tvem_jax.mesh._geometry.segments import nearest_segments

from .kinks import kinks_of

_TURN_PER_CHORD = 0.03  # radians
_MAX_SAMPLES = 20_000
_FEW_PAIRS = 30_000  # of a point and a chord, up to which trying all is quicker than a tree
_FULL_TURN = np.linspace(0, 2 * np.pi, 257)
_CIRCLE_T = _FULL_TURN[::2]  # with no tight spots to find, a circle does with fewer chords
_UNIT_CIRCLE = np.exp(1j * (_CIRCLE_T % (2 * np.pi)))
_UNIT_SPAN = np.array([0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Stroke:
    """A straight segment, or a curve with the chords that stand for it. `tag` is passed on to its edges.

    A stroke from a mesh's boundary has a `side`: 1 if its cell lay on its left, -1 if on its right. A `screen`
    is kept whatever lies beside it, and its tag does not give way to those of earlier strokes.
    """

    samples: Complex[ndarray, " samples"]
    t: Float[ndarray, " samples"]
    path: Path | None = None
    tag: int = 0
    side: int = 0
    screen: bool = False
    sag: float = 0.0  # a bound on the distance between the curve and its chords
    shift: float = 0.0  # how far it was moved, since it keeps the rounding of the place where it was drawn

    @classmethod
    def straight(cls, start: complex, end: complex, tag: int = 0, side: int = 0) -> Stroke:
        return cls(np.array([start, end]), _UNIT_SPAN, None, tag, side)

    @classmethod
    def circle(cls, centre: complex, radius: float) -> Stroke:
        sag = radius * _CIRCLE_T[1] ** 2 / 4
        return cls(centre + radius * _UNIT_CIRCLE, _CIRCLE_T, CirclePath(centre, radius), sag=sag)

    def tagged(self, tag: int, *, screen: bool = False) -> Stroke:
        return Stroke(self.samples, self.t, self.path, tag, self.side, screen, self.sag, self.shift)

    @property
    def magnitude(self) -> float:
        """Of the numbers that its points were computed from."""
        return float(np.abs(self.samples).max()) + self.shift

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return self.path(t) if self.path else self.samples[0] + t * (self.samples[-1] - self.samples[0])

    def velocity(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        step = 1e-5 * (self.t[-1] - self.t[0])
        # Beyond its ends, a stroke's path may turn a corner.
        before, after = np.maximum(t - step, self.t[0]), np.minimum(t + step, self.t[-1])
        return (self.at(after) - self.at(before)) / (after - before)

    def nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        """For points close to the stroke, the parameters of the nearest points on it."""
        chord = self._nearest_chords(points)
        share = newton_step(points - self.samples[chord], self.samples[chord + 1] - self.samples[chord]).clip(0, 1)
        t = self.t[chord] + share * (self.t[chord + 1] - self.t[chord])
        # Beside a cusp the velocity is tiny, and a free step would leap far away.
        low, high = self.t[np.maximum(chord - 1, 0)], self.t[np.minimum(chord + 2, len(self.t) - 1)]
        for _ in range(30 if self.path else 0):
            offsets, velocities = points - self.at(t), self.velocity(t)
            previous, t = t, np.clip(t + newton_step(offsets, velocities), low, high)
            if (np.abs((t - previous) * velocities) <= 1e-6 * np.abs(offsets) + 4 * np.spacing(np.abs(points))).all():
                break
        return t

    def _nearest_chords(self, points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
        if len(points) * len(self.t) > _FEW_PAIRS:
            import shapely

            return self.chords.nearest(shapely.points(as_xy(points)))
        offsets, steps = points[:, None] - self.samples[:-1], np.diff(self.samples)
        return np.abs(offsets - steps * (offsets / np.where(steps == 0, 1, steps)).real.clip(0, 1)).argmin(axis=1)

    def distances(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return np.abs(self.at(self.nearest(points)) - points)

    @cached_property
    def chords(self) -> Any:
        """As a shapely search tree."""
        import shapely

        return shapely.STRtree(shapely.linestrings(as_xy(np.stack([self.samples[:-1], self.samples[1:]], axis=1))))


def sags_of(samples: Complex[ndarray, "*n chords+1"], halfway: Complex[ndarray, "*n chords"]) -> Float[ndarray, "*n"]:
    """Bounds on the distances between curves and their chords, from the points `halfway` between the samples."""
    offsets = halfway - (samples[..., 1:] + samples[..., :-1]) / 2
    return 2 * np.abs((offsets * np.sign(np.diff(samples)).conj()).imag).max(axis=-1)


def segments_of(lines: Any) -> Complex[ndarray, "segments 2"]:
    """The straight pieces of shapely lines, or of collections of them."""
    import shapely

    parts = np.atleast_1d(lines)
    while len(parts) and shapely.get_type_id(parts).max() >= shapely.GeometryType.MULTIPOINT:
        parts = shapely.get_parts(parts)
    coordinates, part = shapely.get_coordinates(parts, return_index=True)
    return coordinates.view(complex)[(part[:-1] == part[1:]).nonzero()[0][:, None] + np.array([0, 1]), 0]


def chords_of(strokes: list[Stroke]) -> tuple[Complex[ndarray, "n 2"], Float[ndarray, "n 2"], Int[ndarray, " n"]]:
    """All chords: their ends, their parameters there, and their strokes."""
    stroke = np.arange(len(strokes)).repeat([len(stroke.t) - 1 for stroke in strokes])
    ends = (np.arange(len(stroke)) + stroke)[:, None] + np.array([0, 1])
    samples, t = np.concatenate([s.samples for s in strokes]), np.concatenate([s.t for s in strokes])
    return samples[ends], t[ends], stroke


def sides_of(
    strokes: list[Stroke], points: Complex[ndarray, " n"], reach: float, tolerance: float
) -> tuple[Int[ndarray, " found"], Int[ndarray, " found"], Int[ndarray, " found"]]:
    """For points within `reach`: the point, the stroke of its nearest chord, and 0 on its left or 1 on its right.

    Chords that are equally near all count. A point that is nearest to a vertex has no side.
    """
    chords, _, stroke = chords_of(strokes)
    chord, point = nearest_segments(chords, points, reach, tolerance)
    local = (points[point] - chords[chord, 0]) / (chords[chord, 1] - chords[chord, 0])
    abreast = (local.real > 0) & (local.real < 1)
    return point[abreast], stroke[chord[abreast]], (local.imag[abreast] < 0).astype(int)


def strokes_along(name: str, path: Path, closed: bool) -> tuple[Stroke, ...]:
    """One stroke for each smooth stretch of a curve."""
    kinks = kinks_of(name, path, closed)
    if closed and not len(kinks):
        return (_sampled(path, _FULL_TURN, periodic=True),)
    size = np.abs(path(_FULL_TURN)).max()
    strokes = []
    for start, end in pairwise(np.union1d(kinks, [0, 2 * np.pi])):
        t = np.linspace(start, end, max(17, int(41 * (end - start))))
        samples = path(t)
        chord = samples[-1] - samples[0]
        if np.abs(samples - samples[0]).max() <= 1e-13 * size:  # the function rests
            continue
        straight = np.abs(((samples - samples[0]) * chord.conj()).imag).max() < 1e-14 * size * abs(chord)
        strokes.append(Stroke.straight(samples[0], samples[-1]) if straight else _sampled(path, t, periodic=False))
    return tuple(strokes)


def turns_of(samples: Complex[ndarray, " chords+1"], periodic: bool) -> Float[ndarray, " chords"]:
    """The angle between each chord and the one before it."""
    chords = np.diff(samples)
    turns = np.abs(np.angle(chords * np.roll(chords, 1).conj()))
    turns[0] *= periodic
    return turns


def _sampled(path: Path, t: Float[ndarray, " n"], periodic: bool) -> Stroke:
    for rounds_left in reversed(range(12)):
        samples = path(t)
        if periodic:
            samples[-1] = samples[0]
        sharp, middles = turns_of(samples, periodic) > _TURN_PER_CHORD, (t[1:] + t[:-1]) / 2
        if not rounds_left or not sharp.any() or len(t) > _MAX_SAMPLES:
            break
        t = np.union1d(t, middles[sharp | np.roll(sharp, -1)])
    return Stroke(samples, t, path, sag=float(sags_of(samples, path(middles))))
