"""A drawing of lines, and the faces that they enclose.

*Strokes* must survive exactly: outlines, interfaces, named curves. *Dividers* are straight lines that only
separate cells; they may be dropped, or bent a little where they meet a curve. Shapely finds the faces, with
chords in place of curves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of, successors
from tvem_jax.mesh._geometry.limits import check_overlay
from tvem_jax.mesh._geometry.named import NO_POINTS
from tvem_jax.mesh._geometry.segments import points_near, points_within
from tvem_jax.mesh._geometry.weld import fuse_close

from .carriers import carriers_of
from .contacts import reconciled
from .loops import Loops
from .snap import snapped
from .strokes import Stroke, chords_of, segments_of

PointFunction = Callable[[Complex[ndarray, " n"]], Float[ndarray, " n"]]
NO_DIVIDERS = np.empty((0, 2), complex)
ROUNDING = 1e-13  # of the largest coordinate, within which points count as one


@dataclass
class Drawing:
    """`label` maps points, given the final strokes, to what lies there: -1 outside the domain.

    The first `settled` strokes come from a mesh: they do not cross, and no cells merge across them.
    Faces with less area than `least_area` are merged, and those wider than `widest` are halved. Where one of the
    `pins` lies on a stroke, it is a vertex of the cells.
    """

    strokes: list[Stroke]
    dividers: Complex[ndarray, "dividers 2"]
    label: Callable[[Complex[ndarray, " n"], list[Stroke]], Int[ndarray, " n"]]
    least_area: PointFunction | None = None
    widest: PointFunction | None = None
    settled: int = 0
    pins: Complex[ndarray, " pins"] = field(default_factory=NO_POINTS.copy)
    tolerance: float = field(init=False)

    def __post_init__(self) -> None:
        frame = self.strokes[: self.settled or len(self.strokes)]
        largest = np.abs(np.concatenate([stroke.samples for stroke in frame])).max()
        self.tolerance = ROUNDING * max(largest, *(stroke.shift for stroke in self.strokes))

    def pinned(self, points: Complex[ndarray, " n"]) -> Bool[ndarray, " n"]:
        found = np.zeros(len(points), bool)
        if len(self.pins):
            found[points_within(self.pins, 4 * self.tolerance, points)[1]] = True
        return found


class Faces(NamedTuple):
    strokes: list[Stroke]
    polygons: ndarray
    anchors: Complex[ndarray, " enclosed"]  # a point in each enclosed area, also outside the domain
    anchor: Int[ndarray, " faces"]  # that of each face
    labels: Int[ndarray, " faces"]
    loose: Complex[ndarray, "segments 2"]  # what bounds no face


def faces_of(drawing: Drawing, dividers: Complex[ndarray, "dividers 2"]) -> Faces:
    """The faces inside the domain, as shapely polygons."""
    check_overlay(sum(len(stroke.t) - 1 for stroke in drawing.strokes) + len(dividers))
    strokes, dividers, contacts = reconciled(drawing.strokes, drawing.settled, dividers, drawing.tolerance)
    segments = snapped(chords_of(strokes)[0], dividers, contacts, drawing.tolerance)
    noded = shapely.union_all(shapely.multilinestrings(_polylines(segments)))
    enclosed, bridges, dangles, _ = shapely.polygonize_full([noded])
    polygons = shapely.get_parts(enclosed)
    anchors = _inner_points(polygons, segments, drawing.tolerance)
    loose = NO_DIVIDERS if bridges.is_empty and dangles.is_empty else segments_of([bridges, dangles])
    if len(loose):
        _leave_slits(anchors, polygons, loose, drawing.tolerance)
    labels = drawing.label(anchors, strokes)
    inside = labels >= 0
    if not inside.any():
        raise InputError("The holes cover the whole domain; nothing is left to mesh.")
    return Faces(strokes, polygons[inside], anchors, inside.nonzero()[0], labels[inside], loose)


def _inner_points(
    polygons: ndarray, segments: Complex[ndarray, "segments 2"], tolerance: float
) -> Complex[ndarray, " faces"]:
    """Shapely's may graze a vertex of the face, and rounding would then decide which shapes cover it."""
    points = shapely.get_coordinates(shapely.point_on_surface(polygons)) @ [1, 1j]
    for face in set(points_near(segments, points, tolerance)[1].tolist()):
        core = polygons[face].buffer(-0.1 * polygons[face].area / polygons[face].length, quad_segs=1)
        if not core.is_empty:
            points[face] = complex(*core.point_on_surface().coords[0])
    return points


def _leave_slits(
    anchors: Complex[ndarray, " n"], polygons: ndarray, slits: Complex[ndarray, "segments 2"], tolerance: float
) -> None:
    """A point on a slit belongs to neither of its faces."""
    segments, near = points_near(slits, anchors, tolerance)
    anchors[near] += 2j * tolerance * np.sign(slits[segments, 1] - slits[segments, 0])
    # At a bend, a step off one slit may land on the next.
    for anchor in np.flatnonzero(np.bincount(near) > 1).tolist():
        margin = 1e-3 * polygons[anchor].area / polygons[anchor].length
        rest = polygons[anchor] - shapely.multilinestrings(as_xy(slits)).buffer(margin, quad_segs=1)
        if not rest.is_empty:
            anchors[anchor] = complex(*rest.point_on_surface().coords[0])


def _polylines(segments: Complex[ndarray, "n 2"]) -> ndarray:
    """Segments that follow each other as one line, since shapely's time goes with the number of lines."""
    line = np.append(0, segments[1:, 0] != segments[:-1, 1]).cumsum()
    points, places = np.empty(len(line) + line[-1] + 1, complex), np.arange(len(line)) + line
    points[places], points[places + 1] = segments.T
    return shapely.linestrings(as_xy(points), indices=np.arange(line[-1] + 1).repeat(np.bincount(line) + 1))


def loops_of(faces: Faces, tolerance: float) -> tuple[Loops, Int[ndarray, " loops"]]:
    """The rings of the faces, but for those that rounding leaves no area; and the face of each."""
    rings, face = shapely.get_rings(shapely.orient_polygons(faces.polygons), return_index=True)
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    vertices, corners = np.unique(coordinates @ [1, 1j], return_inverse=True)
    corners = fuse_close(vertices, tolerance)[corners]
    distinct = (corners[:-1] != corners[1:]) & (ring[:-1] == ring[1:])
    corners, ring = corners[:-1][distinct], ring[:-1][distinct]
    counts = np.bincount(ring, minlength=len(rings))
    corners, offsets = corners[counts[ring] > 2], offsets_of(counts[counts > 2])
    ends = corners[successors(offsets)]
    keys, link = np.unique(np.minimum(corners, ends) * len(vertices) + np.maximum(corners, ends), return_inverse=True)
    carriers = carriers_of(faces.strokes, vertices[np.array(np.divmod(keys, len(vertices))).T], 4 * tolerance)
    return Loops(vertices, corners, offsets, carriers.of(link, corners > ends)), face[counts > 2]
