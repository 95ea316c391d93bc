"""Plan the elimination of the unknowns inside patches of cells. The plan depends on the pattern alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._spaces.bisection import Tree
from tvem_jax._support.ragged import offsets_of, padded_ranges, unroll
from tvem_jax._support.threads import worker_count
from tvem_jax._system.blocks import Block

_GROUP_ENTRIES = 2**19  # the fronts of a group should stay in cache
_NEGLIGIBLE_WORK = 2e6  # below this, the interpreter costs more than padding does


class Inflow(NamedTuple):
    """Some members of an earlier block, and where their rows go in a group's fronts."""

    source: int
    members: Int[ndarray, " n"]
    fronts: Int[ndarray, " n"]
    places: Int[ndarray, "n rows"]


class Group(NamedTuple):
    """Patches of like size, eliminated together. `inner` unknowns go and `outer` ones remain; -1 pads."""

    inner: Int[ndarray, "patches inner"]
    outer: Int[ndarray, "patches outer"]
    leaves: Int[ndarray, " patches"]
    is_complex: bool
    inflows: list[Inflow]


class _Source(NamedTuple):
    dofs: Int[ndarray, "n rows"]
    leaves: Int[ndarray, " n"]
    is_complex: bool


def plan_of(
    tree: Tree,
    blocks: Sequence[Block],
    heights: Int[ndarray, " dofs+1"],
    fixed: Bool[ndarray, " dofs+1"],
    stage_heights: Sequence[int],
) -> list[list[Group]]:
    """Stages from the leaves up. Each takes its inflow from the groups of the stage before, or from `blocks`."""
    sources = [
        _Source(np.where(fixed[block.dofs], -1, block.dofs), tree.leaves[block.cells], np.iscomplexobj(block.matrices))
        for block in blocks
    ]
    stages = []
    for height in stage_heights:
        stages.append(_stage(sources, heights, height, 1 << (tree.depth - height)))
        sources = [_Source(group.outer, group.leaves, group.is_complex) for group in stages[-1]]
    return stages


def _stage(sources: list[_Source], heights: Int[ndarray, " dofs+1"], height: int, n_patches: int) -> list[Group]:
    stride = len(heights)
    # One sort lists each patch's inner unknowns, then its outer ones, then its padding.
    classes = np.where(heights > height, 1, 0)
    classes[-1] = 2
    keys = [
        (3 * (source.leaves[:, None] >> height) + classes[source.dofs]) * stride + source.dofs % stride
        for source in sources
    ]
    entries, entry = np.unique(np.concatenate([key.ravel() for key in keys]), return_inverse=True)
    run, dofs = np.divmod(entries, stride)
    counts = np.bincount(run, minlength=3 * n_patches)
    positions, starts = unroll(counts)[1], offsets_of(counts)
    counts = counts.reshape(-1, 3)

    is_complex = np.zeros(n_patches, bool)
    for source in sources:
        is_complex[source.leaves >> height] |= source.is_complex
    occupied = np.flatnonzero(counts.any(axis=1))
    members = [occupied[own] for own in _like_sized(counts[occupied, :2].sum(axis=1), is_complex[occupied])]
    group_of, front_of = np.empty((2, n_patches), dtype=int)
    shifts = np.zeros((n_patches, 3), dtype=int)
    groups, dofs = [], np.append(dofs, -1)
    for index, patches in enumerate(members):
        group_of[patches], front_of[patches] = index, np.arange(len(patches))
        widths = counts[patches, :2].max(axis=0)
        shifts[patches, 1:] = np.cumsum(widths)
        inner, outer = (
            dofs[padded_ranges(starts[3 * patches + kind], counts[patches, kind], widths[kind])] for kind in (0, 1)
        )
        groups.append(Group(inner, outer, patches << height, bool(is_complex[patches].any()), []))

    places = (shifts.ravel()[run] + positions)[entry].astype(np.int32)
    start = 0
    for index, source in enumerate(sources):
        own = places[start : (start := start + source.dofs.size)].reshape(source.dofs.shape)
        patches = source.leaves >> height
        targets = group_of[patches]
        for target in set(targets.tolist()):
            chosen = np.flatnonzero(targets == target)
            groups[target].inflows.append(Inflow(index, chosen, front_of[patches[chosen]], own[chosen]))
    return groups


def _like_sized(widths: Int[ndarray, " patches"], is_complex: Bool[ndarray, " patches"]) -> list[Int[ndarray, " n"]]:
    work: Float[ndarray, " patches"] = widths.astype(float) ** 3
    if len(widths) * work.max() < _NEGLIGIBLE_WORK:
        return [np.arange(len(widths))]
    work[is_complex] *= 3
    share = max(work.sum() / (2 * worker_count()), 2 * _NEGLIGIBLE_WORK)  # so that all threads stay busy
    groups = []
    for alike in (is_complex, ~is_complex):
        rest = np.flatnonzero(alike)[np.argsort(-widths[alike], kind="stable")]
        while len(rest):
            first = rest[0]
            room = min(_GROUP_ENTRIES // max(widths[first], 1) ** 2, int(share / max(work[first], 1)) + 1)
            rest_work = work[rest[: max(1, room)]]
            waste = np.cumsum(0.75 * work[first] - rest_work)
            count = max(1, np.count_nonzero(waste < _NEGLIGIBLE_WORK))
            groups.append(rest[:count])
            rest = rest[count:]
    return groups
