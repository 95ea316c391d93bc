"""On a periodic side, a point's surroundings are made of the wedges at all of its copies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from tvem_jax._spaces.sides.seams import Seams
from tvem_jax.mesh._geometry.corners import Corner
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.weld import lowest_linked

_STRAIGHT = 1e-5  # radians


def joined_corners(grid: Grid, seams: Seams, corners: list[Corner]) -> Iterator[tuple[list[Corner], Corner]]:
    """The copies of each corner on the periodic sides, and the corner that they make together."""
    first, second = np.moveaxis(grid.edges[seams.pairs], 1, 0)
    links = np.column_stack([first.ravel(), np.where(seams.reversed[:, None], second[:, ::-1], second).ravel()])
    leaders, periodic, copies = (
        lowest_linked(len(grid.vertices), links),
        set(seams.pairs.ravel().tolist()),
        defaultdict(list),
    )
    for corner in corners:
        if periodic.intersection(corner.edges):
            copies[leaders[corner.vertex]].append(corner)
    for own in copies.values():
        rays = []
        for angle, opening, before, after, cell in sorted(wedge for corner in own for wedge in _wedges(corner)):
            rays.append((angle, before, cell))
            if after not in periodic and grid.edge_cells[after].min() < 0:
                rays.append((angle + opening, after, -1))
        yield own, Corner(own[0].vertex, *zip(*rays, strict=True))


def _wedges(corner: Corner) -> Iterator[tuple[float, float, int, int, int]]:
    """Each one's first angle and its opening, the edges before and after it, and its cell."""
    angles = (np.array(corner.angles) + _STRAIGHT) % (2 * np.pi) - _STRAIGHT
    wedges = zip(angles, corner.openings, corner.edges, np.roll(corner.edges, -1).tolist(), corner.cells, strict=True)
    return (wedge for wedge in wedges if wedge[-1] >= 0)


def is_smooth(
    corner: Corner, media: Int[ndarray, " cells"], owner: Int[ndarray, " edges"], opened: Bool[ndarray, " edges"]
) -> bool:
    """Whether at most one line passes straight through it, or it lies on a radiating side."""
    kinds = np.append(media, -1)[list(corner.cells)]
    rays = np.flatnonzero(kinds != np.roll(kinds, 1))
    edges, angles = np.array(corner.edges)[rays], np.array(corner.angles)[rays]
    one_wall = kinds.min() >= 0 or len(set(owner[edges].tolist())) == 1
    return (
        not len(rays)
        or opened[edges].any()
        or (len(rays) == 2 and one_wall and abs(np.ptp(angles) - np.pi) < _STRAIGHT)
    )
