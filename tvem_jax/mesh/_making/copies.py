"""A shape that leaves through a periodic side comes in again through the opposite one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._drawing.strokes import Stroke
from tvem_jax.mesh._geometry.paths import CirclePath

from .shapes import Outline

_SLACK = 1e-3  # of a shape's width, by which chords may miss its curves
_FARTHEST = 3  # periods


class Side(NamedTuple):
    """Periodic segments, whose opposites lie at `shift`."""

    segments: Complex[ndarray, "n 2"]
    shift: complex


def with_copies(parts: Sequence[Outline], cell: shapely.Geometry, sides: Sequence[Side]) -> list[Outline]:
    """The parts under one name, and those of their copies in other periods that come into the cell and are missing.

    Where a part overlaps its own copy, it is a layer that was drawn generously, and is just cut off.
    """
    found = list(parts)
    for part in parts:
        slack = _SLACK * min(shapely.minimum_bounding_radius(part.polygon), shapely.minimum_bounding_radius(cell))
        if shapely.covers(cell, part.polygon):
            continue
        inside = shapely.buffer(cell, -1e-6 * slack)
        for shift in _shifts(part, sides):
            copy = _moved(part.polygon, shift)
            if not copy.intersects(inside):
                continue
            entries = [
                own + side.shift * (lean > 0) for side in sides for own in side.segments if (lean := _lean(side, shift))
            ]
            trace = copy.intersection(shapely.multilinestrings(as_xy(np.array(entries))))
            if not trace.is_empty and not shapely.union_all([own.polygon for own in found]).buffer(slack).covers(trace):
                found.append(_copy_of(part, shift))
    return found


def _shifts(part: Outline, sides: Sequence[Side]) -> list[complex]:
    shifts, reach = np.array([side.shift for side in sides]), range(-_FARTHEST, _FARTHEST + 1)
    basis = np.append(shifts[0], shifts[np.abs(np.sign(shifts / shifts[0]).imag) > 1e-3][:1])
    size = shapely.area if part.polygon.area else shapely.length
    overlaps = size([part.polygon.intersection(_moved(part.polygon, shift)) for shift in basis])
    basis = basis[overlaps <= 1e-9 * size(part.polygon)]
    return sorted((complex(basis @ steps) for steps in product(reach, repeat=len(basis)) if any(steps)), key=abs)


def _lean(side: Side, shift: complex) -> float:
    """1 if a copy that is moved by `shift` comes in through the side's opposite, -1 through the side itself, else 0."""
    tangent = side.segments[0, 1] - side.segments[0, 0]
    return float(np.sign(np.round((shift / tangent).imag / (side.shift / tangent).imag, 6)))


def _moved(geometry: Any, shift: complex) -> Any:
    return shapely.transform(geometry, lambda xy: xy + as_xy(shift))


def _copy_of(part: Outline, shift: complex) -> Outline:
    return Outline(tuple(_stroke_moved(stroke, shift) for stroke in part.strokes), _moved(part.polygon, shift))


def _stroke_moved(stroke: Stroke, shift: complex) -> Stroke:
    path = stroke.path
    if isinstance(path, CirclePath):
        return Stroke.circle(path.centre + shift, path.radius)
    return replace(stroke, samples=stroke.samples + shift, path=path and (lambda t: path(t) + shift))
