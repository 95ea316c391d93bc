"""The shapes that users draw: circles, smooth curves and polygons."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import as_xy
from .._errors import InputError
from ._arcs import Path

_TURN_PER_CHORD = 0.03  # radians
_MAX_SAMPLES = 20_000


@dataclass(frozen=True)
class Circle:
    """A circle, or the disc inside it."""

    center: tuple[float, float]
    radius: float

    def __post_init__(self) -> None:
        center = _checks.point("center", self.center)
        object.__setattr__(self, "center", (center.real, center.imag))
        object.__setattr__(self, "radius", _checks.positive("radius", self.radius))

    def _path(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return complex(*self.center) + self.radius * np.exp(1j * t)


@dataclass(frozen=True)
class Curve:
    """A smooth closed curve, or the area inside it. `f` maps n parameters in [0, 2π) to (n, 2) points."""

    f: Callable[[Float[ndarray, " n"]], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(f"Curve takes a function of t, got {_checks.show(self.f)}.")
        points = self._path(np.linspace(0, np.nextafter(2 * np.pi, 0), 17))
        if abs(points[-1] - points[0]) > 1e-13 * np.abs(points).max():
            raise InputError(
                f"Curve must be closed, but f(0) = {_checks.show_point(points[0])} and "
                f"f(2π) = {_checks.show_point(points[-1])}."
            )

    def _path(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        # At least three parameters, so that (n, 2) cannot be mistaken for (2, n).
        padded = np.concatenate([t % (2 * np.pi), np.zeros(3)])
        try:
            points = np.asarray(self.f(padded))
        except TypeError:  # written for one number at a time, as with math.cos
            points = np.array([self.f(value) for value in padded])
        if points.dtype.kind == "c" and points.shape == padded.shape:
            points = as_xy(points)
        elif points.shape == (2, len(padded)):
            points = points.T
        if points.shape != (len(padded), 2):
            raise InputError(f"Curve: f must map n parameters to shape (n, 2), but gave {points.shape}.")
        return _checks.points("Curve: f(t)", points)[: len(t)]


@dataclass(frozen=True, eq=False)
class Stroke:
    """A straight segment, or a curve with the chords that stand for it. `tag` is passed on to its edges."""

    samples: Complex[ndarray, " samples"]
    t: Float[ndarray, " samples"]
    path: Path | None = None
    tag: int = 0

    @classmethod
    def straight(cls, start: complex, end: complex, tag: int = 0) -> Stroke:
        return cls(np.array([start, end]), np.array([0.0, 1.0]), None, tag)

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return self.path(t) if self.path else self.samples[0] + t * (self.samples[-1] - self.samples[0])

    def velocity(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        step = 1e-5 * (self.t[-1] - self.t[0])
        return (self.at(t + step) - self.at(t - step)) / (2 * step)

    @property
    def sag(self) -> float:
        """A bound on the distance between the curve and its chords."""
        if self.path is None:
            return 0.0
        offset = self.path((self.t[1:] + self.t[:-1]) / 2) - (self.samples[1:] + self.samples[:-1]) / 2
        return 2 * float(np.abs((offset / np.sign(np.diff(self.samples))).imag).max())


@dataclass(frozen=True, eq=False)
class Outline:
    """A shape's boundary as strokes, and its area as a shapely geometry."""

    strokes: tuple[Stroke, ...]
    polygon: Any

    @property
    def key(self) -> bytes:
        return b"".join(stroke.samples.tobytes() for stroke in self.strokes)


def outline_of(name: str, shape: Any) -> Outline:
    import shapely

    if isinstance(shape, Circle | Curve):
        stroke = _sampled(shape._path)
        return Outline((stroke,), _checked_polygon(name, shapely.Polygon(as_xy(stroke.samples))))
    if not isinstance(shape, shapely.Geometry):
        if callable(shape) or np.ndim(vertices := _checks.points(name, shape)) != 1 or len(vertices) < 3:
            raise InputError(
                f"{name} must be a Circle, a Curve, a shapely polygon or at least 3 vertices, "
                f"got {_checks.show(shape)}."
            )
        shape = shapely.Polygon(as_xy(vertices))
    polygon = _checked_polygon(name, shape)
    segments = segments_of(shapely.get_rings(shapely.get_parts(polygon)))
    return Outline(tuple(Stroke.straight(a, b) for a, b in segments if a != b), polygon)


def as_line(name: str, shape: Any) -> Any:
    import shapely

    if isinstance(shape, Circle | Curve):
        return shapely.LineString(as_xy(shape._path(np.linspace(0, 2 * np.pi, 8193))))
    if isinstance(shape, shapely.Geometry):
        return shape.boundary if shape.area else shape
    points = np.atleast_1d(_checks.points(name, shape))
    return shapely.LineString(as_xy(points)) if len(points) > 1 else shapely.Point(as_xy(points[0]))


def segments_of(lines: Any) -> Complex[ndarray, "segments 2"]:
    """The straight pieces of shapely lines, or of collections of them."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(lines))
    coordinates, part = shapely.get_coordinates(parts, return_index=True)
    points = coordinates @ [1, 1j]
    return np.stack([points[:-1], points[1:]], axis=1)[part[:-1] == part[1:]]


def _checked_polygon(name: str, polygon: Any) -> Any:
    import shapely

    if polygon.geom_type not in ("Polygon", "MultiPolygon") or polygon.is_empty:
        raise InputError(f"{name} must enclose an area, got {_checks.show(polygon)}.")
    if not polygon.is_valid:
        raise InputError(f"{name} is not a simple shape: {shapely.is_valid_reason(polygon)}.")
    return polygon


def _sampled(path: Path) -> Stroke:
    t = np.linspace(0, 2 * np.pi, 257)
    for _ in range(12):
        samples = path(t)
        samples[-1] = samples[0]
        chords = np.diff(samples)
        sharp = np.abs(np.angle(chords * np.roll(chords, 1).conj())) > _TURN_PER_CHORD
        stroke = Stroke(samples, t, path)
        if not sharp.any() or len(t) > _MAX_SAMPLES:
            break
        t = np.union1d(t, ((t[1:] + t[:-1]) / 2)[sharp | np.roll(sharp, -1)])
    return stroke
