"""Rows of small cells along lines, in place of the large cells there."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from scipy.spatial import cKDTree

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._drawing.overlay import Drawing, overlay
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import NamedGrid

from .redraw import Template
from .shapes import segments_of

_SLIVER = 0.2  # of the area that a cell is meant to have
_CROWDED = 0.7  # of their spacing, below which one of two seeds is dropped
_OVERSHOOT = 1e-3  # of a cell's width. It makes sure of a crossing; loose ends bound no face, and so vanish.


class Band(NamedTuple):
    """Within `cells`: rows that end at `depths` from some `edges` and `points`, with cells `widths` long."""

    cells: Bool[ndarray, " cells"]
    edges: Int[ndarray, " edges"]
    points: Complex[ndarray, " points"]
    depths: Float[ndarray, " rows"]
    widths: Float[ndarray, " rows"]


def with_bands(
    template: Template, bands: Sequence[Band]
) -> tuple[NamedGrid, Int[ndarray, " cells"], Bool[ndarray, " cells"]]:
    """The new mesh, the old cell that each cell came from, and the cells that lie in a row. Bands share no cells."""
    grid = template.mesh.grid
    owners = grid.neighbours[~template.fixed, 0]
    dividers, zones = [template.dividers[~np.any([band.cells[owners] for band in bands], axis=0)]], []
    for band in bands:
        own, lines = _drawn(grid, band)
        old = shapely.linestrings(as_xy(template.dividers[band.cells[owners]]))
        dividers += [lines, segments_of(shapely.difference(old, _grown(own[-1], -_OVERSHOOT * band.widths[-1])))]
        zones.append(own)

    def row_areas(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        """What a cell there is meant to have; infinite outside the rows."""
        parents, areas = template.parents(points), np.full(len(points), np.inf)
        for band, own in zip(bands, zones, strict=True):
            for zone, area in zip(own[::-1], (np.diff(band.depths, prepend=0) * band.widths)[::-1], strict=True):
                areas[band.cells[parents] & shapely.contains_xy(zone, points.real, points.imag)] = area
        return areas

    def label(points: Complex[ndarray, " n"], strokes: list[Any]) -> Int[ndarray, " n"]:
        kinds = template.label(points, strokes)
        return np.where(kinds < 0, -1, 2 * kinds + np.isfinite(row_areas(points)))

    def least_area(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return _SLIVER * np.minimum(grid.areas[template.parents(points)], row_areas(points))

    strokes = template.strokes()
    result = overlay(
        Drawing(strokes, np.concatenate(dividers), label, least_area, settled=len(strokes), pins=template.mesh.pins)
    )
    return *template.named(result), result.cells.labels % 2 == 1


def _drawn(grid: Grid, band: Band) -> tuple[list[Any], Complex[ndarray, "dividers 2"]]:
    """For each row, all that lies within its depth; and the dividers of all rows."""
    curved = grid.curved[band.edges]
    chords = [*grid.vertices[grid.edges[band.edges[~curved]]]]
    sag = 0.0
    if curved.any():
        chords += [*grid.curve_samples[np.cumsum(grid.curved)[band.edges[curved]] - 1]]
    if grid.curved.any():
        sag = float(np.abs(np.diff(grid.curve_samples, 2)).max()) / 4
    lines = shapely.line_merge(shapely.MultiLineString([as_xy(chord) for chord in chords]))
    origins = shapely.GeometryCollection([lines, *shapely.points(as_xy(band.points))])
    area = shapely.union_all(shapely.make_valid(grid.polygons[band.cells]))
    reach = _grown(area, sag + _OVERSHOOT * band.widths[0])

    zones, pieces = [shapely.Polygon()], []
    for (inner, outer), width in zip(pairwise([0, *band.depths]), band.widths, strict=True):
        zones.append(origins.buffer(outer, quad_segs=3).simplify(0.05 * (outer - inner)))
        seeds = _spaced(origins.buffer((inner + outer) / 2, quad_segs=3).boundary, width)
        seeds = seeds[shapely.contains_xy(area, seeds.real, seeds.imag)]
        # Where the medium is too thin for those seeds, the ones on the row's inner side take over.
        seeds = _thinned(np.append(seeds, _spaced(zones[-2].boundary if inner else lines, width)), _CROWDED * width)
        pieces.append(zones[-1].boundary)
        if len(seeds) > 1:
            ridges = shapely.voronoi_polygons(shapely.multipoints(as_xy(seeds)), extend_to=zones[-1], only_edges=True)
            pieces.append(ridges.intersection(_grown(zones[-1].difference(zones[-2]), _OVERSHOOT * width)))
    return zones[1:], segments_of(shapely.intersection(pieces, reach))


def _grown(area: Any, distance: float) -> Any:
    return area.buffer(distance, join_style="mitre")


def _spaced(lines: Any, gap: float) -> Complex[ndarray, " n"]:
    points = [np.empty(0, complex)]
    for line in shapely.get_parts(lines):
        count = int(np.ceil(line.length / gap))
        marks = shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True)
        points.append(shapely.get_coordinates(marks) @ [1, 1j])
    return np.concatenate(points)


def _thinned(points: Complex[ndarray, " n"], gap: float) -> Complex[ndarray, " kept"]:
    """Without those that are within `gap` of an earlier one."""
    kept = np.ones(len(points), bool)
    for first, second in sorted(cKDTree(as_xy(points)).query_pairs(gap)):
        kept[second] &= not kept[first]
    return points[kept]
