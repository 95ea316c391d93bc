"""Draw a mesh again, if shapes cross the sides that a problem makes periodic."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.named import Groups, NamedGrid
from tvem_jax.mesh._geometry.segments import nearest_segments

from .copies import Side, with_copies
from .sketch import Sketch

COPIES_REMEDY = "List the shape's copy at the opposite side in from_shapes too."


def wrapped(mesh: NamedGrid, periodic: Int[ndarray, " n"]) -> NamedGrid:
    """With all of its names. It is the same mesh if no copy of a shape is missing."""
    if mesh.origin is None:
        return mesh
    key = "wrapped", mesh.fingerprint, periodic.tobytes()
    whole = mesh.grid.memo(key, lambda: [_redrawn(mesh, periodic)])[0]
    return mesh if whole is None else whole.traced(mesh.traces) if mesh.traces else whole


def _redrawn(mesh: NamedGrid, periodic: Int[ndarray, " n"]) -> NamedGrid | None:
    assert mesh.origin is not None
    sketch: Sketch = mesh.origin.sketch
    segments = np.array([stroke.samples for stroke in sketch.frame.strokes])
    chosen = segments[np.setdiff1d(_segment_of(mesh, segments)[periodic], -1)]
    sides = [
        Side(one[None], complex(other.mean() - one.mean()))
        for one, other in combinations(chosen, 2)
        if abs(np.diff(one) + np.diff(other)) < 1e-9 * abs(np.diff(one))
    ]
    whole = sketch.changed(lambda parts: with_copies(parts, sketch.frame.polygon, sides)) if sides else sketch
    if len(whole.parts) == len(sketch.parts):
        return None
    if not all(part.strokes for part in whole.parts):
        raise InputError(
            f"A shape crosses a periodic side of a mesh whose Curves were lost in pickling. {COPIES_REMEDY}"
        )
    new, (_, regions, boundaries) = whole.mesh(), mesh.origin
    walls = [*sketch.holes, *sketch.paths]
    old_edges, new_edges = (
        {**{name: named.get(name, np.empty(0, int)) for name in walls}, **_on_segments(own, segments, named["outer"])}
        for own, named in ((mesh, boundaries), (new, new.boundaries))
    )
    regions = _carried(mesh.regions, regions, new.regions)
    return NamedGrid(new.grid, regions, _carried(mesh.boundaries, old_edges, new_edges), new.screens, drawn=True)


def _segment_of(mesh: NamedGrid, segments: Complex[ndarray, "n 2"]) -> Int[ndarray, " edges"]:
    """The side of the domain that each edge lies on, or -1."""
    grid, found = mesh.grid, np.full(mesh.grid.n_edges, -1)
    segment, edge = nearest_segments(segments, grid.vertices[grid.edges].mean(axis=1), 1e-10 * grid.extent)
    found[edge] = segment
    return found


def _on_segments(mesh: NamedGrid, segments: Complex[ndarray, "n 2"], outer: Int[ndarray, " m"]) -> Groups:
    owners = _segment_of(mesh, segments)[outer]
    return {f"\0{index}": outer[owners == index] for index in range(len(segments))}


def _carried(names: Groups, old: Groups, new: Groups) -> Groups:
    """Each name must be a union of `old` groups, and becomes that of the `new` ones."""
    carried, nothing = {}, np.empty(0, int)
    for name, members in names.items():
        held = [part for part, own in old.items() if len(own) and np.isin(own, members).all()]
        if len(np.setdiff1d(members, np.concatenate([nothing, *(old[part] for part in held)]))):
            raise InputError(
                f"A shape crosses a periodic side, so the mesh must be made anew, and {name!r} would be lost. "
                f"{COPIES_REMEDY}"
            )
        carried[name] = np.unique(np.concatenate([nothing, *(new.get(part, nothing) for part in held)]))
    return carried
