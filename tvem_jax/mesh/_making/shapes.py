"""Whatever users give as a shape or as the path of a screen, as strokes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._drawing.strokes import Stroke, segments_of, strokes_along
from tvem_jax.mesh._geometry.named import NO_POINTS

from .primitives import Circle, Curve, Rectangle, path_of, vertices_of
from .tally import Tally


@dataclass(frozen=True, eq=False)
class Outline:
    """A shape's boundary as strokes, and its area as a shapely geometry; or a screen's strokes, and its line.

    A union that holds curves has `members` in place of a geometry, and all their strokes in order.
    """

    strokes: tuple[Stroke, ...]
    polygon: Any
    members: tuple[Outline, ...] = ()
    name: str = ""  # in messages, such as regions['rods'][2]
    pins: Complex[ndarray, " pins"] = field(default_factory=NO_POINTS.copy)  # the vertices that the user has drawn
    sources: tuple[Outline, ...] = ()  # the shapes that it is the union of
    lost: bool = False  # whether its curves are gone from its strokes, since they could not be pickled

    @property
    def key(self) -> bytes:
        return b"".join(stroke.samples.tobytes() for stroke in self.strokes)

    @property
    def parts(self) -> tuple[Outline, ...]:
        return self.members or (self,)

    @property
    def shapes(self) -> tuple[Outline, ...]:
        """As the user has listed them."""
        return self.sources or (self,)

    @cached_property
    def area(self) -> Any:
        """`polygon`, also for a union that holds curves."""
        import shapely

        return shapely.union_all([part.polygon for part in self.members]) if self.members else self.polygon

    @cached_property
    def segments(self) -> Complex[ndarray, "straight 2"]:
        return np.array([stroke.samples for stroke in self.strokes if not stroke.path], complex).reshape(-1, 2)

    @cached_property
    def sag(self) -> float:
        """A bound on the distance between `polygon` and the true shape."""
        return max((stroke.sag for stroke in self.strokes), default=0.0)

    @property
    def width(self) -> float:
        """The longer side of the bounding box."""
        points = np.concatenate([stroke.samples for stroke in self.strokes])
        return float(max(points.real.max() - points.real.min(), points.imag.max() - points.imag.min()))

    @property
    def curved(self) -> bool:
        return any(stroke.path for stroke in self.strokes)


def outline_of(name: str, shape: Any, tally: Tally | None = None) -> Outline:
    """A shape, or the union of a list of them."""
    tally = tally or Tally()
    outlines = outlines_of(name, shape, tally)
    tally.add_crossings([outline.segments for outline in outlines])
    return united(outlines)


def outlines_of(name: str, shapes: Any, tally: Tally) -> list[Outline]:
    return [_named(own, _area(own, shape), shape) for own, shape in _counted(name, shapes, tally)]


def paths_of(name: str, paths: Any, tally: Tally) -> list[Outline]:
    return [_named(own, _path(own, path), path) for own, path in _counted(name, paths, tally)]


def _counted(name: str, shapes: Any, tally: Tally) -> list[tuple[str, Any]]:
    entries = listed(name, shapes)
    tally.add(name, [shape for _, shape in entries])
    return entries


def united(outlines: Sequence[Outline]) -> Outline:
    import shapely

    if len(outlines) == 1:
        return outlines[0]
    parts = [outline for outline in outlines if outline.curved]
    if straight := [outline for outline in outlines if not outline.curved]:
        polygons = [outline.polygon for outline in straight]
        parts.append(straight[0] if len(straight) == 1 else _polygonal(shapely.union_all(polygons)))
    strokes = tuple(stroke for part in parts for stroke in part.strokes)
    union = parts[0] if len(parts) == 1 else Outline(strokes, None, tuple(parts))
    return replace(union, pins=np.concatenate([outline.pins for outline in outlines]), sources=tuple(outlines))


def chain_of(strokes: Sequence[Stroke]) -> Complex[ndarray, " samples"]:
    """The samples of strokes that follow each other."""
    return np.concatenate([*(stroke.samples[:-1] for stroke in strokes), strokes[-1].samples[-1:]])


def as_line(name: str, shape: Any) -> Any:
    import shapely

    if isinstance(shape, Circle | Curve):
        return shapely.LineString(as_xy(path_of(shape)(np.linspace(0, 2 * np.pi, 8193))))
    if isinstance(shape, Rectangle):
        return shapely.LinearRing(vertices_of(shape))
    if isinstance(shape, shapely.Geometry):
        return shape.boundary if shape.area else shape
    points = np.atleast_1d(checks.points(name, shape))
    return shapely.LineString(as_xy(points)) if len(points) > 1 else shapely.Point(as_xy(points[0]))


def listed(name: str, shapes: Any) -> list[tuple[str, Any]]:
    """The shapes that `shapes` stands for, each with its name in messages. A list of vertices is one shape."""
    import shapely

    if isinstance(shapes, shapely.MultiPolygon | shapely.MultiLineString) and not shapes.is_empty:
        return [(f"{name}.geoms[{index}]", part) for index, part in enumerate(shapely.get_parts(shapes))]
    if isinstance(shapes, ndarray) and shapes.ndim == 2 and shapes.size and shapes.dtype != object:
        return [(name, shapes)]
    if _is_sequence(shapes) and not len(shapes):
        raise InputError(f"{name} is empty; give a shape, or leave the name out.")
    if not _is_sequence(shapes) or not any(map(_is_shape, shapes)):
        return [(name, shapes)]
    return [found for index, shape in enumerate(shapes) for found in listed(f"{name}[{index}]", shape)]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _is_shape(value: Any) -> bool:
    """Whether an entry of a list is more than a vertex."""
    import shapely

    if _is_sequence(value):
        return any(_is_sequence(entry) or _is_shape(entry) for entry in value)
    return isinstance(value, Circle | Curve | Rectangle | shapely.Geometry)


def _named(name: str, outline: Outline, shape: Any) -> Outline:
    """The ends of a Curve's strokes were found and not drawn, so they are no pins."""
    pins = NO_POINTS if isinstance(shape, Circle | Curve) else outline.segments.ravel()
    return Outline(outline.strokes, outline.polygon, name=name, pins=pins)


def _area(name: str, shape: Any) -> Outline:
    import shapely

    if isinstance(shape, Curve) and not shape.closed:
        raise InputError(f"{name} must enclose an area, but is a Curve with closed=False, which only a screen can be.")
    if isinstance(shape, Circle):
        stroke = Stroke.circle(complex(*shape.center), shape.radius)
        if shape.radius < 1e-10 * np.abs(shape.center).max():
            raise InputError(f"{name} is too small for its distance from the origin: {checks.show(shape)}.")
        return Outline((stroke,), shapely.polygons(as_xy(stroke.samples)))
    if isinstance(shape, Curve):
        strokes = strokes_along(name, path_of(shape), closed=True)
        ring = as_xy(chain_of(strokes)) if len(strokes) > 2 or any(stroke.path for stroke in strokes) else None
        return Outline(strokes, _checked_polygon(name, shapely.Polygon(ring)))
    if isinstance(shape, Rectangle):
        shape = vertices_of(shape)
    if not isinstance(shape, shapely.Geometry):
        if callable(shape) or np.ndim(vertices := checks.points(name, shape)) != 1 or len(vertices) < 3:
            raise InputError(
                f"{name} must be a Circle, a Rectangle, a Curve, a shapely polygon or at least 3 vertices, "
                f"got {checks.show(shape)}."
            )
        shape = shapely.polygons(as_xy(np.append(vertices, vertices[0])))
    if shape.geom_type == "Polygon" and not shape.is_valid:
        from .keyholes import without_cuts

        shape = without_cuts(shape) or shape
    return _polygonal(_checked_polygon(name, shape))


def _path(name: str, path: Any) -> Outline:
    import shapely

    if isinstance(path, Curve) and not path.closed:
        strokes = strokes_along(name, path_of(path), closed=False)
    elif isinstance(path, Circle | Curve | Rectangle | shapely.Polygon):
        strokes = _area(name, path).strokes
    elif isinstance(path, shapely.LineString | shapely.MultiLineString):
        checks.points(name, shapely.get_coordinates(path))
        strokes = _straight_strokes(path)
    elif callable(path) or isinstance(path, shapely.Geometry) or np.ndim(vertices := checks.points(name, path)) != 1:
        raise InputError(
            f"{name} must be an (n, 2) polyline, a shapely line, a Curve or a shape, got {checks.show(path)}."
        )
    else:
        strokes = _straight_strokes(shapely.LineString(as_xy(vertices))) if len(vertices) > 1 else ()
    if not strokes:
        raise InputError(f"{name} has no length: {checks.show(path)}. A screen needs two distinct points.")
    lines = shapely.MultiLineString([as_xy(stroke.samples) for stroke in strokes])
    for stroke, line in zip(strokes, lines.geoms, strict=True):
        if stroke.path and not line.is_simple:
            raise InputError(f"{name} crosses itself. Give it as a list of curves that only cross each other.")
    return Outline(strokes, lines)


def _polygonal(polygon: Any) -> Outline:
    return Outline(_straight_strokes(polygon.boundary), polygon)


def _straight_strokes(lines: Any) -> tuple[Stroke, ...]:
    return tuple(Stroke.straight(a, b) for a, b in segments_of(lines).tolist() if a != b)


def _checked_polygon(name: str, polygon: Any) -> Any:
    import shapely

    if polygon.geom_type not in ("Polygon", "MultiPolygon") or polygon.is_empty:
        raise InputError(f"{name} must enclose an area, got {checks.show(polygon)}.")
    if not polygon.is_valid:
        raise InputError(
            f"{name} is not a simple shape: {shapely.is_valid_reason(polygon)}. Put its points in order along the "
            "outline, or give its loops as a list of shapes. A polygon may have a cut of no width to a hole, and must "
            "then run round the hole the other way. A slit that ends freely is a screen."
        )
    return polygon
