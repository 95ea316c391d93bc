"""Find the corners that get compounds, and decide how large these are."""

from __future__ import annotations

from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax.mesh._drawing.wraps import SHARP_TURN
from tvem_jax.mesh._geometry.corners import corners_of
from tvem_jax.mesh._geometry.segments import PointIndex
from tvem_jax.mesh._geometry.tips import Star, stars_at

from .angular import UNDAMPED, Wedges, modes_of, sizes_for
from .setting import Setting

# A compound's radius: over the room in the cells at its corner, and over the distance to another singular point.
_OF_CLEARANCE, _OF_DISTANCE = 0.65, 0.45
# Limits to the radius times |k|, times the root of the spread of k², and times an impedance. Beyond them the series
# cancel, or the waves converge slowly.
_MOST_SPAN, _MOST_CONTRAST, _MOST_IMPEDANCE = 8.0, 3.2, 2.0
_RING = 1.6  # halvings of the radius, at most, from one ring to the next
_MOST_HALVINGS = 16
_LEAST_RADIUS = 1e6  # roundings of the coordinates
_LONE = 0.08  # of the domain: the distance from other corners, from which even a gentle bend gets a compound
_THINNEST = 1e-3  # radians
_WEAK = 4  # an exponent from which plain cells do as well
# A corner between densities of opposite signs is left alone if a mode merges with the constant or with another one.
_MERGED, _DEFECTIVE = 1e-3, 1e5  # that mode's |λ|, and the condition number of all the modes


class Site(NamedTuple):
    """A star whose cells are grouped into wedges of one medium each. In a closed star, none wraps round its end."""

    star: Star
    wedges: list[list[int]]  # places in the star
    cells: list[int]  # one of each wedge
    room: float  # the largest radius that the geometry allows

    @property
    def openings(self) -> tuple[float, ...]:
        return tuple(sum(self.star.openings[place] for place in wedge) for wedge in self.wedges)

    @property
    def walls(self) -> list[int]:
        return [] if self.star.closed else [self.star.edges[0], self.star.edges[-1]]


def sites_of(setting: Setting) -> list[Site]:
    return setting.domain.grid.latest("corner sites", setting.key, lambda: _sites(setting))


def _sites(setting: Setting) -> list[Site]:
    grid, sites = setting.domain.grid, []
    is_corner = np.zeros(len(grid.vertices), bool)
    is_corner[[corner.vertex for corner in corners_of(grid, setting.barriers, setting.owner)]] = True
    corners, numbers = grid.vertices[is_corner], np.flatnonzero(is_corner)
    crowded = np.zeros(len(grid.vertices), bool)
    for one, other in PointIndex(corners).batches_within(corners, _LONE * grid.extent):
        crowded[numbers[one[one != other]]] = True
    for star in stars_at(grid, is_corner):
        cells = grid.side_cell[star.sides].tolist()
        media, places = setting.media[cells].tolist(), list(range(len(cells)))
        if star.closed:
            first = next(place for place in places if media[place] != media[place - 1])
            places = places[first:] + places[:first]
        wedges = [list(run) for _, run in groupby(places, media.__getitem__)]
        near = np.concatenate([grid.corners[grid.offsets[cell] : grid.offsets[cell + 1]] for cell in cells])
        rivals = np.abs(grid.vertices[near[is_corner[near] & (near != star.vertex)]] - grid.vertices[star.vertex])
        room = min(_OF_CLEARANCE * star.clearance, _OF_DISTANCE * rivals.min(initial=np.inf))
        site = Site(star, wedges, [cells[wedge[0]] for wedge in wedges], room)
        if not (crowded[star.vertex] and _is_gentle(site, setting)):
            sites.append(site)
    return sites


def _is_gentle(site: Site, setting: Setting) -> bool:
    """As where a polygon stands for a curve. Such corners are weak and many, and plain cells cost less there."""
    one_line = len(site.wedges) == (1 if site.walls else 2) and len(set(setting.owner[site.walls])) < 2
    return one_line and abs(site.openings[0] - np.pi) < SHARP_TURN


def wedges_of(site: Site, setting: Setting) -> Wedges:
    first, last = (setting.law(edge).essential for edge in site.walls) if site.walls else (False, False)
    return Wedges(
        site.openings, tuple(setting.domain.density[site.cells].tolist()), (first, last) if site.walls else None
    )


def widest_radius(site: Site, setting: Setting) -> float:
    """That the media allow."""
    k = setting.domain.k[site.cells].tolist()
    spread = max(abs(one**2 - other**2) for one in k for other in k) ** 0.5
    impedance = max((abs(setting.impedance(edge)) for edge in site.walls), default=0)
    return 1 / max(max(map(abs, k)) / _MOST_SPAN, spread / _MOST_CONTRAST, impedance / _MOST_IMPEDANCE)


def radii_of(sites: list[Site], setting: Setting) -> Float[ndarray, " sites"]:
    """0 where there is to be no compound. They go in steps, so that most points of a sweep share one mesh."""
    grid, rooms = setting.domain.grid, np.array([site.room for site in sites])
    limits = np.array([widest_radius(site, setting) * _is_suited(site, setting) for site in sites])
    limits = np.minimum(limits, _OF_DISTANCE * setting.from_source(grid.vertices[[site.star.vertex for site in sites]]))
    halvings = np.ceil(2 * np.log2(rooms.clip(1e-100) / limits.clip(1e-100)) - 1e-9).clip(0) / 2
    radii = rooms * 0.5**halvings
    return radii * ((halvings <= _MOST_HALVINGS) & (radii > _LEAST_RADIUS * grid.rounding))


def circles_of(site: Site, radius: float) -> Float[ndarray, " circles"]:
    """The compound's outline, and rings that lead from there to the cells about it if these are much larger."""
    rings = int(np.ceil((np.log2(site.room / radius) - 0.6) / _RING))
    return np.geomspace(radius, site.room, rings + 1)


def _is_suited(site: Site, setting: Setting) -> bool:
    wedges = wedges_of(site, setting)
    if not setting.quiet[site.walls].all() or min(wedges.openings) < _THINNEST:
        return False
    if _is_regular(wedges, [setting.impedance(edge) for edge in site.walls]):
        return False
    if all(abs(np.angle(density / wedges.densities[0])) < np.pi / 4 for density in wedges.densities):
        return True
    return _has_sound_modes(wedges._replace(openings=tuple(round(opening, 10) for opening in wedges.openings)))


@lru_cache(maxsize=4096)
def _has_sound_modes(wedges: Wedges) -> bool:
    """Between densities of opposite signs, a mode may have no finite energy, or two modes may merge."""
    exponents, shapes, _ = modes_of(wedges, sizes_for(wedges, 8))
    resolved = exponents[(exponents != 0) & (np.abs(exponents) < 8)]
    constants = 0 if any(wedges.soft or ()) else 1
    sound = np.count_nonzero(np.abs(exponents) < _MERGED) == constants and np.linalg.cond(shapes) < _DEFECTIVE
    return bool(sound and resolved.real.min(initial=1) > UNDAMPED)


def _is_regular(wedges: Wedges, impedances: list[complex]) -> bool:
    """Whether the field is smooth there after all, as reflections in the walls show, or nearly so."""
    if wedges.soft is None:
        return False
    alike = wedges.soft[0] == wedges.soft[1] and impedances[0] == impedances[1]
    right = all(abs(opening - np.pi / 2) < 1e-9 for opening in wedges.openings)
    if len(wedges.openings) > 1:
        return len(wedges.openings) == 2 and right and alike
    (opening,) = wedges.openings
    exponent = np.pi / opening / (1 if wedges.soft[0] == wedges.soft[1] else 2)
    whole = abs(exponent - round(exponent)) < 1e-9 and not any(impedances)
    return right or whole or exponent > _WEAK or (alike and abs(opening - np.pi) < 1e-9)
