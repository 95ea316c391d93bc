"""Find the loops of edges that are exact circles, or pebbles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.polynomials import gauss

from .grid import Grid
from .pebbles import Pebble, pebble_along
from .segments import points_within
from .weld import lowest_linked

_SLACK = 64  # roundings of the coordinates


class Circles(NamedTuple):
    """A pebble is listed with the circle about it."""

    centres: Complex[ndarray, " circles"]
    radii: Float[ndarray, " circles"]
    edges: list[Int[ndarray, " edges"]]
    inside: Int[ndarray, " circles"]  # a cell beside the circle, or -1
    outside: Int[ndarray, " circles"]
    pebbles: list[Pebble | None]
    slack: float

    def concentric(self, one: int, other: int) -> bool:
        exact = self.pebbles[one] is None and self.pebbles[other] is None
        return exact and bool(abs(self.centres[one] - self.centres[other]) <= self.slack)


def circles_in(grid: Grid, chosen: Bool[ndarray, " edges"], bodies: Int[ndarray, " cells"]) -> Circles:
    """Among the `chosen` edges, which part the `bodies`, and touched by no other one of them."""
    edges = np.flatnonzero(chosen)
    loops = np.unique(lowest_linked(len(grid.vertices), grid.edges[edges])[grid.edges[edges, 0]], return_inverse=True)[
        1
    ]
    order = np.argsort(loops, kind="stable")
    edges, loops = edges[order], loops[order]
    starts = np.searchsorted(loops, np.arange(loops[-1] + 1))
    anchors, (t, weights) = grid.vertices[grid.edges[edges[starts], 0]], gauss(20)
    points, velocities = grid.trace(edges, t, anchors[loops])
    steps = 2 * weights * np.abs(velocities)
    lengths = np.add.reduceat(steps.sum(axis=1), starts)
    centres, radii = np.add.reduceat((points * steps).sum(axis=1), starts) / lengths, lengths / (2 * np.pi)
    spokes, slack = points - centres[loops, None], _SLACK * grid.rounding
    exact = np.maximum.reduceat(np.abs(np.abs(spokes) - radii[loops, None]).max(axis=1), starts) <= slack
    # The area that the edges sweep is positive if the body on the first one's left lies inside.
    sides = np.append(bodies, -1)[grid.edge_cells[edges, 0]]
    swept = (spokes.conj() * velocities).imag @ weights * np.where(sides == sides[starts][loops], 1, -1)
    left_is_inside = np.add.reduceat(swept, starts) > 0
    beside = np.where(left_is_inside[:, None], *(grid.edge_cells[edges[starts], ::step] for step in (1, -1)))
    centres, members = anchors + centres, np.split(edges, starts[1:])
    pebbles = [None if is_circle else pebble_along(grid, own) for own, is_circle in zip(members, exact, strict=True)]
    for loop, pebble in enumerate(pebbles):
        if pebble:
            centres[loop], radii[loop] = pebble.centre, pebble.radius
    kept = np.flatnonzero(exact | [pebble is not None for pebble in pebbles])
    members, pebbles = [members[loop] for loop in kept], [pebbles[loop] for loop in kept]
    return Circles(centres[kept], radii[kept], members, beside[kept, 0], beside[kept, 1], pebbles, slack)


def limit_distances(
    centres: Complex[ndarray, " n"],
    radii: Float[ndarray, " n"],
    horizons: Float[ndarray, " n"],
    chosen: Bool[ndarray, " n"],
) -> Float[ndarray, " n"]:
    """From each circle's centre to the nearest point at which its images and those of a `chosen` one pile up.

    Nothing is looked for beyond the horizons.
    """
    one, other = points_within(centres, horizons + radii.max(), centres)
    one, other = (values[(one != other) & chosen[other]] for values in (one, other))
    gaps, distances = np.abs(centres[one] - centres[other]).clip(1e-100), horizons.copy()
    radical = (gaps**2 + radii[one] ** 2 - radii[other] ** 2) / (2 * gaps)
    np.minimum.at(distances, one, radical + np.sqrt((radical**2 - radii[one] ** 2).clip(0)))
    return distances
