"""A shape that leaves through a periodic side, or lies in another period, comes into the periodic cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import check_overlay
from tvem_jax.mesh._geometry.opposites import opposites_among
from tvem_jax.mesh._geometry.paths import CirclePath

from .shapes import Outline

_SLACK = 1e-3  # of a shape's radius, by which two pieces that were drawn for one shape may differ where they meet
_ROUNDED = 1e-9  # of the cell's radius: above the rounding of a shape that lies a million periods away
_MOST_PERIODS = 10_000  # that the bounding box of one shape may cover


class Side(NamedTuple):
    """Periodic segments, whose opposites lie at `shift`."""

    segments: Complex[ndarray, "n 2"]
    shift: complex


class Images(NamedTuple):
    """The shapes under one name, as they appear in a periodic cell. A copy has the name of its original."""

    originals: list[Outline]
    added: list[Outline]
    spare: list[Outline]  # the copies that other shapes already stand for


def sides_among(grid: Grid, periodic: Int[ndarray, " n"]) -> list[Side]:
    return [Side(grid.vertices[grid.edges[first]], shift) for first, _, shift in opposites_among(grid, periodic)]


def touching(parts: Sequence[Outline], cell: shapely.Geometry) -> list[Outline]:
    """Without those that keep clear of the cell's bounding box. Far ones would spoil the tolerance of a drawing."""
    if not parts:
        return []
    boxes, (*low, right, top) = shapely.bounds([part.polygon for part in parts]), cell.bounds
    gaps = np.maximum(low - boxes[:, 2:], boxes[:, :2] - [right, top]).max(axis=1)
    return list(compress(parts, gaps <= [part.sag + _SLACK * cell.length for part in parts]))


def images_of(parts: Sequence[Outline], cell: shapely.Geometry, sides: Sequence[Side]) -> Images:
    """The parts under one name, and their copies from any number of periods away that come into the cell.

    Where a part overlaps its own copy, it is a layer that was drawn generously, and is just cut off.
    """
    radius, originals = shapely.minimum_bounding_radius(cell), touching(parts, cell)
    inside, lattice = cell.buffer(-_ROUNDED * radius), _lattice_of(sides)
    shapely.prepare([cell, inside])
    shifted = [
        (part, shift)
        for part in parts
        if not cell.covers(part.polygon)
        for shift in _shifts(part, cell, lattice)
        if inside.intersects(_moved(part.polygon, shift))
    ]
    if not shifted:
        return Images(originals, [], [])
    check_overlay(sum(len(stroke.t) - 1 for part, _ in shifted for stroke in part.strokes))
    images = [*originals, *(_copy_of(part, shift) for part, shift in shifted)]
    seams = shapely.multilinestrings(
        as_xy(np.concatenate([side.segments + shift for side in sides for shift in (0, side.shift)]))
    )
    tree, kept = shapely.STRtree([image.polygon for image in images]), np.arange(len(images)) < len(originals)
    for index, (part, _) in enumerate(shifted, start=len(originals)):
        copy, slack = images[index], _SLACK * min(shapely.minimum_bounding_radius(part.polygon), radius)
        near = tree.query(copy.polygon, "dwithin", distance=slack)
        drawn = [images[other] for other in near[near < len(originals)] if images[other].curved == copy.curved]
        kept[index] = not (
            (inside.intersects(part.polygon) and _is_drawn(copy, drawn, seams, slack))
            or _is_covered(copy, [images[other] for other in near[kept[near]]], cell, _ROUNDED * radius)
        )
    copies, added = images[len(originals) :], kept[len(originals) :]
    return Images(originals, list(compress(copies, added)), list(compress(copies, ~added)))


def _is_drawn(copy: Outline, others: list[Outline], seams: shapely.Geometry, slack: float) -> bool:
    """Whether like shapes enter the cell just where the copy does, so that the user has drawn both pieces."""
    entry = copy.polygon.intersection(seams)
    entries = shapely.get_parts(shapely.intersection([other.polygon for other in others], seams))
    alike = entries[shapely.covers(entry.buffer(slack), entries)]
    return shapely.union_all(alike).buffer(slack).covers(entry)


def _is_covered(copy: Outline, others: list[Outline], cell: shapely.Geometry, rounding: float) -> bool:
    union = shapely.union_all([other.polygon for other in others])
    return union.buffer(copy.sag + rounding).covers(copy.polygon.intersection(cell))


def _lattice_of(sides: Sequence[Side]) -> Complex[ndarray, " periods"]:
    """One period, or two that span the plane."""
    shifts = np.array([side.shift for side in sides])
    return np.append(shifts[0], shifts[np.abs(np.sign(shifts / shifts[0]).imag) > 1e-3][:1])


def _shifts(part: Outline, cell: shapely.Geometry, lattice: Complex[ndarray, " periods"]) -> list[complex]:
    """All that may bring a part into the cell, the shortest first."""
    size = shapely.area if part.polygon.area else shapely.length
    overlaps = size([part.polygon.intersection(_moved(part.polygon, period)) for period in lattice])
    to_periods = np.linalg.pinv(as_xy(lattice))
    own, home = (shapely.get_coordinates(shape) @ to_periods for shape in (part.polygon, cell))
    steps = [
        range(int(np.ceil(low)), int(np.floor(high)) + 1) if repeats else range(1)
        for low, high, repeats in zip(
            home.min(axis=0) - own.max(axis=0),
            home.max(axis=0) - own.min(axis=0),
            overlaps <= 1e-9 * size(part.polygon),
            strict=True,
        )
    ]
    if (count := prod(map(len, steps))) > _MOST_PERIODS:
        raise InputError(
            f"{part.name} reaches over {count:,} periods, and the limit is {_MOST_PERIODS:,}. Draw one period of it."
        )
    return sorted((complex(lattice @ step) for step in product(*steps) if any(step)), key=abs)


def _moved(geometry: Any, shift: complex) -> Any:
    return shapely.transform(geometry, lambda xy: xy + as_xy(shift))


def _copy_of(part: Outline, shift: complex) -> Outline:
    strokes = tuple(_stroke_moved(stroke, shift) for stroke in part.strokes)
    return replace(part, strokes=strokes, polygon=_moved(part.polygon, shift), pins=part.pins + shift)


def _stroke_moved(stroke: Stroke, shift: complex) -> Stroke:
    path = stroke.path
    if isinstance(path, CirclePath):
        return replace(Stroke.circle(path.centre + shift, path.radius), shift=abs(shift))
    return replace(stroke, samples=stroke.samples + shift, path=path and (lambda t: path(t) + shift), shift=abs(shift))
