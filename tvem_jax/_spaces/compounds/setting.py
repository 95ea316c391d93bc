"""What decides where compounds can be: the media, the walls, and the data of one problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.law import Law
from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.polynomials import gauss
from tvem_jax._support.ragged import distinct_rows

_SAMPLES = 16  # on an edge. The estimate searches the data far more closely.
_ROUNDING = 1e-14  # of a condition's largest data


class _Nodes(NamedTuple):
    points: Complex[ndarray, "edges nodes"]
    normals: Complex[ndarray, "edges nodes"]
    k: Complex[ndarray, " edges"]


@dataclass(frozen=True, eq=False)
class Setting:
    """Cells of different `parts` count as different media."""

    model: Model
    domain: Domain
    parts: Int[ndarray, " cells"] | None = None

    @cached_property
    def media(self) -> Int[ndarray, " cells"]:
        """Numbered in the order of their first cells, and so alike at all points of a sweep."""
        traits = self.domain.traits
        first, kind = distinct_rows(traits if self.parts is None else np.column_stack([traits, self.parts]))
        return first[kind]

    @cached_property
    def owner(self) -> Int[ndarray, " edges"]:
        return self.model.condition_of_edges(self.domain.mesh)

    @cached_property
    def barriers(self) -> Bool[ndarray, " edges"]:
        """Boundaries and interfaces."""
        return self.domain.grid.between(self.media)

    @property
    def mirrors(self) -> Bool[ndarray, " edges"]:
        """The barriers that reflect."""
        return self.barriers & ~self.model.edges_with("radiating", self.owner)

    @cached_property
    def key(self) -> bytes:
        """Equal for settings on one grid that have the same barriers."""
        radiating = bytes(condition.radiating for condition in self.model.conditions)
        return self.media.tobytes() + self.owner.tobytes() + radiating

    def law(self, edge: int) -> Law:
        return self.model.conditions[self.owner[edge]]

    def impedance(self, edge: int) -> complex:
        """α in the condition ∂n u + α·u = 0 on a wall, and 0 if that is soft."""
        return complex(self.law(edge).coefficient(self.domain.k[self.domain.grid.neighbours[edge, 0]]))

    @cached_property
    def quiet(self) -> Bool[ndarray, " edges"]:
        """The walls whose condition has no data, so that waves can meet it by themselves."""
        quiet = np.zeros(len(self.owner), bool)
        for index, law in enumerate(self.model.conditions):
            if not (law.radiating or law.periodic or (law.open and self.model.incident is not None)):
                edges = np.flatnonzero(self.owner == index)
                quiet[edges] = law.silent or not len(edges) or self._vanishes(law, edges)
        return quiet

    def _vanishes(self, law: Law, edges: Int[ndarray, " n"]) -> Bool[ndarray, " n"]:
        grid = self.domain.grid
        points, velocities = grid.trace(edges, gauss(_SAMPLES)[0])
        normals = np.where(grid.edge_cells[edges, :1] < 0, 1j, -1j) * np.sign(velocities)
        sizes = np.abs(law.samples(_Nodes(points, normals, self.domain.k[grid.neighbours[edges, 0]]))).max(axis=1)
        return sizes < _ROUNDING * sizes.max()

    def from_source(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        """Distances, which are infinite if there is no point source."""
        if not isinstance(source := self.model.incident, PointSource):
            return np.full(len(points), np.inf)
        return np.abs(points - complex(*source.position))
