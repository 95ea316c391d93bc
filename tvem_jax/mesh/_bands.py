"""Rows of small cells along lines, with nothing but large ones behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from scipy.spatial import cKDTree

from .._checks import as_xy
from ._grid import OUTLINE_SEGMENTS, Grid
from ._mesh import Mesh
from ._overlay import Drawing, overlay
from ._redraw import Template
from ._shapes import segments_of

_SLIVER = 0.15  # of the area that a cell is meant to have


class Band(NamedTuple):
    """The part of `cells` within `depth` of some of their `edges` and of `points`, in cells `width` across."""

    cells: Bool[ndarray, " cells"]
    edges: Int[ndarray, " edges"]
    points: Complex[ndarray, " points"]
    depth: float
    width: float

    @property
    def rows(self) -> int:
        return int(np.ceil(self.depth / self.width))


def with_bands(
    template: Template, bands: Sequence[Band]
) -> tuple[Mesh, Int[ndarray, " cells"], Bool[ndarray, " cells"]]:
    """The new mesh, the old cell that each cell came from, and the cells of the bands' media that lie behind them."""
    grid = template.mesh._grid
    free = np.flatnonzero(~template.fixed)
    zones, dividers = [], [template.dividers[~np.any([band.cells for band in bands], axis=0)[grid.neighbours[free, 0]]]]
    for band in bands:
        zone, own = _drawn(grid, band)
        old = shapely.linestrings(as_xy(template.dividers[band.cells[grid.neighbours[free, 0]]]))
        # The overshoot makes sure of a crossing; loose ends bound no face, and so vanish.
        dividers += [own, segments_of(shapely.difference(old, zone.buffer(-1e-3 * band.width, join_style="mitre")))]
        zones.append(zone)

    def behind(points: Complex[ndarray, " n"]) -> Bool[ndarray, " n"]:
        parents = template.parents(points)
        hidden = (
            band.cells[parents] & ~shapely.contains_xy(zone, points.real, points.imag)
            for band, zone in zip(bands, zones, strict=True)
        )
        return np.any(list(hidden), axis=0)

    def least_area(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        parents = template.parents(points)
        areas = grid.areas[parents]
        for band in bands:
            areas = np.where(band.cells[parents], np.minimum(areas, band.width * band.depth / band.rows), areas)
        return _SLIVER * areas

    def label(points: Complex[ndarray, " n"], strokes: list[Any]) -> Int[ndarray, " n"]:
        kinds = template.label(points, strokes)
        return np.where(kinds < 0, -1, 2 * kinds + behind(points))

    strokes = template.strokes()
    result = overlay(Drawing(strokes, np.concatenate(dividers), label, least_area, settled=len(strokes)))
    return *template.named(result), result.labels % 2 == 1


def _drawn(grid: Grid, band: Band) -> tuple[Any, Complex[ndarray, "dividers 2"]]:
    """All that lies within the band's depth, and the dividers for its cells."""
    if not len(band.edges) + len(band.points):
        return shapely.Polygon(), np.empty((0, 2), complex)
    t = np.linspace(-1, 1, OUTLINE_SEGMENTS + 1)
    chords = [grid.trace(edge[None], t)[0][0] if grid.curved[edge] else ends for edge, ends in _ends(grid, band.edges)]
    for chord, (_, ends) in zip(chords, _ends(grid, band.edges), strict=True):
        chord[[0, -1]] = ends
    lines = shapely.line_merge(shapely.MultiLineString([as_xy(chord) for chord in chords]))
    origins = shapely.GeometryCollection([lines, *shapely.points(as_xy(band.points))])
    area = shapely.union_all(shapely.make_valid(grid.polygons[band.cells]))
    shapely.prepare(area)

    def within(depth: float) -> Any:
        return origins.buffer(depth, quad_segs=3)

    depths = (np.arange(band.rows) + 0.5) * band.depth / band.rows
    rows = np.concatenate([_spaced(within(depth).boundary, band.width) for depth in depths])
    rows = rows[shapely.contains_xy(area, rows.real, rows.imag)]
    # Where the medium is too thin for a row, the seeds lie on its edge.
    seeds = _thinned(
        np.concatenate([rows, _spaced(lines, band.width)]),
        0.6 * min(band.width, 2 * depths[0]),
        len(rows),
        0.8 * band.width,
    )
    zone = within(band.depth).simplify(0.03 * band.depth)
    reach = area.buffer(0.02 * band.width + _sag(grid), quad_segs=1)
    pieces = [zone.boundary.intersection(reach)]
    if len(seeds) > 1:
        ridges = shapely.voronoi_polygons(shapely.multipoints(as_xy(seeds)), extend_to=zone, only_edges=True)
        pieces.append(ridges.intersection(zone.buffer(1e-3 * band.width, join_style="mitre").intersection(reach)))
    shapely.prepare(zone)
    return zone, segments_of(pieces)


def _ends(grid: Grid, edges: Int[ndarray, " n"]) -> list[tuple[Any, Complex[ndarray, " 2"]]]:
    return list(zip(edges, grid.vertices[grid.edges[edges]], strict=True))


def _sag(grid: Grid) -> float:
    """A bound on how far a curved edge lies from its chords."""
    return float(np.abs(np.diff(grid.curve_samples, 2)).max()) if grid.curved.any() else 0.0


def _spaced(lines: Any, gap: float) -> Complex[ndarray, " n"]:
    points = [np.empty(0, complex)]
    for line in shapely.get_parts(lines):
        count = int(np.ceil(line.length / gap))
        marks = shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True)
        points.append(shapely.get_coordinates(marks) @ [1, 1j])
    return np.concatenate(points)


def _thinned(points: Complex[ndarray, " n"], gap: float, regular: int, spare_gap: float) -> Complex[ndarray, " kept"]:
    """Without those that are too close to an earlier one."""
    pairs = cKDTree(as_xy(points)).query_pairs(max(gap, spare_gap), output_type="ndarray")
    close = np.abs(np.diff(points[pairs]))[:, 0] < np.where(pairs[:, 1] < regular, gap, spare_gap)
    kept = np.ones(len(points), bool)
    for first, second in sorted(pairs[close].tolist()):
        kept[second] &= not kept[first]
    return points[kept]
