"""Draw a mesh again, if shapes lie across or beyond the sides that a problem makes periodic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._geometry.segments import points_near

from .copies import Side, images_of, sides_among
from .shapes import Outline
from .sketch import Sketch

COPIES_REMEDY = "List the shape's copy at the opposite side in from_shapes too."
_SAME = 1e-9  # as a share, for directions and lengths that differ by rounding


class _Pieces(NamedTuple):
    """Pairs of a numbered piece of a sketch and a cell or an edge that is part of it."""

    piece: Int[ndarray, " pairs"]
    member: Int[ndarray, " pairs"]


def wrapped(mesh: NamedGrid, periodic: Int[ndarray, " n"]) -> NamedGrid:
    """With all of its names. It is the same mesh if no copy of a shape is missing."""
    if mesh.origin is None:
        return mesh
    key = "wrapped", mesh.fingerprint, periodic.tobytes()
    whole, vanished = mesh.grid.memo(key, lambda: _redrawn(mesh, periodic))
    mesh.origin.sketch.report(vanished, mesh.origin.told)
    return mesh if whole is None else whole.traced(mesh.traces) if mesh.traces else whole


def _redrawn(mesh: NamedGrid, periodic: Int[ndarray, " n"]) -> tuple[NamedGrid | None, frozenset[str]]:
    """The new mesh if one is needed, and the names of the shapes that do not show even so."""
    assert mesh.origin is not None
    sketch: Sketch = mesh.origin.sketch
    old = NamedGrid(mesh.grid, mesh.origin.regions, mesh.origin.boundaries)
    if not (sides := _sides(sketch.frame, mesh.grid, periodic)):
        return None, mesh.origin.vanished
    images = {id(parts): images_of(parts, sketch.frame.area, sides) for parts in sketch.lists}
    whole = sketch.changed(lambda parts: images[id(parts)].originals + images[id(parts)].added)
    everywhere = sketch.changed(lambda parts: [image for own in images[id(parts)] for image in own])
    if not any(own.added for own in images.values()):
        return None, sketch.names - everywhere.seen_in(old)
    if any(part.lost for part in (whole.frame, *whole.parts)):
        raise InputError(
            f"A shape crosses a periodic side of a mesh whose Curves were lost in pickling. {COPIES_REMEDY}"
        )
    new = whole.mesh()
    regions = _carried(mesh.regions, old.regions, new.regions)
    lines = (_on_lines(own, drawn, sketch) for own, drawn in ((old, sketch), (new, whole)))
    boundaries = _carried(mesh.boundaries, old.boundaries, new.boundaries, *lines)
    named = NamedGrid(new.grid, regions, boundaries, new.screens, drawn=True, pins=new.pins)
    return named, sketch.names - everywhere.seen_in(new)


def _sides(frame: Outline, grid: Grid, periodic: Int[ndarray, " n"]) -> list[Side]:
    """From the outline of the domain, since a hole that has yet to be wrapped leaves the mesh's own sides unlike."""
    segments = frame.segments
    segment, edge = _on_segments(segments, grid, grid.boundary_edges)
    chosen, shown = (
        np.bincount(own, minlength=len(segments)) > 0 for own in (segment[np.isin(edge, periodic)], segment)
    )
    steps, sides = segments[:, 1] - segments[:, 0], []
    while chosen.any():
        turns = np.sign(steps / steps[chosen.argmax()])
        pair = [_with_hidden(segments, chosen & (np.abs(turns - sign) < _SAME), ~shown) for sign in (1, -1)]
        if abs(steps[pair[0]].sum() + steps[pair[1]].sum()) > _SAME * grid.extent:
            return sides_among(grid, periodic)
        start, end = (np.average(segments[own].mean(axis=1), weights=np.abs(steps[own])) for own in pair)
        sides.append(Side(segments[pair[0]], complex(end - start)))
        chosen &= ~(pair[0] | pair[1])
    return sides


def _with_hidden(
    segments: Complex[ndarray, "n 2"], side: Bool[ndarray, " n"], hidden: Bool[ndarray, " n"]
) -> Bool[ndarray, " n"]:
    """The segments of a side, and the `hidden` ones that are in line with it."""
    start, end = segments[side.argmax()]
    return side | (side.any() & hidden & (np.abs(((segments - start) / (end - start)).imag).max(axis=1) < _SAME))


def _on_segments(segments: Complex[ndarray, "n 2"], grid: Grid, edges: Int[ndarray, " m"]) -> _Pieces:
    edges = edges[~grid.curved[edges]]
    segment, row = points_near(segments, grid.vertices[grid.edges[edges]].mean(axis=1), 1e-10 * grid.extent)
    return _Pieces(segment, edges[row])


def _on_lines(mesh: NamedGrid, drawn: Sketch, sketch: Sketch) -> list[_Pieces]:
    """For each wall and screen, its straight sides and its curves. Copies in `drawn` count as their originals."""
    found, walls = [], {"outer": [drawn.frame], **drawn.holes, **drawn.paths}
    for name, originals in {"outer": [sketch.frame], **sketch.holes, **sketch.paths}.items():
        counts = [len(part.segments) for part in originals]
        firsts = dict(zip((part.name for part in originals), np.cumsum([0, *counts]), strict=False))
        edges = mesh.boundaries.get(name, np.empty(0, int))
        if parts := walls[name]:
            numbers = np.concatenate([firsts[part.name] + np.arange(len(part.segments)) for part in parts])
            segment, edge = _on_segments(np.concatenate([part.segments for part in parts]), mesh.grid, edges)
            found.append(_Pieces(numbers[segment], edge))
        else:
            found.append(_whole(edges))
        found.append(_whole(edges[mesh.grid.curved[edges]]))
    return found


def _whole(members: Int[ndarray, " n"]) -> _Pieces:
    return _Pieces(np.zeros_like(members), members)


def _carried(
    names: Groups, old: Groups, new: Groups, old_pieces: Sequence[_Pieces] = (), new_pieces: Sequence[_Pieces] = ()
) -> Groups:
    """Each name must be a union of `old` groups and pieces, and becomes that of the `new` ones."""
    carried, nothing = {}, np.empty(0, int)
    pairs = [(_whole(own), _whole(new.get(name, nothing))) for name, own in old.items()]
    pairs += zip(old_pieces, new_pieces, strict=True)
    for name, members in names.items():
        if name in old and np.array_equal(members, old[name]):
            carried[name] = new.get(name, nothing)
            continue
        held, heirs = [nothing], [nothing]
        for before, after in pairs:
            pieces = np.setdiff1d(before.piece, before.piece[~np.isin(before.member, members)])
            held.append(before.member[np.isin(before.piece, pieces)])
            heirs.append(after.member[np.isin(after.piece, pieces)])
        if len(np.setdiff1d(members, np.concatenate(held))):
            raise InputError(
                f"A shape crosses a periodic side, so the mesh must be made anew, and {name!r} would be lost. "
                f"{COPIES_REMEDY}"
            )
        carried[name] = np.unique(np.concatenate(heirs))
    return carried
