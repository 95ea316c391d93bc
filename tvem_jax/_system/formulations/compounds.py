"""Feed the compounds of a space to the stable kernel that starts from moments."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._kernels.batching.runner import Job
from tvem_jax._kernels.stable import compound_operator
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.resonant import mode_slopes
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import round_up
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.compound_moments import Moments, moments_of

from .straight import CellJob

# One short ladder serves all meshes, since each rung is a compilation.
_DEGREES = np.array([10, 16, 24, 34, 48, 64, 90, 128, 180, 256, 384, 600])
_ROWS = 13 * _DEGREES // 4 + 16
_SPARE_MODES = 4


@serial_blas()
def compound_jobs(space: Space, edges: EdgeSpace) -> list[CellJob]:
    parts = defaultdict(list)
    for family in space.waves.compounds.families if space.waves.compounds else ():
        moments = moments_of(family, space, edges)
        counts, rows = family.counts[moments.models], np.count_nonzero(moments.dofs[moments.models] >= 0, axis=1)
        rungs = np.searchsorted(2 * _DEGREES + 1, counts)
        heights = _ROWS[rungs] + round_up((rows - _ROWS[rungs]).clip(0), _ROWS[rungs] // 2)
        for rung, height in set(zip(rungs.tolist(), heights.tolist(), strict=True)):
            chosen = np.flatnonzero((rungs == rung) & (heights == height))
            parts[int(_DEGREES[rung]), height, moments.values.dtype].append((moments, chosen))
    return [_job(space, degree, height, own) for (degree, height, _), own in parts.items()]


def _job(space: Space, degree: int, height: int, parts: list[tuple[Moments, Int[ndarray, " kinds"]]]) -> CellJob:
    count, width = sum(len(chosen) for _, chosen in parts), 2 * degree + 1
    values, fluxes = np.zeros((2, count, height, width), parts[0][0].values.dtype)
    leaders, kinds, dofs = [], [], []
    models: list[int] = []
    for moments, chosen in parts:
        rows, columns = min(height, moments.values.shape[1]), min(width, moments.values.shape[2])
        own = slice(len(models), len(models) + len(chosen))
        values[own, :rows, :columns] = moments.values[chosen, :rows, :columns]
        fluxes[own, :rows, :columns] = moments.fluxes[chosen, :rows, :columns]
        members = np.isin(moments.kinds, chosen)
        leaders.append(moments.leaders[members])
        kinds.append(own.start + np.searchsorted(chosen, moments.kinds[members]))
        dofs.append(np.pad(moments.dofs[members, :rows], [(0, 0), (0, height - rows)], constant_values=-1))
        models += moments.leaders[moments.models[chosen]].tolist()
    all_kinds, all_dofs = np.concatenate(kinds), np.concatenate(dofs)
    used = np.zeros((count, height), bool)
    used[all_kinds] = all_dofs >= 0
    arguments = (
        values,
        fluxes,
        used,
        space.waves.stiffness[models],
        space.domain.density[models],
        mode_slopes(space)[models],
    )
    job = Job(compound_operator, degree // 2 + _SPARE_MODES, arguments, 8 * height * (4 * width + 3 * height), 1)
    return CellJob(np.concatenate(leaders), all_kinds, all_dofs[:, : used.sum(axis=1).max()], job)
