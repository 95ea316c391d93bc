"""The first free nodes: a row along every trail, a fan about every corner, and a lattice in the open."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.ragged import unroll
from tvem_jax.mesh._geometry.segments import PointIndex

from .nodes import Nodes

Labeller = Callable[[Complex[ndarray, " n"]], Int[ndarray, " n"]]

_ROW_DEPTH = 1.5  # lengths of the spans beside it, the farthest that a point of the row lies from its node
# The least distance of a free node from a trail, in spacings. Without a row, the trails' own nodes often make do.
_ROW_CLEARANCE, _LATTICE_CLEARANCE = 0.72, 0.55
_CROWDED = 0.7  # of their spacing, within which free nodes fuse
_MAX_LATTICE = 4_000_000  # points in a bounding box. A thin slanted area has too many, and does without.
_AT_ONCE, _LEADERS_AT_ONCE = 2**16, 256  # points, which bounds the memory for work on them


def scatter(nodes: Nodes, label: Labeller) -> None:
    row, spacings = _row(nodes)
    clear = _clear(nodes, row, _ROW_CLEARANCE * spacings)
    nodes.add(fused(row[clear], _CROWDED * spacings[clear]))
    for cap in set(nodes.caps[nodes.labels].tolist()) - {np.inf}:
        lattice = _lattice(nodes, cap)
        parts = np.array_split(lattice, 1 + len(lattice) // _AT_ONCE)
        nodes.add(np.concatenate([_in_the_open(nodes, points, cap, label) for points in parts]))


def _in_the_open(nodes: Nodes, points: Complex[ndarray, " n"], cap: float, label: Labeller) -> Complex[ndarray, " m"]:
    """Those in the areas with this `cap` that keep away from the nodes and the trails."""
    points = points[~PointIndex(nodes.points).any_within(points, _CROWDED * cap)]
    if len(points) and len(points := points[_clear(nodes, points, _LATTICE_CLEARANCE * cap)]):
        return points[nodes.caps[label(points)] == cap]
    return points


def _row(nodes: Nodes) -> tuple[Complex[ndarray, " n"], Float[ndarray, " n"]]:
    """Points that divide the angles at the nodes into about right ones, and how far out they lie."""
    at, rays = nodes.spans.nodes.ravel(), (nodes.chords[:, None] * np.array([1, -1])).ravel()
    bearings, lengths = np.angle(rays), np.abs(rays)
    face = np.lexsort((bearings, at))
    beyond = np.arange(1, len(face) + 1)
    last = at[face] != np.append(at[face[1:]], -1)
    beyond[last] = at[face].searchsorted(at[face[last]])
    beyond = face[beyond]
    start = bearings[face] + nodes.slants[face]
    openings = bearings[beyond] + nodes.slants[beyond] + 2 * np.pi * last - start
    parts = (openings / (np.pi / 2) + 0.4).astype(int).clip(1)
    wedge, step = unroll((parts - 1) * (nodes.labels[face] >= 0))
    angles = start[wedge] + openings[wedge] * (step + 1) / parts[wedge]
    face, beyond = face[wedge], beyond[wedge]
    sizes = np.minimum(nodes.sizes[at[face]], nodes.caps[nodes.labels[face]])
    spacings = np.minimum(sizes, _ROW_DEPTH * (lengths[face] + lengths[beyond]) / 2)
    return nodes.points[at[face]] + spacings * np.exp(1j * angles), spacings


def _lattice(nodes: Nodes, cap: float) -> Complex[ndarray, " n"]:
    """The inner points of a grid that fits the bounding box of the areas with this `cap`."""
    rim = nodes.points[nodes.spans.nodes.ravel()[nodes.caps[nodes.labels] == cap]]
    bounds = [(float(part.min()), float(part.max())) for part in (rim.real, rim.imag)]
    counts = [max(1, round((high - low) / cap + 0.2)) for low, high in bounds]
    if counts[0] * counts[1] > _MAX_LATTICE:
        return rim[:0]
    x, y = (low + (high - low) / count * np.arange(1, count) for (low, high), count in zip(bounds, counts, strict=True))
    return (x + 1j * y[:, None]).ravel()


def _clear(nodes: Nodes, points: Complex[ndarray, " n"], gaps: Float[ndarray, " n"] | float) -> Bool[ndarray, " n"]:
    """Whether points keep away from the trails, by their `gaps` and by about half the length of the spans."""
    ends, bulges = nodes.points[nodes.spans.nodes], nodes.chords * 0.125j * -np.diff(nodes.slants)[::2]
    clear = ~PointIndex(np.append(ends, nodes.middles + bulges)).any_within(points, gaps)
    for _, near in PointIndex(points).batches_within(nodes.middles + bulges, 0.45 * np.abs(nodes.chords)):
        clear[near] = False
    return clear


def fused(points: Complex[ndarray, " n"], reaches: Float[ndarray, " n"]) -> Complex[ndarray, " fewer"]:
    """Each point, those of small reach first, joins with all within its reach that are still single."""
    order = np.rint(np.log(reaches) * 1e6).argsort(kind="stable")  # rounded, so that copies are treated alike
    points, reaches = points[order], reaches[order]
    index, leaders, joined = PointIndex(points), list(range(len(points))), False
    # Where thousands crowd, the first few take them all, and the pairs of the rest are never formed.
    for start in range(0, len(points), _LEADERS_AT_ONCE):
        single = np.array([own for own in leaders[start : start + _LEADERS_AT_ONCE] if own >= start], int)
        for row, second in index.batches_within(points[single], reaches[single]):
            later = single[row] < second
            for one, other in zip(single[row[later]].tolist(), second[later].tolist(), strict=True):
                if leaders[one] == one and leaders[other] == other:
                    leaders[other], joined = one, True
    if not joined:
        return points
    counts, moves = np.bincount(leaders, minlength=len(points)), np.zeros_like(points)
    np.add.at(moves, leaders, points - points[leaders])
    return points[counts > 0] + moves[counts > 0] / counts[counts > 0]
