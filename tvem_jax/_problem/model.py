"""A checked problem as plain data: what the stages pass around in place of the public `Problem`."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, listing, unknown_name
from tvem_jax.mesh._geometry.named import NamedGrid

from .fields import Incident
from .law import Law
from .media import Distribution, owners


@dataclass(frozen=True, eq=False)
class Model:
    mesh: NamedGrid
    k: Distribution
    density: Distribution
    conditions: tuple[Law, ...]
    names: tuple[str, ...] | None  # each condition's boundary; None if one condition holds everywhere
    incident: Incident | None

    @property
    def absorbing(self) -> bool:
        """Whether an open boundary is only approximate."""
        return any(condition.open and not condition.radiating for condition in self.conditions)

    @property
    def periodic(self) -> bool:
        return any(condition.periodic for condition in self.conditions)

    def scaled(self, factor: complex) -> Model:
        """With every k times `factor`."""
        return replace(self, k=self.k._replace(values=self.k.values * factor))

    def periodic_edges(self, mesh: NamedGrid) -> Int[ndarray, " n"]:
        return np.flatnonzero(self.edges_with("periodic", self.condition_of_edges(mesh)))

    def edges_with(self, trait: str, owner: Int[ndarray, " edges"]) -> Bool[ndarray, " edges"]:
        """Those whose `Law` has a flag set, given each edge's condition."""
        return np.array([*(getattr(condition, trait) for condition in self.conditions), False])[owner]

    @cached_property
    def operator_key(self) -> bytes:
        """Equal for models that differ only in their boundary data, incident field and Bloch vector."""
        conditions = repr((self.names, [condition.operator_key for condition in self.conditions]))
        parts = [self.mesh.fingerprint, conditions.encode()]
        for medium in (self.k, self.density):
            shapes = [b"cells"] if medium.outlines is None else [outline.key for outline in medium.outlines]
            parts += [medium.values.tobytes(), *shapes]
        return hashlib.sha256(b"|".join(parts)).digest()

    def condition_of_edges(self, mesh: NamedGrid) -> Int[ndarray, " edges"]:
        """For each edge of this or a finer mesh, the index of its condition, or -1. Inside, only screens have one."""
        grid = mesh.grid
        inner = grid.edge_cells.min(axis=1) >= 0
        if self.names is None:
            for name in () if self.conditions[0].open or self.periodic else mesh.screens:
                inner[mesh.boundaries[name]] = False
            return np.where(inner, -1, 0)
        for name, condition in zip(self.names, self.conditions, strict=True):
            if name not in mesh.boundaries:
                raise unknown_name("boundary", "boundary", name, mesh.boundaries)
            if (condition.open or condition.periodic) and inner[mesh.boundaries[name]].any():
                raise InputError(
                    f"boundary: {name!r} runs inside the domain, where {condition.name}() has no meaning. "
                    "A screen takes Dirichlet(), Neumann() or Impedance(...)."
                )
        groups = {name: mesh.boundaries[name] for name in self.names}
        owner = owners("boundary", "edges", grid.n_edges, groups, self.conditions)
        bare = (owner < 0) & ~inner
        if bare.any():
            missing = [name for name, edges in mesh.boundaries.items() if bare[edges].any()]
            where = checks.show_point(grid.vertices[grid.edges[bare.argmax()]].mean())
            unnamed = f"the unnamed edge at {where} (name it with mesh.with_boundaries)"
            fault = listing(missing) if missing else unnamed
            raise InputError(f"boundary: no condition for {fault}. The boundaries are {listing(mesh.boundaries)}.")
        return owner
