"""The moments on each edge."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.polynomials import legendre
from tvem_jax._support.ragged import offsets_of, padded_ranges
from tvem_jax.mesh._geometry.grid import Grid

from .waves import Waves

SPARE_MOMENTS = 1


@dataclass(frozen=True, eq=False)
class EdgeSpace:
    """Functions φ of each edge's parameter, orthonormal in the mean. The unknowns are √h·mean(u·conj(φ)).

    They are Legendre polynomials, or the combinations of them that `bases[kinds[edge]]` holds.
    """

    sizes: Int[ndarray, " edges"]
    bases: Inexact[ndarray, "kinds polynomials moments"] | None = None
    kinds: Int[ndarray, " edges"] | None = None

    @cached_property
    def offsets(self) -> Int[ndarray, " edges+1"]:
        return offsets_of(self.sizes)

    @property
    def n_dofs(self) -> int:
        return int(self.offsets[-1])

    def polynomials(self, edges: Int[ndarray, " n"]) -> int:
        """How many Legendre polynomials the functions on `edges` involve."""
        return int(self.sizes[edges].max()) if self.bases is None else self.bases.shape[1]

    def dofs(self, edges: Int[ndarray, " n"]) -> Int[ndarray, "n moments"]:
        """The unknowns on each edge, padded with -1."""
        return padded_ranges(self.offsets[edges], self.sizes[edges], int(self.sizes[edges].max()))

    def values(self, edges: Int[ndarray, " n"], t: Float[ndarray, "#n nodes"]) -> Inexact[ndarray, "n nodes moments"]:
        """The functions at parameters `t`, padded with zeros."""
        values = legendre(t, self.polynomials(edges))
        active = self.dofs(edges) >= 0
        if self.bases is not None and self.kinds is not None:
            values = values @ self.bases[self.kinds[edges], :, : active.shape[1]]
        return values * active[:, None]


def turns_on_edges(grid: Grid, waves: Waves) -> Float[ndarray, " edges"]:
    """The radians through which the fastest wave turns on half of each edge.

    However thin a cell is, its edges together get a third more than its 2·degree waves.
    """
    perimeters = grid.over_sides(np.add, grid.lengths[grid.side_edge])
    rates = np.maximum(waves.stiffness * waves.lit, 5.4 * waves.order / perimeters * waves.plain)
    return grid.over_neighbours(rates) * grid.lengths / 2


def open_edges(grid: Grid, waves: Waves) -> Bool[ndarray, " edges"]:
    """Those that have unknowns."""
    lit = grid.over_neighbours(waves.lit).astype(bool)
    return lit if waves.compounds is None else lit & ~waves.compounds.held
