"""The moments of all waves at the nodes of a window. Scaled as they are here, they are entire functions of s."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int
from numpy import ndarray

from tvem_jax._kernels.bases import BASES
from tvem_jax._kernels.batching.outlines import OutlineGroup
from tvem_jax._kernels.batching.runner import Job, Runner
from tvem_jax._kernels.circular import CircularWaves
from tvem_jax._kernels.stable import cell_moments
from tvem_jax._spaces.compounds.compounds import ExactFamily
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._system.compound_moments import moments_of_each


class Table(NamedTuple):
    """Cells, or the leaders of compounds, of a few kinds. `models` has one of each kind."""

    cells: Int[ndarray, " n"]
    kinds: Int[ndarray, " n"]
    dofs: Int[ndarray, "n rows"]
    models: Int[ndarray, " kinds"]
    moments: Inexact[ndarray, "nodes kinds 2 rows waves"]  # of the waves, and of their outward derivatives

    def pieces(self, count: int) -> list[Table]:
        """By size, so that each has little padding."""
        rows = np.zeros(len(self.models), int)
        rows[self.kinds] = np.count_nonzero(self.dofs >= 0, axis=1)
        pieces = []
        for own in map(np.sort, np.array_split(np.argsort(rows), min(count, len(rows)))):
            members, height = np.isin(self.kinds, own), rows[own].max()
            width = np.flatnonzero(self.moments[0, own].any(axis=(0, 1, 2))).max() + 1
            kinds, moments = np.searchsorted(own, self.kinds[members]), self.moments[:, own, :, :height, :width]
            pieces.append(Table(self.cells[members], kinds, self.dofs[members, :height], self.models[own], moments))
        return pieces


def tables_of(
    space: Space, edges: EdgeSpace, groups: Sequence[OutlineGroup], factors: Inexact[ndarray, " nodes"], runner: Runner
) -> list[Table]:
    """For the `groups` of plain cells, and for all compounds."""
    results = runner.run([_job(space, group, factors) for group in groups])
    tables = [_of_cells(space, group, factors, *own) for group, own in zip(groups, results, strict=True)]
    families = space.waves.compounds.exact_families if space.waves.compounds else ()
    return tables + [_of_compounds(space, edges, family, factors) for family in families]


def divisors_of(space: Space) -> Inexact[ndarray, "cells waves"]:
    """What takes coefficients of the waves in the tables to those of the space's own waves."""
    waves = space.waves
    divisors = CircularWaves.divisors(waves.k * waves.radii, int(waves.order.max()))
    for family in waves.compounds.exact_families if waves.compounds else ():
        divisors[family.leaders, : family.counts.max()] = family.divisors
    return divisors


def _job(space: Space, group: OutlineGroup, factors: Inexact[ndarray, " nodes"]) -> Job:
    waves, models, shape = space.waves, group.models, group.shape._replace(modes=0)
    unused = np.ones(len(models)), np.ones(len(models)), np.zeros(len(models), bool)
    cell = (np.concatenate([own] * len(factors)) for own in (*group.outlines, waves.counts[models], *unused))
    parameters = np.outer(factors, waves.k[models]).ravel(), np.tile(waves.radii[models], len(factors))
    return Job(cell_moments, (BASES["circular"], shape), (*cell, *parameters), shape.footprint)


def _of_cells(
    space: Space, group: OutlineGroup, factors: Inexact[ndarray, " nodes"], values: ndarray, slopes: ndarray
) -> Table:
    waves, models, rows = space.waves, group.models, group.dofs.shape[1]
    order = int(waves.order[models].max())
    divisors = CircularWaves.divisors(np.outer(factors, (waves.k * waves.radii)[models]).ravel(), order)
    moments = np.stack([own[:, :rows, : 2 * order + 1] * divisors[:, None] for own in (values, slopes)], axis=1)
    return Table(group.cells, group.kinds, group.dofs, models, moments.reshape(len(factors), -1, *moments.shape[1:]))


def _of_compounds(space: Space, edges: EdgeSpace, family: ExactFamily, factors: Inexact[ndarray, " nodes"]) -> Table:
    families = [family.scaled(factor) for factor in factors.tolist()]
    each = moments_of_each(families, space, edges)
    leaders, kinds, dofs, models, *_ = each[0]
    moments = [
        np.stack([own.values, own.fluxes], axis=1) * scaled.divisors[models, None, None]
        for own, scaled in zip(each, families, strict=True)
    ]
    return Table(leaders, kinds, dofs, leaders[models], np.stack(moments))
