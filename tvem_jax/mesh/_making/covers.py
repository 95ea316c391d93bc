"""Which shapes cover which points, and which lie inside others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._geometry.limits import batches

from .shapes import Outline, chain_of

_FEW_PAIRS = 300  # of a polygon and a point, up to which trying all is quicker than a tree
_OVERHANG = 1e-3  # of its area, by which the chords of a shape may reach beyond those of one that it lies inside


def covers_of(
    layers: Sequence[Sequence[Outline]], strokes: list[Stroke], points: Complex[ndarray, " n"]
) -> Int[ndarray, "layers n"]:
    """In each layer, the last shape that covers each point, or -1.

    `strokes` are those of all shapes in order, with the very chords that faces were built from.
    """
    covers, remaining = np.full((len(layers), len(points)), -1), iter(strokes)
    parts = [
        (row, index, part) for row, own in enumerate(layers) for index, one in enumerate(own) for part in one.parts
    ]
    if parts:
        rows, indices = np.array([entry[:2] for entry in parts]).T
        polygons = np.array([_final_polygon(outline, remaining) for *_, outline in parts])
        for part, point in _contained(polygons, points):
            np.maximum.at(covers, (rows[part], point), indices[part])
    return covers


def _contained(polygons: ndarray, points: Complex[ndarray, " n"]) -> Iterator[tuple[Int[ndarray, " pairs"], ...]]:
    """Each polygon with each point in it, in batches."""
    if len(polygons) * len(points) <= _FEW_PAIRS:
        shapely.prepare(polygons)
        yield shapely.contains_xy(polygons[:, None], points.real, points.imag).nonzero()
        return
    tree = shapely.STRtree(shapely.points(as_xy(points)))
    for batch in batches(len(polygons), len(points)):
        part, point = tree.query(polygons[batch], "contains")
        yield part + batch.start, point


def _final_polygon(outline: Outline, remaining: Iterator[Stroke]) -> shapely.Geometry:
    final = [next(remaining) for _ in outline.strokes]
    if all(new.samples is old.samples for new, old in zip(final, outline.strokes, strict=True)):
        return outline.polygon
    return shapely.polygons(as_xy(chain_of(final)))


def depths_of(outlines: Sequence[Outline]) -> list[int]:
    """How many of the other shapes each lies inside."""
    polygons = np.array([outline.polygon for outline in outlines])
    tree, areas, depths = shapely.STRtree(polygons), shapely.area(polygons), [0] * len(polygons)
    for inner, polygon in enumerate(polygons):
        outer = tree.query(polygon, "intersects")
        outer = outer[(outer != inner) & (areas[outer] > (1 - _OVERHANG) * areas[inner])]
        if len(outer):
            beyond = shapely.area(shapely.difference(polygon, polygons[outer]))
            depths[inner] = int(np.count_nonzero(beyond < _OVERHANG * areas[inner]))
    return depths
