"""Local refinement: halving cells, and geometric grading toward corners."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray
from scipy.spatial import cKDTree

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError, TooLargeError
from tvem_jax._support.ragged import unroll
from tvem_jax.mesh._drawing.overlay import Drawing, halving_line, overlay
from tvem_jax.mesh._drawing.strokes import segments_of
from tvem_jax.mesh._geometry.corners import Corner, corners_of
from tvem_jax.mesh._geometry.limits import check_overlay
from tvem_jax.mesh._geometry.named import NamedGrid

from .redraw import Template
from .webs import FINE, SAME_PLACE, Weave, webs_of

MAX_LEVELS = 32  # below 2**-32 of a cell, rounding blurs a corner
_LINES_PER_RING = 8  # a chord and a spoke for each of about four sectors
_SLIVER = 0.15  # of the area that a cell is meant to have
_SECTOR_AREA = 0.4  # of a ring's cell, over its squared distance from the corner
_FINER_THAN_RINGS = 0.12  # a cell's radius over that distance


def refine(
    template: Template, *, halve: Iterable[int] = (), corners: Mapping[Corner, int] | None = None, weave: Weave = FINE
) -> tuple[NamedGrid, Int[ndarray, " cells"]]:
    """Halve some cells, and replace those at some corners by webs of so many levels.

    Also returns the old cell that each new one came from. Names and areas never change: webs get fewer levels
    where rounding leaves no room for them.
    """
    halve, corners = list(halve), corners or {}
    rings = sum(corners.values()) / weave.levels_per_ring
    check_overlay(template.mesh.grid.n_edges + len(halve) + _LINES_PER_RING * rings)
    for share in (1, 2, 4) if corners else ():
        try:
            return _refined(template, halve, {corner: levels // share for corner, levels in corners.items()}, weave)
        except (InputError, shapely.errors.GEOSException) as error:
            if isinstance(error, TooLargeError):
                raise
    return _refined(template, halve, {}, weave)


def _refined(
    template: Template, halve: list[int], corners: Mapping[Corner, int], weave: Weave
) -> tuple[NamedGrid, Int[ndarray, " cells"]]:
    grid, dividers = template.mesh.grid, template.dividers
    added = [halving_line(_main_part(grid.polygons[cell])) for cell in halve]
    if webs := webs_of(grid, corners):
        tips = np.array([web.tip for web in webs])
        nearest, innermost = cKDTree(as_xy(tips)).query, np.array([web.radius * 0.5**web.levels for web in webs])
        # A web stops halfway to every other corner, graded or not, so that none ends up inside a large ring.
        others = grid.vertices[[corner.vertex for corner in corners_of(grid, template.fixed) if not corner.benign]]
        rivals = np.append(tips, others[nearest(as_xy(others))[0] > SAME_PLACE * grid.rounding])
        zones, lines = zip(*(web.drawn(rivals, weave) for web in webs), strict=True)
        # A web must not undo the grading toward another corner.
        finer = (grid.radii < _FINER_THAN_RINGS * nearest(as_xy(grid.centres))[0])[grid.neighbours[~template.fixed]]
        erased = shapely.linestrings(as_xy(np.concatenate([dividers[~finer.any(axis=1)], *added])))
        dividers, added = dividers[finer.any(axis=1)], [_outside(erased, zones), *lines]

    def least_area(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        areas = grid.areas[template.parents(points)]
        if webs:
            distances, web = nearest(as_xy(points))
            areas = np.minimum(areas, _SECTOR_AREA * np.maximum(distances, innermost[web]) ** 2)
        return _SLIVER * areas

    dividers = np.concatenate([dividers, *added])
    strokes = template.strokes()
    drawing = Drawing(strokes, dividers, template.label, least_area, settled=len(strokes), pins=template.mesh.pins)
    return template.named(overlay(drawing))


def _outside(lines: ndarray, zones: Sequence[shapely.Geometry]) -> Complex[ndarray, "dividers 2"]:
    """What is left of `lines` outside all zones."""
    zones_hit, lines_hit = shapely.STRtree(lines).query(zones, predicate="intersects")
    order = np.argsort(lines_hit, kind="stable")
    turns = unroll(np.bincount(lines_hit))[1]
    for turn in range(turns.max(initial=-1) + 1):  # each line meets its zones one after the other
        pairs = order[turns == turn]
        lines[lines_hit[pairs]] = shapely.difference(lines[lines_hit[pairs]], np.take(zones, zones_hit[pairs]))
    return segments_of(lines)


def _main_part(polygon: shapely.Geometry) -> shapely.Geometry:
    """In a cusp, the chords of a cell's edges may cross."""
    return max(shapely.get_parts(shapely.make_valid(polygon, method="structure")), key=shapely.area)
