"""Layout formats such as GDS have no holes. They join a hole to its outline by a cut of no width, a *keyhole*."""

from __future__ import annotations

import numpy as np
import shapely
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._drawing.faces import NO_DIVIDERS, ROUNDING
from tvem_jax.mesh._drawing.snap import snapped
from tvem_jax.mesh._drawing.strokes import segments_of
from tvem_jax.mesh._geometry.named import NO_POINTS


def without_cuts(polygon: shapely.Polygon) -> shapely.Geometry | None:
    """The area within an outline that touches or retraces itself. None if it crosses itself, or a cut leads nowhere."""
    rings = [segments_of(ring) for ring in shapely.get_rings(polygon)]
    segments = np.concatenate(
        [ring if (_signed_area(ring) > 0) == (index == 0) else ring[:, ::-1] for index, ring in enumerate(rings)]
    )
    if not np.isfinite(segments).all():
        return None
    tolerance = ROUNDING * np.abs(segments).max()
    vertices, ends = np.unique(snapped(segments, NO_DIVIDERS, NO_POINTS, tolerance), return_inverse=True)
    ends = ends.reshape(-1, 2)
    links, link = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
    # A cut is run once in each direction.
    runs = np.bincount(link.ravel(), np.sign(ends[:, 1] - ends[:, 0]))
    if not runs.any() or np.abs(runs).max() > 1 or np.bincount(links.ravel()).min() == 1:
        return None
    lines = shapely.multilinestrings(as_xy(vertices[links[runs != 0]]))
    if not lines.is_simple:
        return None
    area = shapely.build_area(lines)
    # A loop that runs the wrong way round counts with the wrong sign.
    if not area.is_valid or abs(area.area - _signed_area(segments)) > 4 * tolerance * area.length:
        return None
    feet = vertices[links[runs == 0]].ravel()
    parts = [
        [_ring_without(ring, feet, tolerance) for ring in shapely.get_rings(own)] for own in shapely.get_parts(area)
    ]
    return shapely.union_all([shapely.Polygon(shell, holes) for shell, *holes in parts])


def _signed_area(segments: Complex[ndarray, "n 2"]) -> float:
    start, end = (segments - segments[0, 0]).T
    return float((start.conj() * end).imag.sum() / 2)


def _ring_without(ring: shapely.LinearRing, feet: Complex[ndarray, " n"], tolerance: float) -> shapely.LinearRing:
    """Without the vertices at which a cut has met a straight side."""
    points = segments_of(ring)[:, 0]
    before, after = np.roll(points, 1), np.roll(points, -1)
    in_line = np.abs(((points - before) * np.sign(after - before).conj()).imag) <= tolerance
    return shapely.linearrings(as_xy(points[~(in_line & np.isin(points, feet))]))
