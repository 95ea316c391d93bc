"""Divide a mesh's cells along shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax.mesh._drawing.overlay import Drawing, overlay
from tvem_jax.mesh._drawing.strokes import Stroke, chords_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import check_overlay
from tvem_jax.mesh._geometry.named import NamedGrid

from .covers import covers_of
from .redraw import Template
from .shapes import Outline
from .sizes import SizeField

_SLIVER = 0.05  # of the area of the cell that it was cut from


class Pieces(NamedTuple):
    mesh: NamedGrid
    parents: Int[ndarray, " cells"]
    covers: Int[ndarray, "cells layers"]  # in each layer, the last shape that covers the piece, or -1
    parent_edges: Int[ndarray, " edges"]  # meaningful on the boundary of an untidied cut


def cut(template: Template, layers: Sequence[Sequence[Outline]], *, tidy: bool) -> Pieces:
    """Cut along every shape of every layer.

    With `tidy`, slivers are merged, and cells too wide for a curve that they touch are halved. Without it,
    the pieces of each cell make up exactly that cell.
    """
    grid = template.mesh.grid
    outlines = [outline for layer in layers for outline in layer]
    added = [stroke.tagged(grid.n_edges) for outline in outlines for stroke in outline.strokes]
    check_overlay(grid.n_edges)  # first, since even measuring the cells takes memory
    check_overlay(grid.n_edges + 2 * _crossings(grid, added))
    own = template.strokes(join_collinear=tidy)
    radices = (template.kinds.max() + 1, *(len(layer) + 1 for layer in layers))

    def label(points: Complex[ndarray, " n"], strokes: list[Stroke]) -> Int[ndarray, " n"]:
        digits = 1 + covers_of(layers, strokes[len(own) :], points)
        kinds = template.label(points, strokes)
        return np.where(kinds < 0, -1, np.ravel_multi_index((kinds.clip(0), *digits), radices))

    pins = np.concatenate([template.mesh.pins, *(outline.pins for outline in outlines)])
    curves = SizeField.near(outlines)
    result = overlay(
        Drawing(
            own + added,
            template.dividers,
            label,
            lambda points: tidy * _SLIVER * np.minimum(grid.areas[template.parents(points)], curves(points) ** 2),
            widest=curves.widest if tidy else None,
            settled=len(own),
            pins=pins,
        )
    )
    covers = np.stack(np.unravel_index(result.cells.labels, radices)[1:], axis=1) - 1
    mesh, parents = template.named(result)
    mesh.pins = pins
    return Pieces(mesh, parents, covers, result.cells.tags)


def _crossings(grid: Grid, strokes: list[Stroke]) -> float:
    """About how often the strokes cross edges, by Buffon's needle and the mean density of the edges."""
    if not strokes:
        return 0.0
    points, chords = grid.outlines[0], chords_of(strokes)[0]
    x, y = (own.clip(box.min(), box.max()) for own, box in ((chords.real, points.real), (chords.imag, points.imag)))
    return float(2 / np.pi * np.hypot(np.diff(x), np.diff(y)).sum() * grid.lengths.sum() / grid.areas.sum())
