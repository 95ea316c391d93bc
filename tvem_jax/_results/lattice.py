"""Continue a field from its periodic cell to the whole plane, or strip."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._spaces.sides.seams import Seams
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.locate import locate


@dataclass(frozen=True, eq=False)
class Lattice:
    """u(x + shift) = exp(i·turn)·u(x), in one direction or two."""

    shifts: Complex[ndarray, " directions"]
    turns: Complex[ndarray, " directions"]
    across: complex  # with one direction, that of the periodic sides

    def folded(
        self, grid: Grid, points: Complex[ndarray, " n"], cells: Int[ndarray, " n"]
    ) -> tuple[Complex[ndarray, " n"], Int[ndarray, " n"], Complex[ndarray, " n"]]:
        """The points that are in no cell, moved into the mesh; their cells; and the factors for the field."""
        points, cells, factors = points.copy(), cells.copy(), np.ones(len(points), complex)
        first, second = np.append(self.shifts, self.across)[:2]
        offsets, outside = points - np.average(grid.centres, weights=grid.areas), np.flatnonzero(cells < 0)
        counts = np.column_stack(
            [(offsets / second).imag / (first / second).imag, (offsets / first).imag / (second / first).imag]
        )
        for nudge in product((0, 1, -1), repeat=len(self.shifts)):
            if len(outside):
                steps = np.round(counts[outside, : len(self.shifts)]) + nudge
                moved = points[outside] - steps @ self.shifts
                found = (own := locate(grid, moved)) >= 0
                done, outside = outside[found], outside[~found]
                points[done], cells[done], factors[done] = (
                    moved[found],
                    own[found],
                    np.exp(1j * steps[found] @ self.turns),
                )
        return points, cells, factors

    def copies(self, periods: int) -> Complex[ndarray, " copies"]:
        """The shifts to so many periods in each direction, about the cell itself."""
        return np.array(list(product(np.arange(periods) - (periods - 1) // 2, repeat=len(self.shifts)))) @ self.shifts


def lattice_of(grid: Grid, seams: Seams, turns: Complex[ndarray, " directions"]) -> Lattice:
    """A hexagon has three shifts, of which any two span its lattice."""
    others = np.flatnonzero(np.abs(np.sign(seams.shifts / seams.shifts[0]).imag) > 1e-3)
    chosen, edge = [0, *others[:1]], seams.pairs[grid.lengths[seams.pairs[:, 0]].argmax(), 0]
    return Lattice(seams.shifts[chosen], turns[chosen], complex(np.diff(grid.vertices[grid.edges[edge]])[0]))
