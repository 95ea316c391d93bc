"""Local refinement: halving cells, and geometric grading toward corners."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from .._checks import as_xy
from ._corners import Corner
from ._grid import Grid
from ._mesh import Mesh
from ._overlay import Drawing, halving_line, overlay
from ._redraw import Template
from ._shapes import segments_of

MAX_LEVELS = 32  # below 2**-32 of a cell, rounding blurs a corner
_WIDEST_SECTOR = np.radians(56)
_SLIVER = 0.15  # of the area that a cell is meant to have


def refine(
    template: Template, *, halve: Iterable[int] = (), corners: Mapping[Corner, int] | None = None
) -> tuple[Mesh, Int[ndarray, " cells"]]:
    """Halve some cells, and replace those at some corners by webs of so many levels.

    Also returns the old cell that each new one came from.
    """
    grid, corners = template.mesh._grid, corners or {}
    halves = [halving_line(shapely.make_valid(grid.polygons[cell], method="structure")) for cell in halve]
    dividers = np.concatenate([template.dividers, *halves])
    tips = grid.vertices[[corner.vertex for corner in corners]]
    radii = np.array([reach_of(grid, corner) for corner in corners])
    if corners:
        zones, webs = zip(*(_web(grid, corner, levels, tips) for corner, levels in corners.items()), strict=True)
        outside = shapely.difference(shapely.linestrings(as_xy(dividers)), shapely.union_all(zones))
        dividers = np.concatenate([segments_of(outside), *webs])
    innermost = radii * 0.5 ** np.array(list(corners.values()))

    def least_area(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        distance = np.maximum(np.abs(points[:, None] - tips), innermost).min(axis=1, initial=np.inf)
        return _SLIVER * np.minimum(grid.areas[template.parents(points)], 0.4 * distance**2)

    strokes = template.strokes()
    return template.named(overlay(Drawing(strokes, dividers, template.label, least_area, settled=len(strokes))))


def reach_of(grid: Grid, corner: Corner) -> float:
    """The distance from a corner to the farthest vertex of the cells that touch it."""
    near = grid.corners[np.isin(grid.side_cell, grid.cells_at(corner.vertex))]
    return float(np.abs(grid.vertices[near] - grid.vertices[corner.vertex]).max())


def _web(
    grid: Grid, corner: Corner, levels: int, tips: Complex[ndarray, " corners"]
) -> tuple[shapely.Geometry, Complex[ndarray, "dividers 2"]]:
    """Rings and spokes about a corner, as far as it is the nearest of `tips`; and the area that they fill."""
    tip, radius = grid.vertices[corner.vertex], reach_of(grid, corner)
    sectors = np.ceil(corner.openings / _WIDEST_SECTOR).astype(int).clip(1)
    steps = np.concatenate([np.arange(count) / count for count in sectors])
    directions = np.exp(1j * (np.repeat(corner.angles, sectors) + np.repeat(corner.openings, sectors) * steps))
    rings = tip + radius * 0.5 ** np.arange(levels + 1)[:, None] * directions
    zone = shapely.Polygon(as_xy(rings[0]))
    for other in tips[(tips != tip) & (np.abs(tips - tip) < 2 * radius)]:
        away = 3 * radius * np.sign(tip - other)
        zone &= shapely.Polygon(as_xy((tip + other) / 2 + away * np.array([1j, 1 + 1j, 1 - 1j, -1j])))
    chords = np.stack([rings[1:], np.roll(rings[1:], 1, axis=1)], axis=-1).reshape(-1, 2)
    # The corner's own edges serve as the spokes at step 0.
    stops = np.vstack([rings[:, steps > 0], np.full(np.count_nonzero(steps), tip)])
    spokes = np.stack([stops[:-1], stops[1:]], axis=-1).reshape(-1, 2)
    lines = shapely.intersection(shapely.linestrings(as_xy(np.concatenate([chords, spokes]))), zone)
    return zone, np.concatenate([segments_of(lines), segments_of(zone.exterior)])
