"""Give each small disc or pebble a collar: a convex polygon about it, which the solver treats as one cell with it.

The collars are cells of the power diagram of the discs, and of *ghost* sites that keep them from reaching too far.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.ragged import offsets_of, successors, unroll
from tvem_jax.mesh._drawing.strokes import Stroke, chords_of
from tvem_jax.mesh._geometry.circles import limit_distances
from tvem_jax.mesh._geometry.paths import CirclePath
from tvem_jax.mesh._geometry.pebbles import BEHIND_PEBBLE, PARAMETERS, pebble_through
from tvem_jax.mesh._geometry.segments import points_within
from tvem_jax.mesh._geometry.weld import lowest_linked

from .delaunay import NEXT, delaunay
from .scatter import fused

_SMALL = 0.45  # the largest radius of a disc, in caps
# A collar's farthest vertex: over the distance to where the field is singular, to other lines, and to the cap.
_OF_SINGULARITY, _OF_LINES, _OF_CAP = 0.78, 0.8, 1.0
_OF_RADIUS = 7.0  # and over the radius of its disc
_SNUG = 0.7  # of that reach, the distance of a side that no other disc sets
_OVERREACH = 1.12  # times that reach, beyond which a vertex is cut off
_FARTHEST = 1.2  # and beyond which the collar is given up, since shrinking a side moves vertices too
_CLEAR = 1.08  # radii, the least distance of a side
_SHORT = 0.16  # of the reach: a shorter side shrinks to a point
_WIDEST_SIDE = np.radians(140)  # as the centre sees it
_SIX = np.exp(1j * np.pi / 3 * np.arange(6))
_ROUNDS = 4
_STEEPEST = np.radians(70)  # between the normal of a pebble and the ray from its centre


class Rod(NamedTuple):
    """Concentric circles, from the inside out, with nothing else in them; or the circle about a pebble."""

    centre: complex
    radii: list[float]
    strokes: list[int]
    labels: list[int]  # inside each circle, and outside the last
    pebble: bool


class Collars(NamedTuple):
    rods: list[Rod]
    vertices: Complex[ndarray, " vertices"]
    loops: list[list[int]]  # counter-clockwise


def collars_of(
    strokes: list[Stroke],
    label: Callable[[Complex[ndarray, " n"]], Int[ndarray, " n"]],
    caps: Float[ndarray, " labels"],
) -> Collars | None:
    """The first stroke's tag is that of the domain. None if no disc has the room."""
    rods = _rods(strokes, label, caps)
    if not rods:
        return None
    centres, radii = np.array([rod.centre for rod in rods]), np.array([rod.radii[-1] for rod in rods])
    taken = {stroke for rod in rods for stroke in rod.strokes}
    lines = _Lines([stroke for index, stroke in enumerate(strokes) if index not in taken])
    reaches = np.minimum(_OF_RADIUS * radii, _OF_CAP * caps[[rod.labels[-1] for rod in rods]])
    reaches = np.minimum(reaches, _OF_LINES * lines.distances(centres))
    horizons, exact = reaches / _OF_SINGULARITY, np.array([not rod.pebble for rod in rods])
    limits = limit_distances(centres, radii, horizons, exact)
    for rod in np.flatnonzero(~exact).tolist():
        near = np.flatnonzero(np.abs(centres - centres[rod]) < horizons + radii[rod])
        gaps = np.abs(centres[near, None] - strokes[rods[rod].strokes[0]].samples[::4]).min(axis=1)
        limits[near] = np.minimum(limits[near], np.where(near == rod, np.inf, BEHIND_PEBBLE * gaps))
    reaches = _OF_SINGULARITY * limits
    roomy = _SNUG * reaches > _CLEAR * radii
    if not roomy.any():
        return None
    vertices, corners, offsets = _power_cells(centres, radii, np.maximum(reaches, 1.5 * radii), roomy)
    kept = np.flatnonzero(roomy & _are_sound(vertices[corners], offsets, centres, radii, reaches))
    loops = [corners[offsets[rod] : offsets[rod + 1]].tolist() for rod in kept.tolist()]
    clear = _are_clear(vertices, loops, np.delete(centres, kept), np.delete(radii, kept))
    loops = [loop for loop, is_clear in zip(loops, clear, strict=True) if is_clear]
    return Collars([rods[rod] for rod in kept[clear].tolist()], vertices, loops) if loops else None


class _Lines:
    def __init__(self, strokes: list[Stroke]) -> None:
        self._tree = shapely.STRtree(shapely.linestrings(as_xy(chords_of(strokes)[0])))

    def distances(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return self._tree.query_nearest(shapely.points(as_xy(points)), return_distance=True, all_matches=False)[1]


def _rods(
    strokes: list[Stroke],
    label: Callable[[Complex[ndarray, " n"]], Int[ndarray, " n"]],
    caps: Float[ndarray, " labels"],
) -> list[Rod]:
    """The small ones that touch nothing, and each of whose circles parts two materials."""
    about, rods, largest = defaultdict(list), [], _SMALL * caps.max()
    for index, stroke in enumerate(strokes):
        if stroke.tag == strokes[0].tag or stroke.screen:
            continue
        if isinstance(stroke.path, CirclePath) and stroke.path.radius < largest:
            about[stroke.path.centre].append((stroke.path.radius, index))
        elif circle := _circle_about(stroke, largest):
            rods.append(Rod(circle[0], [circle[1]], [index], [], pebble=True))
    rods += [
        Rod(centre, sorted(radius for radius, _ in own), [index for _, index in sorted(own)], [], pebble=False)
        for centre, own in about.items()
    ]
    if not rods:
        return []
    centres, radii = np.array([rod.centre for rod in rods]), np.array([rod.radii[-1] for rod in rods])
    taken = {stroke for rod in rods for stroke in rod.strokes}
    alone = (
        _Lines([stroke for index, stroke in enumerate(strokes) if index not in taken]).distances(centres)
        > _CLEAR * radii
    )
    one, other = points_within(centres, radii + radii.max(), centres)
    alone[one[(one != other) & (np.abs(centres[one] - centres[other]) < 1.01 * (radii[one] + radii[other]))]] = False
    rods = [rod for rod, is_alone in zip(rods, alone, strict=True) if is_alone and _are_apart(rod.radii)]
    # Probes lie on a ray through the circles' samples, where chords and curves agree.
    bounds = [[0, 0, 2.02 * rod.radii[0]] if rod.pebble else [0, *rod.radii, 1.004 * rod.radii[-1]] for rod in rods]
    probes = [
        rod.centre + (own[i] + own[i + 1]) / 2
        for rod, own in zip(rods, bounds, strict=True)
        for i in range(len(own) - 1)
    ]
    labels = iter(label(np.array(probes)).tolist() if rods else [])
    rods = [rod._replace(labels=[next(labels) for _ in range(len(rod.radii) + 1)]) for rod in rods]
    return [
        rod
        for rod in rods
        if min(rod.labels[1:]) >= 0
        and all(np.diff(rod.labels))
        and rod.radii[-1] < _SMALL * min(caps[own] for own in rod.labels if own >= 0)
    ]


def _circle_about(stroke: Stroke, largest: float) -> tuple[complex, float] | None:
    """If the stroke is a small pebble that rays from its centre can divide into sectors."""
    samples = stroke.samples
    if stroke.path is None or samples[0] != samples[-1] or np.abs(samples - samples[0]).max() > 2 * largest:
        return None
    if not (pebble := pebble_through(stroke.path(PARAMETERS), float(np.spacing(stroke.magnitude)))):
        return None
    leans = np.angle(np.diff(samples) / (samples[:-1] - pebble.centre))
    starlike = np.abs(leans - np.sign(leans[0]) * np.pi / 2).max() < _STEEPEST
    return (pebble.centre, pebble.radius) if starlike else None


def _are_apart(radii: list[float]) -> bool:
    return all(outer > (1 + 1e-6) * inner for inner, outer in pairwise(radii))


def _power_cells(
    centres: Complex[ndarray, " rods"],
    radii: Float[ndarray, " rods"],
    reaches: Float[ndarray, " rods"],
    wanted: Bool[ndarray, " rods"],
) -> tuple[Complex[ndarray, " vertices"], Int[ndarray, " sides"], Int[ndarray, " rods+1"]]:
    """The vertices, and each rod's loop of them."""
    count, sides = len(centres), _SNUG * reaches
    mirrored = sides + np.sqrt(sides**2 - radii**2)  # a ghost this far off puts a side at that distance
    ghosts = (centres[wanted, None] + mirrored[wanted, None] * _SIX).ravel()
    spacings = np.repeat(mirrored[wanted], len(_SIX))
    crowding = np.isin(np.arange(len(ghosts)), points_within(centres, 0.85 * mirrored, ghosts)[1])
    frame = centres.mean() + 4 * (np.abs(centres - centres.mean()) + mirrored).max() * _SIX[::2] * np.exp(0.3j)
    sites = np.concatenate([centres, frame, fused(ghosts[~crowding], 0.55 * spacings[~crowding])])
    for rounds_left in reversed(range(_ROUNDS)):
        corners, _, _, twins = delaunay(sites)
        points = _power_centres(sites[corners], np.pad(radii, (0, len(sites) - count))[corners])
        triangles, places = np.nonzero(corners < count)
        rods = corners[triangles, places]
        spokes = points[triangles] - centres[rods]
        if not rounds_left or not (far := wanted[rods] & (np.abs(spokes) > _OVERREACH * reaches[rods])).any():
            break
        steps = np.minimum(np.abs(spokes[far]), mirrored[rods[far]])
        sites = np.append(sites, fused(centres[rods[far]] + steps * np.sign(spokes[far]), 0.5 * steps))

    # Without the weights, the triangles may be the wrong ones where a side is short, and that side then runs backward.
    following = twins[3 * triangles + (places + 2) % 3] // 3
    steps, turns = points[following] - points[triangles], (spokes.conj() * (points[following] - centres[rods])).imag
    short = wanted[rods] & ((np.abs(steps) < _SHORT * reaches[rods]) | (turns <= 0))
    _, vertex = np.unique(
        lowest_linked(len(points), np.column_stack([triangles, following])[short]), return_inverse=True
    )
    vertices = (np.bincount(vertex, points.real) + 1j * np.bincount(vertex, points.imag)) / np.bincount(vertex)
    middles = sites[corners[triangles, NEXT[places]]] - centres[rods]
    order = np.lexsort((np.angle(middles * np.exp(0.1j)), rods))
    order = order[vertex[triangles[order]] != vertex[following[order]]]
    return vertices, vertex[triangles[order]], offsets_of(np.bincount(rods[order], minlength=count))


def _power_centres(sites: Complex[ndarray, "n 3"], radii: Float[ndarray, "n 3"]) -> Complex[ndarray, " n"]:
    a, b = (sites[:, 1:] - sites[:, :1]).T
    of_a, of_b = (np.abs(sites[:, 1:] - sites[:, :1]) ** 2 + radii[:, :1] ** 2 - radii[:, 1:] ** 2).T
    areas = (a.conj() * b).imag
    return sites[:, 0] + (of_a * b - of_b * a) / (2j * np.where(areas == 0, 1e-100, areas))


def _are_sound(
    points: Complex[ndarray, " sides"],
    offsets: Int[ndarray, " rods+1"],
    centres: Complex[ndarray, " rods"],
    radii: Float[ndarray, " rods"],
    reaches: Float[ndarray, " rods"],
) -> Bool[ndarray, " rods"]:
    """Whether each loop goes once round its disc, clear of it and within its reach."""
    rod = unroll(np.diff(offsets))[0]
    start = points - centres[rod]
    end = start[successors(np.unique(offsets))]
    turns, heights = np.angle(end / start), (start.conj() * end).imag / np.abs(end - start).clip(1e-300)
    flawed = (
        (turns <= 0)
        | (turns > _WIDEST_SIDE)
        | (heights < _CLEAR * radii[rod])
        | (np.abs(start) > _FARTHEST * reaches[rod])
    )
    return (np.bincount(rod, flawed, len(centres)) == 0) & (
        np.abs(np.bincount(rod, turns, len(centres)) - 2 * np.pi) < 1
    )


def _are_clear(
    vertices: Complex[ndarray, " vertices"],
    loops: list[list[int]],
    centres: Complex[ndarray, " others"],
    radii: Float[ndarray, " others"],
) -> Bool[ndarray, " loops"]:
    """Of the discs that have no collar, and of each other."""
    clear = np.ones(len(loops), bool)
    if loops:
        rings = shapely.linearrings(
            as_xy(vertices[np.concatenate(loops)]), indices=unroll(np.array(list(map(len, loops))))[0]
        )
        tree = shapely.STRtree(polygons := shapely.polygons(rings))
        clear[tree.query(shapely.points(as_xy(centres)), "dwithin", distance=1.03 * radii)[1]] = False
        clear[tree.query(polygons, "overlaps")[0]] = False
    return clear
