"""Divide a mesh's cells along shapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray

from .._checks import as_xy
from ._mesh import Mesh
from ._overlay import Drawing, overlay
from ._redraw import Template
from ._shapes import Outline, Stroke
from ._sizes import SizeField

_SLIVER = 0.05  # of the area of the cell that it was cut from


class Pieces(NamedTuple):
    mesh: Mesh
    parents: Int[ndarray, " cells"]
    covers: Int[ndarray, "cells layers"]  # in each layer, the last shape that covers the piece, or -1
    parent_edges: Int[ndarray, " edges"]  # meaningful on the boundary of an untidied cut


def cut(template: Template, layers: Sequence[Sequence[Outline]], *, tidy: bool) -> Pieces:
    """Cut along every shape of every layer.

    With `tidy`, slivers are merged, and cells too wide for a curve that they touch are halved. Without it,
    the pieces of each cell make up exactly that cell.
    """
    grid = template.mesh._grid
    own = template.strokes(join_collinear=tidy)
    outlines = [outline for layer in layers for outline in layer]
    added = [replace(stroke, tag=grid.n_edges) for outline in outlines for stroke in outline.strokes]
    radices = (template.kinds.max() + 1, *(len(layer) + 1 for layer in layers))

    def label(points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
        polygons = iter(final_polygons(outlines, strokes[len(own) :]))
        digits = [1 + last_cover([next(polygons) for _ in layer], points) for layer in layers]
        kinds = template.label(points, strokes)
        return np.where(kinds < 0, -1, np.ravel_multi_index((kinds.clip(0), *digits), radices))

    curves = SizeField.near([outline for outline in outlines if outline.strokes[0].path], np.inf)
    result = overlay(
        Drawing(
            own + added,
            template.dividers,
            label,
            lambda points: tidy * _SLIVER * np.minimum(grid.areas[template.parents(points)], curves(points) ** 2),
            widest=curves.widest if tidy else None,
            settled=len(own),
        )
    )
    covers = np.stack(np.unravel_index(result.labels, radices)[1:], axis=1) - 1
    return Pieces(*template.named(result), covers, result.tags)


def final_polygons(outlines: Sequence[Outline], strokes: list[Stroke]) -> list[shapely.Geometry]:
    """The shapes' areas, bounded by the very chords that the faces were built from."""
    starts = np.cumsum([0] + [len(outline.strokes) for outline in outlines])
    return [
        shapely.Polygon(as_xy(strokes[start].samples)) if strokes[start].path else outline.polygon
        for outline, start in zip(outlines, starts, strict=False)
    ]


def last_cover(polygons: Sequence[shapely.Geometry], points: Complex[ndarray, " n"]) -> Int[ndarray, " n"]:
    cover = np.full(len(points), -1)
    for index, polygon in enumerate(polygons):
        cover[shapely.contains_xy(polygon, points.real, points.imag)] = index
    return cover
