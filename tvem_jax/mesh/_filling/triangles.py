"""The Delaunay triangles of the nodes, with more nodes until they follow the trails and are small enough."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax.mesh._drawing.loops import positions_in
from tvem_jax.mesh._geometry.limits import PER_NODE, SIMPLER_SHAPES, check_memory
from tvem_jax.mesh._geometry.segments import PointIndex

from .delaunay import LAST, NEXT, delaunay
from .nodes import Nodes
from .scatter import fused

_MAX_ROUNDS = 40
_WIDEST = 0.9  # sizes, the radius of the smallest circle round a triangle
_BLUNTEST = np.radians(125)  # the angle under which a node may see a span
_ON_SPAN = np.radians(171)  # and the one from which it may lie across the curve, even from outside the domain
_COLLAPSED = np.radians(179.9)  # a triangle with such an angle has no centre to speak of
_LEANING = np.radians(81)  # from such an angle on, a triangle's centre lies across its longest side, or nearly so
_LONG = 0.8  # sizes; a span of this length is halved in place of putting a node near it
_SHORTEST = 0.15  # of a span, the least that is cut off it without need
_CROWDED = 0.7  # of the radius of its triangle, within which new nodes fuse
_FRAME = 3 * np.exp(1j * np.array([0.3, 1.9, 3.5, 5.1]))  # keeps the trails off the hull, where slivers would form
_UNKNOWN = -2  # below every label


class Triangles(NamedTuple):
    """A `Triangulation` of the nodes, and how it relates to the spans."""

    points: Complex[ndarray, " points"]  # the nodes, and then a frame round them
    corners: Int[ndarray, "triangles 3"]
    twins: Int[ndarray, " sides"]
    sides: Int[ndarray, " faces"]  # of each face of a span, or -1 if the triangles do not follow it
    faces: Int[ndarray, " sides"]  # the inverse of that
    labels: Int[ndarray, " triangles"]
    angles: Float[ndarray, "triangles 3"]


def triangulated(nodes: Nodes) -> Triangles:
    """This adds to `nodes`. Where lines nearly touch, some spans may stay without sides."""
    for _ in range(_MAX_ROUNDS):
        triangles = _triangles(nodes)
        crowded, feet = _crowded_spans(nodes, triangles)
        long, centres = _remedies_for_size(nodes, triangles)
        if len(crowded) or len(long):
            long = np.array(sorted({*long.tolist()} - {*crowded.tolist()}), int)
            nodes.divide(np.concatenate([crowded, long]), np.concatenate([feet, nodes.halfway(long)]))
        nodes.add(centres)
        if len(nodes.points) + len(_FRAME) == len(triangles.points):
            return triangles
    return _triangles(nodes)


def _triangles(nodes: Nodes) -> Triangles:
    check_memory(
        PER_NODE * len(nodes.points),
        f"The {len(nodes.points):,} nodes that these shapes and sizes call for",
        SIMPLER_SHAPES,
    )
    middle = nodes.points.mean()
    points = np.concatenate([nodes.points, middle + _FRAME * np.abs(nodes.points - middle).max()])
    corners, angles, keys, twins = delaunay(points)
    sides = positions_in(keys, (nodes.spans.nodes * len(points) + nodes.spans.nodes[:, ::-1]).ravel())
    faces = np.full(len(keys) + 1, -1)
    faces[sides] = np.arange(len(sides))
    given = np.concatenate([nodes.labels, [_UNKNOWN]])[faces[:-1]]
    labels = _labels(given, twins, corners.max(axis=1) >= len(nodes.points))
    return Triangles(points, corners, twins, sides, faces[:-1], labels, angles)


def _labels(
    given: Int[ndarray, " sides"], twins: Int[ndarray, " sides"], on_frame: Bool[ndarray, " triangles"]
) -> Int[ndarray, " triangles"]:
    """Labels spread from the sides that have one."""
    labels, across = given.reshape(-1, 3).max(axis=1), (twins // 3).reshape(-1, 3)
    labels[on_frame] = -1
    unknown = (labels == _UNKNOWN).nonzero()[0]
    while len(unknown):
        labels[unknown] = labels[across[unknown]].max(axis=1)
        unknown = unknown[labels[unknown] == _UNKNOWN]
    return labels


def _crowded_spans(nodes: Nodes, triangles: Triangles) -> tuple[Int[ndarray, " n"], Float[ndarray, " n"]]:
    """The spans that another node comes too close to, and the place on each that is abreast of that node.

    Nodes that face each other across a thin layer leave it long cells, where halving would leave many small ones.
    """
    triangle, apex = triangles.sides // 3, LAST[triangles.sides % 3]
    bulges = (nodes.slants - nodes.slants.reshape(-1, 2)[:, ::-1].ravel()) / 2  # toward each face's own side
    seen, missing = triangles.angles[triangle, apex] + bulges, triangles.sides < 0
    needed = missing | (seen > _ON_SPAN) & (bulges > 0)
    face = (needed | (seen > _BLUNTEST) & (nodes.labels >= 0)).nonzero()[0]
    if not len(face):
        return face, np.empty(0)
    span, intruders = face // 2, triangles.points[triangles.corners[triangle[face], apex[face]]]
    if (lost := missing[face]).any():
        intruders[lost] = _nearest_strangers(nodes, span[lost])
    trails, (start, end) = nodes.trails, nodes.trails.mileage(nodes.spans.places[span]).T
    feet, margin = (start + end) / 2, 1e-4 * (end - start)
    for _ in range(3):
        places = trails.place_at(feet)
        offsets = (intruders - trails.chord_points(places)) / np.sign(trails.steps[places.astype(int)])
        feet = (feet + offsets.real).clip(start + margin, end - margin)
    cut_off = np.minimum(feet - start, end - feet)
    # A node beside an end is no more abreast of one place than of another.
    feet = np.where(cut_off < np.maximum(np.abs(offsets.imag) / 2, 2 * margin), (start + end) / 2, feet)
    wanted = (needed[face] | (cut_off > _SHORTEST * (end - start))) & (end - start > nodes.size_at.finest)
    span, first = np.unique(span[wanted], return_index=True)
    reach = np.minimum(np.abs(offsets.imag), cut_off) / 2
    return span, trails.snapped(trails.place_at(feet[wanted][first]), reach[wanted][first])


def _nearest_strangers(nodes: Nodes, spans: Int[ndarray, " n"]) -> Complex[ndarray, " n"]:
    """The node nearest to the middle of each span, but for its own two. A span without sides has one in its circle."""
    strangers = nodes.middles[spans]
    for row, near in PointIndex(nodes.points).batches_within(nodes.middles[spans], 0.501 * np.abs(nodes.chords[spans])):
        order = (-np.abs(nodes.points[near] - strangers[row])).argsort()
        order = order[(near[order, None] != nodes.spans.nodes[spans[row[order]]]).all(axis=1)]
        strangers[row[order]] = nodes.points[near[order]]
    return strangers


def _remedies_for_size(nodes: Nodes, triangles: Triangles) -> tuple[Int[ndarray, " n"], Complex[ndarray, " m"]]:
    """For the triangles that are too large: spans to halve, and points to add."""
    inside = (triangles.labels >= 0).nonzero()[0]
    corners, widest = triangles.corners[inside], triangles.angles[inside].max(axis=1)
    z, sizes = nodes.points[corners], np.minimum(nodes.sizes[corners].min(axis=1), nodes.caps[triangles.labels[inside]])
    lengths = np.abs(z[:, NEXT] - z)
    diameters = lengths.max(axis=1) / np.sin(np.minimum(widest, np.pi / 2))
    large = (diameters > 2 * _WIDEST * sizes) & (widest < _COLLAPSED)
    if not large.any():
        return inside[:0], nodes.points[:0]
    z, sizes, longest = z[large], sizes[large], 3 * inside[large] + lengths[large].argmax(axis=1)
    a, b = z[:, 1] - z[:, 0], z[:, 2] - z[:, 0]
    offsets = a * b * (a - b).conj() / (2j * (a.conj() * b).imag)
    centres, radii = z[:, 0] + offsets, np.abs(offsets)

    leaning = (triangles.faces[longest] >= 0) & (widest[large] > _LEANING)
    long, free = np.zeros(len(nodes.chords), bool), ~leaning
    long[triangles.faces[longest[leaning]] // 2] = True
    for span, near in PointIndex(centres).batches_within(nodes.middles, np.abs(nodes.chords) / 2):
        long[span[(np.abs(nodes.chords[span]) > _LONG * sizes[near]) & ~leaning[near]]] = True
        free[near] = False
    return long.nonzero()[0], fused(centres[free], _CROWDED * radii[free])
