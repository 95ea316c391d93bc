"""The stable formulation: the same spaces as the classic one, to rounding error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from tvem_jax._kernels import stable as kernels
from tvem_jax._kernels.bases import BASES
from tvem_jax._kernels.batching.outlines import outline_groups
from tvem_jax._kernels.batching.runner import Job, Runner
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.resonant import may_resonate, mode_slopes
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import offsets_of, padded_ranges
from tvem_jax._system.blocks import CellBlock, Modes

from .compounds import compound_jobs
from .damping import damped
from .edge_moments import EdgeMoments
from .edge_spaces import edge_spaces_of
from .straight import CellJob, straight_groups


class Stable:
    def local_operators(self, spaces: Sequence[Space], runner: Runner) -> list[tuple[EdgeSpace, list[CellBlock]]]:
        edge_spaces = edge_spaces_of(spaces, runner)
        groups = [_groups(space, edges) for space, edges in zip(spaces, edge_spaces, strict=True)]
        results = iter(runner.run([group.job for own in groups for group in own]))
        operators = []
        for space, edges, own in zip(spaces, edge_spaces, groups, strict=True):
            blocks: list[CellBlock] = []
            n_dofs = edges.n_dofs
            for group in own:
                matrices, projectors, triangles, *of_modes = next(results)
                block = _block(group, n_dofs, matrices, projectors, triangles, *of_modes[1:])
                n_dofs = max(n_dofs, int(block.dofs.max()) + 1)
                blocks += damped(block, of_modes[0], space) if of_modes else [block]
            operators.append((edges.alone() if isinstance(edges, EdgeMoments) else edges, blocks))
        return operators


def _groups(space: Space, edges: EdgeSpace) -> list[CellJob]:
    searched, rest, groups = may_resonate(space), space.waves.lit & space.waves.plain, []
    if isinstance(edges, EdgeMoments):
        groups, rest = straight_groups(space, edges, rest & ~searched), searched
    waves, basis, slopes = space.waves, BASES[space.waves.basis], mode_slopes(space)
    for shape, cells, kinds, dofs, models, outlines in outline_groups(space, edges, rest):
        cell = (waves.counts[models], waves.stiffness[models], space.domain.density[models], slopes[models])
        arguments = (*outlines, *cell, *basis.parameters(waves, models, shape.order))
        groups.append(
            CellJob(cells, kinds, dofs, Job(kernels.cell_operator, (basis, shape), arguments, shape.footprint))
        )
    return groups + compound_jobs(space, edges)


def _block(
    group: CellJob, first_free: int, matrices: ndarray, projectors: ndarray, triangles: ndarray, *of_modes: ndarray
) -> CellBlock:
    """The unknowns of resonant modes are numbered from `first_free`."""
    cells, kinds, dofs, _ = group
    used = dofs.shape[1]
    if not of_modes or not of_modes[-1].any():
        return CellBlock(cells, dofs, matrices[:, :used, :used], kinds, projectors[..., :used], triangles)
    coefficients, moments, counts = of_modes
    most, rows, counts = counts.max(), moments.shape[1], counts[kinds]
    dofs = np.hstack([dofs, padded_ranges(first_free + offsets_of(counts)[:-1], counts, most)])
    keep = np.r_[:used, rows : rows + most]
    modes = Modes(coefficients[..., :most], moments[:, :used, :most])
    return CellBlock(cells, dofs, matrices[:, keep].take(keep, axis=2), kinds, projectors[..., keep], triangles, modes)
