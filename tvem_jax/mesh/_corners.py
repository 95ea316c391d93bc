"""The corners and junctions of a mesh's outlines and interfaces, where solutions may be singular."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from ._grid import Grid

_SMOOTH = 1e-6  # radians


@dataclass(frozen=True)
class Corner:
    """The edges that leave a vertex, counter-clockwise, and the cell (or -1) that follows each."""

    vertex: int
    angles: tuple[float, ...]
    edges: tuple[int, ...]
    cells: tuple[int, ...]

    @property
    def openings(self) -> ndarray:
        return np.diff([*self.angles, self.angles[0] + 2 * np.pi])

    @property
    def benign(self) -> bool:
        """Whether this is a boundary corner of at most a right angle, in one medium."""
        inside = self.openings[np.array(self.cells) >= 0]
        return len(self.cells) == 2 and len(inside) == 1 and inside[0] <= np.pi / 2 + _SMOOTH


def corners_of(grid: Grid, fixed: Bool[ndarray, " edges"], kinds: Int[ndarray, " edges"] | None = None) -> list[Corner]:
    """The vertices where the `fixed` edges end, branch, bend or change their kind."""
    edges = np.flatnonzero(fixed)
    vertices = grid.edges[edges].ravel()
    angles = np.angle(grid.trace(edges, np.array([-1.0, 1.0]))[1] * [1, -1]).ravel()
    order = np.lexsort((angles, vertices))
    vertices, angles, cells = vertices[order], angles[order], grid.edge_cells[edges].ravel()[order]
    edges = np.repeat(edges, 2)[order]
    _, first, counts = np.unique(vertices, return_index=True, return_counts=True)
    last = first + counts - 1
    # The direction of a very short edge is only known roughly.
    slack = _SMOOTH + 1e3 * grid.rounding / np.minimum(grid.lengths[edges[first]], grid.lengths[edges[last]])
    smooth = (counts == 2) & (np.abs(angles[last] - angles[first] - np.pi) < slack)
    if kinds is not None:
        smooth &= kinds[edges[first]] == kinds[edges[last]]
    return [
        Corner(int(vertices[a]), *(tuple(values[a : b + 1].tolist()) for values in (angles, edges, cells)))
        for a, b in zip(first[~smooth], last[~smooth], strict=True)
    ]
