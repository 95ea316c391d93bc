"""Build cells from a drawing of lines. Cutting, meshing, refining and coarsening all come through here.

*Strokes* must survive exactly: outlines, interfaces, named curves. *Dividers* are straight lines that only
separate cells; they may be dropped, or bent a little where they meet a curve. Shapely finds the faces with
chords in place of curves, and the curves are put back at the end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from .._checks import as_xy, show_point
from .._errors import InputError
from .._ragged import unroll
from ._contacts import with_contacts
from ._grid import Grid
from ._merge import merge_small
from ._restore import restore_curves
from ._shapes import Stroke, segments_of
from ._weld import fuse_close

PointFunction = Callable[[Complex[ndarray, " n"]], Float[ndarray, " n"]]
_MAX_ROUNDS = 60


@dataclass
class Drawing:
    """`label` maps points, given the final strokes, to what lies there: -1 outside the domain.

    The first `settled` strokes come from a mesh: they do not cross, and no cells merge across them.
    Faces with less area than `least_area` are merged, and those wider than `widest` are halved.
    """

    strokes: list[Stroke]
    dividers: Complex[ndarray, "dividers 2"]
    label: Callable[[Complex[ndarray, " n"], list[Stroke]], Int[ndarray, " n"]]
    least_area: PointFunction
    widest: PointFunction | None = None
    settled: int = 0
    tolerance: float = field(init=False)

    def __post_init__(self) -> None:
        frame = self.strokes[: self.settled or len(self.strokes)]
        self.tolerance = 1e-13 * max(np.abs(stroke.samples).max() for stroke in frame)


class Overlay(NamedTuple):
    grid: Grid
    anchors: Complex[ndarray, " cells"]  # a point inside each cell
    labels: Int[ndarray, " cells"]
    tags: Int[ndarray, " edges"]  # of the stroke that each edge lies on, or -1


class Faces(NamedTuple):
    strokes: list[Stroke]
    polygons: ndarray
    anchors: Complex[ndarray, " faces"]
    labels: Int[ndarray, " faces"]


def overlay(drawing: Drawing) -> Overlay:
    faces = _simple_faces(drawing)
    coordinates, face = shapely.get_coordinates(shapely.orient_polygons(faces.polygons), return_index=True)
    vertices, corners = np.unique(coordinates @ [1, 1j], return_inverse=True)
    corners = fuse_close(vertices, drawing.tolerance)[corners]
    distinct = (corners[:-1] != corners[1:]) & (face[:-1] == face[1:])
    starts = np.searchsorted(face[:-1][distinct], np.arange(1, len(faces.polygons)))
    cycles = dict(enumerate(cycle.tolist() for cycle in np.split(corners[:-1][distinct], starts)))
    cycles = {index: cycle for index, cycle in cycles.items() if len(cycle) > 2}

    links = np.unique(np.sort(np.stack([corners[:-1], corners[1:]], axis=1)[distinct]), axis=0)
    carriers = _carriers(faces.strokes, vertices, links, 4 * drawing.tolerance)
    walls = {link for link, (stroke, _, _) in carriers.items() if stroke < drawing.settled}
    areas = shapely.area(faces.polygons)
    merge_small(cycles, vertices, faces.labels, areas, drawing.least_area(faces.anchors), walls)
    grid, tags = restore_curves(list(cycles.values()), vertices, faces.strokes, carriers, drawing.tolerance)
    kept = list(cycles)
    return Overlay(grid, faces.anchors[kept], faces.labels[kept], tags)


def faces_of(drawing: Drawing, dividers: Complex[ndarray, "dividers 2"]) -> Faces:
    """The faces inside the domain, as shapely polygons."""
    strokes, contacts = with_contacts(drawing.strokes, drawing.settled, dividers.ravel(), drawing.tolerance)
    segments = _snapped(np.concatenate([_chords(strokes)[0], dividers]), contacts, drawing.tolerance)
    noded = shapely.union_all(shapely.multilinestrings(shapely.linestrings(as_xy(segments))))
    polygons = shapely.get_parts(shapely.polygonize([noded]))
    anchors = shapely.get_coordinates(shapely.point_on_surface(polygons)) @ [1, 1j]
    labels = drawing.label(anchors, strokes)
    inside = labels >= 0
    if not inside.any():
        raise InputError("The holes cover the whole domain; nothing is left to mesh.")
    return Faces(strokes, polygons[inside], anchors[inside], labels[inside])


def _simple_faces(drawing: Drawing) -> Faces:
    """Add dividers until no face has a hole or is too wide."""
    dividers = drawing.dividers
    for _ in range(_MAX_ROUNDS):
        faces = faces_of(drawing, dividers)
        unfit = shapely.get_num_interior_rings(faces.polygons) > 0
        if drawing.widest is not None:
            coordinates, face = shapely.get_coordinates(faces.polygons, return_index=True)
            widths = 2 * shapely.minimum_bounding_radius(faces.polygons)
            unfit[face[widths[face] > drawing.widest(coordinates @ [1, 1j])]] = True
        if not unfit.any():
            return faces
        dividers = np.concatenate([dividers, *map(halving_line, faces.polygons[unfit])])
    raise InputError(
        f"Could not make simple cells near {show_point(faces.anchors[unfit][0])}; "
        "look there for a feature that is far smaller than the domain."
    )


def halving_line(polygon: Any) -> Complex[ndarray, "pieces 2"]:
    """A divider across a polygon's longest direction, through its first hole if it has one."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(polygon)) @ [1, 1j]
    length = max(np.diff(corners[:3]), key=abs)
    through = shapely.Polygon(polygon.interiors[0]).point_on_surface() if polygon.interiors else polygon.centroid
    line = shapely.LineString(as_xy(complex(through.x, through.y) + 2j * length * np.array([-1, 1])))
    # The overshoot makes sure of a crossing; loose ends bound no face, and so vanish.
    return segments_of(line.intersection(polygon.buffer(0.01 * abs(length), quad_segs=1)))


def _chords(strokes: list[Stroke]) -> tuple[Complex[ndarray, "n 2"], Float[ndarray, "n 2"], Int[ndarray, " n"]]:
    """All chords: their ends, their parameters there, and their strokes."""
    stroke, position = unroll(np.array([len(stroke.t) for stroke in strokes]))
    ends = np.flatnonzero(position)[:, None] + np.array([-1, 0])
    samples, t = np.concatenate([s.samples for s in strokes]), np.concatenate([s.t for s in strokes])
    return samples[ends], t[ends], stroke[ends[:, 1]]


def _snapped(
    segments: Complex[ndarray, "n 2"], extra: Complex[ndarray, " m"], tolerance: float
) -> Complex[ndarray, "pieces 2"]:
    """Unite ends that differ by rounding, and divide segments at the vertices that lie on them."""
    points = np.concatenate([segments.ravel(), extra])
    points = points[fuse_close(points, tolerance)]
    segments = points[: segments.size].reshape(-1, 2)
    segments, points = segments[segments[:, 0] != segments[:, 1]], np.unique(points)
    segment, point = shapely.STRtree(shapely.points(as_xy(points))).query(
        shapely.linestrings(as_xy(segments)), "dwithin", distance=tolerance
    )
    along = ((points[point] - segments[segment, 0]) / (segments[segment, 1] - segments[segment, 0])).real
    order = np.lexsort((along, segment))
    segment, chain = segment[order], points[point[order]]
    return np.stack([chain[:-1], chain[1:]], axis=1)[segment[:-1] == segment[1:]]


def _carriers(
    strokes: list[Stroke], vertices: Complex[ndarray, " vertices"], links: Int[ndarray, "n 2"], tolerance: float
) -> dict[tuple[int, int], tuple[int, float, float]]:
    """For each link on a stroke, in both directions: the first such stroke, and the ends' parameters."""
    chords, spans, stroke = _chords(strokes)
    link, chord = shapely.STRtree(shapely.linestrings(as_xy(chords))).query(
        shapely.points(as_xy(vertices[links].mean(axis=1))), "dwithin", distance=tolerance
    )
    direction = np.diff(chords[chord])
    local = (vertices[links[link]] - chords[chord, :1]) / direction
    on_chord = (np.abs(local - local.real.clip(0, 1)) * np.abs(direction) <= tolerance).all(axis=1)
    t = spans[chord, :1] + local.real * np.diff(spans[chord])
    carriers = {}
    for hit in np.flatnonzero(on_chord)[np.argsort(-stroke[chord[on_chord]])]:
        (a, b), (t_a, t_b), index = links[link[hit]].tolist(), t[hit].tolist(), int(stroke[chord[hit]])
        carriers[a, b], carriers[b, a] = (index, t_a, t_b), (index, t_b, t_a)
    return carriers
