"""Eliminate the unknowns inside patches with dense kernels, and hand what is left to the sparse LU."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Inexact, Int
from numpy import ndarray

from tvem_jax._spaces.bisection import stage_heights, tree_of
from tvem_jax._support.budget import hold_arrays, require
from tvem_jax._support.ragged import scatter_add
from tvem_jax._support.threads import parallel_map, serial_blas, worker_count
from tvem_jax._system.blocks import Block, full_columns, times, to_dense, to_sparse
from tvem_jax._system.boundary.seam import SeamBlock
from tvem_jax._system.system import System

from .ordering import dissection_order, heights_of
from .periodic import FoldedLU
from .plan import Group, plan_of
from .sparse import SparseLU

_THREADED_WIDTH = 1000  # fronts from this size up are worth BLAS's own threads
_POOLED_WORK = 3e6  # groups from this many multiplications up are worth ours


class Fronts(NamedTuple):
    """The block LU factors of a group's fronts [[A, B], [C, D]]."""

    inner: Int[ndarray, "patches inner"]
    outer: Int[ndarray, "patches outer"]
    inverse: Inexact[ndarray, "patches inner inner"]  # A⁻¹
    upper: Inexact[ndarray, "patches inner outer"]  # A⁻¹ B
    lower: Inexact[ndarray, "patches outer inner"]  # C


class Eliminated(NamedTuple):
    fronts: list[Fronts]
    remainder: list[Block]

    def among(self, system: System) -> Eliminated:
        """With the blocks of this system that belong to no cell."""
        patches = [block for block in self.remainder if block.cells[0] >= 0]
        return Eliminated(self.fronts, patches + [block for block in system.blocks if block.cells[0] < 0])


def eliminate_patches(system: System) -> Eliminated | None:
    """None if a patch is exactly singular."""
    sources = [block for block in system.blocks if block.cells[0] >= 0]
    fronts: list[Fronts] = []
    stages = _plan(system, sources)
    # The space was checked by itself, but it may be one of a batch.
    size = sum(_factor_bytes(group) for groups in stages for group in groups)
    require(size, f"The factors for {system.n_dofs} unknowns", "Use fewer cells or a lower degree.")
    for groups in stages:
        work = sum(group.inner.size * _width(group) ** 2 for group in groups)
        few_and_wide = len(groups) < worker_count() and max(map(_width, groups)) > _THREADED_WIDTH
        try:
            with nullcontext() if few_and_wide else serial_blas():
                if few_and_wide or work < _POOLED_WORK:
                    results = [_eliminate(sources, group) for group in groups]
                else:
                    results = parallel_map(partial(_eliminate, sources), groups)
        except np.linalg.LinAlgError:
            return None
        fronts += [own for own, _ in results]
        sources = [remainder for _, remainder in results]
    hold_arrays([*(array for own in fronts for array in own), *(block.matrices for block in sources)])
    return Eliminated(fronts, sources).among(system)


class Dissection:
    """Pivots stay inside a patch, so a resonant patch spoils these factors: the caller checks residuals."""

    def __init__(self, system: System, eliminated: Eliminated) -> None:
        self._fronts, blocks = eliminated
        left = np.unique(np.concatenate([block.dofs.ravel() for block in blocks]))
        left = left[~system.fixed[left]]
        with nullcontext() if len(left) > _THREADED_WIDTH else serial_blas():
            self._rest = _factors_of(system, blocks, left) if len(left) else None

    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None:
        for inner, outer, inverse, upper, lower in self._fronts:
            if transpose:
                scatter_add(vectors, outer, times(upper.mT, -vectors[inner]))
            else:
                vectors[inner] = solved = times(inverse, vectors[inner])
                scatter_add(vectors, outer, times(lower, -solved))
        if self._rest is not None:
            self._rest.solve_in_place(vectors, transpose)
        for inner, outer, inverse, upper, lower in reversed(self._fronts):
            if transpose:
                vectors[inner] = times(inverse.mT, vectors[inner] - times(lower.mT, vectors[outer]))
            else:
                vectors[inner] -= times(upper, vectors[outer])


def _factors_of(system: System, blocks: Sequence[Block], left: Int[ndarray, " n"]) -> SparseLU | FoldedLU:
    """Of the blocks that remain, among the unknowns `left`."""
    if sum(len(block.cells) for block in blocks if block.cells[0] >= 0) > 2:  # patches along a narrow period
        order = dissection_order(system)
        order = order[np.isin(order, left)]
        return SparseLU(to_sparse(blocks, order, system.n_dofs), order, system.scales)
    for seam in blocks:
        if isinstance(seam, SeamBlock):
            return FoldedLU([block for block in blocks if block is not seam], seam, left, system.scales)
    return SparseLU(full_columns(to_dense(blocks, left, system.n_dofs)), left, system.scales)


def _plan(system: System, blocks: Sequence[Block]) -> list[list[Group]]:
    """The last plan made for this grid, if the pattern is still the same, as it mostly is in a sweep."""
    digest = hashlib.sha256(system.fixed.tobytes())
    for block in system.blocks:
        digest.update(block.cells.tobytes() + block.dofs.tobytes() + block.matrices.dtype.char.encode())

    def plan() -> list[list[Group]]:
        tree = tree_of(system.space.grid, system.space.waves)
        stages = stage_heights(tree, system.space.sides, to_root=len(blocks) < len(system.blocks))
        return plan_of(tree, blocks, heights_of(tree, system), system.fixed, stages)

    return system.space.grid.latest("elimination plan", digest.digest(), plan)


def _width(group: Group) -> int:
    return group.inner.shape[1] + group.outer.shape[1]


def _factor_bytes(group: Group) -> int:
    return (16 if group.is_complex else 8) * group.inner.size * (_width(group) + group.outer.shape[1])


def _eliminate(sources: Sequence[Block], group: Group) -> tuple[Fronts, Block]:
    """The factors, and the Schur complements."""
    (count, split), width = group.inner.shape, _width(group)
    # The last row and column collect the padding of the inflow.
    fronts = np.zeros((count, width + 1, width + 1), complex if group.is_complex else float)
    for source, members, targets, places in group.inflows:
        block = sources[source]
        rows = (targets[:, None] * (width + 1) + places) * (width + 1)
        kinds = block.kinds[members]
        values = block.matrices[kinds[0]] if len(kinds) == 1 else block.matrices[kinds]
        target = fronts.reshape(-1) if np.iscomplexobj(values) else fronts.reshape(-1).real
        np.add.at(target, (rows[:, :, None] + places[:, None]).ravel(), values.ravel())
    patch, padding = np.nonzero(group.inner < 0)
    fronts[patch, padding, padding] = 1
    inverse = np.linalg.inv(fronts[:, :split, :split])
    upper, lower = inverse @ fronts[:, :split, split:width], fronts[:, split:width, :split].copy()
    schur = lower @ upper
    np.subtract(fronts[:, split:width, split:width], schur, out=schur)
    remainder = Block(group.leaves, group.outer, schur, np.arange(count))
    return Fronts(group.inner, group.outer, inverse, upper, lower), remainder
