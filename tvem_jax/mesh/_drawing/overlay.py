"""Build cells from any drawing of lines, however they cross or touch. Cutting and refining come through here."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError

from .faces import Drawing, Faces, faces_of, loops_of
from .loops import Loops
from .merge import merge_small
from .restore import Cells, cells_of
from .strokes import Stroke, segments_of
from .tips import tip_dividers
from .wraps import stroke_vertices, unwrapping_divider, wrapped_sides

__all__ = ["Drawing", "Overlay", "halving_line", "overlay"]

_MAX_ROUNDS = 60
_MAX_UNWRAPPINGS = 6  # rounds; what is still wrapped after them is a speck at the limit of rounding


class Overlay(NamedTuple):
    cells: Cells
    anchors: Complex[ndarray, " points"]  # the very points that the drawing has labelled
    anchor: Int[ndarray, " cells"]  # one of them inside each cell
    strokes: list[Stroke]  # with the chords that the anchors lie between


def overlay(drawing: Drawing) -> Overlay:
    faces, loops, face = _simple_faces(drawing)
    if drawing.least_area is not None:
        stroke, _, marks, legend = loops.carriers
        on_screen = np.array([bool(own.screens) for own in legend])[marks[:, 0]]
        walls = on_screen | ((stroke >= 0) & (stroke < drawing.settled))
        areas, least_areas = shapely.area(faces.polygons[face]), drawing.least_area(faces.anchors)[faces.anchor[face]]
        loops, kept = merge_small(loops, faces.labels[face], areas, least_areas, walls, drawing.tolerance)
        face = face[kept]
    cells = cells_of(loops, faces.labels[face], faces.strokes, drawing)
    return Overlay(cells, faces.anchors, faces.anchor[face], faces.strokes)


def _simple_faces(drawing: Drawing) -> tuple[Faces, Loops, Int[ndarray, " loops"]]:
    """Add dividers until no face has a hole, holds the free end of a stroke that must be kept, is too wide or wraps."""
    dividers, unwrappings = drawing.dividers, 0
    for _ in range(_MAX_ROUNDS):
        faces = faces_of(drawing, dividers)
        kept = [stroke for index, stroke in enumerate(faces.strokes) if index < drawing.settled or stroke.screen]
        tips, unfit = tip_dividers(kept, faces.loose, faces.polygons, drawing.tolerance), _unfit(drawing, faces)
        if unfit.any() or len(tips):
            dividers = np.concatenate([dividers, tips, *map(halving_line, faces.polygons[unfit])])
            continue
        loops, face = loops_of(faces, drawing.tolerance)
        wrapped = wrapped_sides(loops, stroke_vertices(loops), drawing.tolerance)
        if not len(wrapped) or (unwrappings := unwrappings + 1) > _MAX_UNWRAPPINGS:
            return faces, loops, face
        added = [unwrapping_divider(loops, side, faces.polygons[face[loops.loop[side]]]) for side in wrapped]
        dividers = np.concatenate([dividers, added])
    raise InputError(
        f"Could not make simple cells near {show_point(dividers[-1].mean())}; "
        "look there for a feature that is far smaller than the domain."
    )


def _unfit(drawing: Drawing, faces: Faces) -> Bool[ndarray, " faces"]:
    """Those that have a hole or are too wide."""
    unfit = shapely.get_num_interior_rings(faces.polygons) > 0
    if drawing.widest is not None:
        coordinates, face = shapely.get_coordinates(faces.polygons, return_index=True)
        widths = 2 * shapely.minimum_bounding_radius(faces.polygons)
        unfit[face[widths[face] > drawing.widest(coordinates @ [1, 1j])]] = True
    return unfit


def halving_line(polygon: Any) -> Complex[ndarray, "pieces 2"]:
    """A divider across a polygon's longest direction, through its first hole if it has one."""
    box = shapely.get_coordinates(shapely.oriented_envelope(polygon)) @ [1, 1j]
    length = max(box[1] - box[0], box[2] - box[1], key=abs)
    holed = shapely.get_num_interior_rings(polygon)
    centre = shapely.Polygon(polygon.interiors[0]).point_on_surface() if holed else polygon.centroid
    through = complex(*shapely.get_coordinates(centre)[0])
    # In these coordinates the divider lies on the imaginary axis.
    sides = (segments_of(polygon.boundary) - through) / length
    start, end = sides[(sides[:, 0].real < 0) != (sides[:, 1].real < 0)].T
    crossings = np.sort((start + (end - start) * start.real / (start - end).real).imag).reshape(-1, 2)
    # The overshoot makes sure of a crossing; loose ends bound no face, and so vanish.
    stops = (crossings + np.array([-0.01, 0.01])).ravel()
    overlapping = 2 * (stops[1:-1:2] >= stops[2::2]).nonzero()[0]
    return through + 1j * length * np.delete(stops, [overlapping + 1, overlapping + 2]).reshape(-1, 2)
