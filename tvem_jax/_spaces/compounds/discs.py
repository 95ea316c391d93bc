"""Find the discs and pebbles that get compounds: each with its coats, and the ring of cells that touch it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.ragged import offsets_of, unroll
from tvem_jax.mesh._geometry.circles import Circles, circles_in, limit_distances
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.pebbles import BEHIND_PEBBLE, Pebble
from tvem_jax.mesh._geometry.segments import feet_on, points_within
from tvem_jax.mesh._geometry.weld import lowest_linked

from .setting import Setting

_OF_DISTANCE = 0.88  # the farthest that a compound reaches, over the distance to where the field is singular
_OF_DISTANCE_FOR_PEBBLES = 0.96  # every collar, since its sectors do badly as plain cells
_OF_SOURCE_DISTANCE = 0.6
_BEHIND_BARRIERS = 1.1  # that distance, over the one to a wall or an interface that is no circle
_OF_PEBBLE = 0.9  # of its radius, how far out its singularities are taken to lie
_LEAST_RATE = 0.3  # no neighbour is looked for that would allow a smaller one
_MOST_SPAN = 400  # |k| times a radius, beyond which the scaled Bessel functions leave the range of doubles
_MOST_PEBBLE_SPAN = 40  # and beyond which a pebble needs too many poles


class Disc(NamedTuple):
    centre: complex
    bounds: list[float]  # as in `DiscWaves`
    layers: list[Int[ndarray, " cells"]]
    wall: Int[ndarray, " edges"]
    rate: float  # its reach over the distance to a singularity: the most that a degree leaves of the error
    pebble: Pebble | None  # if it is no circle


def discs_of(setting: Setting) -> list[Disc]:
    if not (setting.barriers & setting.domain.grid.curved).any():
        return []
    return setting.domain.grid.latest("discs", setting.key, lambda: _discs(setting))


def _discs(setting: Setting) -> list[Disc]:
    grid, barriers = setting.domain.grid, setting.barriers
    bodies = lowest_linked(grid.n_cells, grid.neighbours[~barriers])
    circles = circles_in(grid, barriers, bodies)
    nests = _nests(setting, circles, bodies)
    if not nests:
        return []
    rims = np.array([nest[-1] for nest in nests])
    rings = _rings(grid, circles, rims, bodies)
    reaches = np.array([_farthest(grid, ring, circles.centres[rim]) for ring, rim in zip(rings, rims, strict=True)])
    rates = reaches / _distances(setting, circles, nests, reaches / _LEAST_RATE)
    for disc, (ring, rim) in enumerate(zip(rings, rims.tolist(), strict=True)):
        if pebble := circles.pebbles[rim]:  # its own field is singular close to its ends
            rates[disc] = max(
                rates[disc], _OF_PEBBLE * pebble.radius / _nearest(grid, ring, circles.edges[rim], pebble)
            )
    claims = np.zeros(grid.n_cells, int)
    roomy = rates < [_OF_DISTANCE_FOR_PEBBLES if circles.pebbles[rim] else _OF_DISTANCE for rim in rims]
    for ring, is_roomy in zip(rings, roomy.tolist(), strict=True):
        claims[ring] += is_roomy
    cells_of = _grouped(bodies)
    discs = []
    for nest, ring, reach, rate, is_roomy in zip(nests, rings, reaches.tolist(), rates.tolist(), roomy, strict=True):
        if is_roomy and claims[ring].max() == 1:
            walled = circles.inside[nest[0]] < 0
            layers = [cells_of[bodies[circles.inside[circle]]] for circle in nest[int(walled) :]]
            bounds = [0.0] * (not walled) + circles.radii[nest].tolist() + [reach]
            wall = circles.edges[nest[0]] if walled else np.empty(0, int)
            centre, pebble = complex(circles.centres[nest[-1]]), circles.pebbles[nest[-1]]
            discs.append(Disc(centre, bounds, [*layers, ring], wall, rate, pebble))
    return discs


def _grouped(labels: Int[ndarray, " n"]) -> dict[int, Int[ndarray, " members"]]:
    order = np.argsort(labels, kind="stable")
    names, starts = np.unique(labels[order], return_index=True)
    return dict(zip(names.tolist(), np.split(order, starts[1:]), strict=True))


def _nests(setting: Setting, circles: Circles, bodies: Int[ndarray, " cells"]) -> list[list[int]]:
    """Concentric circles with nothing else in them, from the inside out."""
    grid = setting.domain.grid
    beside = grid.edge_cells[setting.barriers]
    rim_edges = np.bincount(bodies[beside[beside >= 0]], minlength=grid.n_cells)
    nests: list[list[int]] = []
    lying_in: dict[int, list[int]] = {}  # the last nest in each body
    for circle in np.argsort(circles.radii).tolist():
        edges, inside, outside = circles.edges[circle], circles.inside[circle], circles.outside[circle]
        if outside < 0 or np.ptp(setting.owner[edges]):
            continue
        nest = lying_in.get(bodies[inside], []) if inside >= 0 else []
        expected = len(edges) + (len(circles.edges[nest[-1]]) if nest else 0)
        if inside >= 0 and (
            rim_edges[bodies[inside]] != expected or (nest and not circles.concentric(nest[-1], circle))
        ):
            continue
        if not nest:
            nests.append(nest)
        nest.append(circle)
        lying_in[bodies[outside]] = nest
    return nests


def _rings(
    grid: Grid, circles: Circles, rims: Int[ndarray, " discs"], bodies: Int[ndarray, " cells"]
) -> list[Int[ndarray, " cells"]]:
    disc_at = np.full(len(grid.vertices), -1)
    for disc, rim in enumerate(rims.tolist()):
        disc_at[grid.edges[circles.edges[rim]]] = disc
    discs = disc_at[grid.corners]
    outer = (discs >= 0) & (bodies[grid.side_cell] == bodies[circles.outside[rims]][discs])
    discs, cells = np.divmod(np.unique(discs[outer] * grid.n_cells + grid.side_cell[outer]), grid.n_cells)
    return np.split(cells, offsets_of(np.bincount(discs))[1:-1])


def _farthest(grid: Grid, cells: Int[ndarray, " n"], centre: complex) -> float:
    points, offsets = grid.outlines
    row, place = unroll(offsets[cells + 1] - offsets[cells])
    return float(np.abs(points[offsets[cells][row] + place] - centre).max())


def _nearest(grid: Grid, ring: Int[ndarray, " n"], rim: Int[ndarray, " m"], pebble: Pebble) -> float:
    """From the centre to the ring's outline."""
    row, place = unroll(grid.side_counts[ring])
    edges, counts = np.unique(grid.side_edge[grid.offsets[ring][row] + place], return_counts=True)
    chords = grid.vertices[grid.edges[np.setdiff1d(edges[counts == 1], rim)]]
    return float(np.abs(feet_on(chords, np.array([pebble.centre])) - pebble.centre).min(initial=np.inf))


def _distances(
    setting: Setting, circles: Circles, nests: list[list[int]], horizons: Float[ndarray, " discs"]
) -> Float[ndarray, " discs"]:
    """From each centre to where the field, less the disc's own, is singular; or the horizon if that is nearer."""
    grid, rims = setting.domain.grid, [nest[-1] for nest in nests]
    centres, exact = circles.centres[rims], np.array([circles.pebbles[rim] is None for rim in rims])
    distances = limit_distances(centres, circles.radii[rims], horizons, exact)
    mirrors, owners = setting.mirrors, np.full(grid.n_edges, -1)
    for disc, nest in enumerate(nests):
        edges = np.concatenate([circles.edges[circle] for circle in nest])
        mirrors[edges], owners[edges] = not exact[disc], disc
    if len(edges := np.flatnonzero(mirrors)):
        samples: Complex[ndarray, "edges 9"] = grid.trace(edges, np.linspace(-1, 1, 9))[0]
        near, sample = points_within(centres, horizons, samples.ravel())
        owner, gaps = owners[edges[sample // 9]], np.abs(samples.ravel()[sample] - centres[near])
        factors = np.where(owner == near, np.inf, np.where(owner < 0, _BEHIND_BARRIERS, BEHIND_PEBBLE))
        np.minimum.at(distances, near, factors * gaps)
    return distances


def usable(discs: Sequence[Disc], setting: Setting) -> Bool[ndarray, " discs"]:
    """Those that this problem's data and wave numbers allow."""
    k = np.abs(setting.domain.k).tolist()
    spans = [max(k[layer[0]] * r for layer, r in zip(disc.layers, disc.bounds[1:], strict=True)) for disc in discs]
    quiet = np.array([not len(disc.wall) or setting.quiet[disc.wall].all() for disc in discs], bool)
    room = _OF_SOURCE_DISTANCE * setting.from_source(np.array([disc.centre for disc in discs]))
    most = [_MOST_PEBBLE_SPAN if disc.pebble else _MOST_SPAN for disc in discs]
    return quiet & (np.array(spans) < most) & (np.array([disc.bounds[-1] for disc in discs]) < room)
