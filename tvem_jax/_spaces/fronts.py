"""The sizes of the factorisation's dense fronts, from the edges alone: a symbolic factorisation, before any matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from .bisection import Tree, meeting_heights
from .sides.sides import Sides


class Unknowns(NamedTuple):
    """Groups of unknowns that each lie between two leaves of the tree, or in one."""

    leaves: Int[ndarray, "groups 2"]
    sizes: Float[ndarray, " groups"]
    heights: Int[ndarray, " groups"]  # at which the sparse LU eliminates them
    deferred: Bool[ndarray, " groups"]  # whether they are left to it, whatever their height
    multipliers: Float[ndarray, " groups"]  # unknowns of no cell, which go at the same height


class FrontSizes(NamedTuple):
    """For each patch of one height, the unknowns that are eliminated there and those that remain."""

    height: int
    inner: Float[ndarray, " patches"]
    outer: Float[ndarray, " patches"]

    @property
    def factor_entries(self) -> Float[ndarray, " patches"]:
        return self.inner * (self.inner + 2 * self.outer)


def unknowns_of(
    tree: Tree,
    sides: Sides,
    on_edges: Float[ndarray, " edges"],
    in_cells: Float[ndarray, " cells"],
    coupled: Sequence[Int[ndarray, " n"]],
) -> Unknowns:
    """Each of `coupled` lists edges whose unknowns all share one block, as those of a port do."""
    beside = tree.leaves[sides.grid.neighbours]
    leaves, sizes = [beside, np.column_stack([tree.leaves] * 2)], [on_edges, in_cells]
    for section in sides.sections:
        if sides.layers and not section.closed:  # a ray leaves each vertex, between the cells on either side of it
            cells = beside[section.edges, 0]
            leaves.append(np.column_stack([np.append(cells[0], cells), np.append(cells, cells[-1])]))
            sizes.append(np.full(len(cells) + 1, sides.layers.count))
    pairs, counts = np.concatenate(leaves), np.concatenate(sizes).astype(float)
    heights, deferred, multipliers = meeting_heights(*pairs.T), np.zeros(len(pairs), bool), np.zeros(len(pairs))
    for edges in coupled:
        heights[edges], deferred[edges] = meeting_heights(beside[edges].min(), beside[edges].max()), True
    if seams := sides.seams:
        heights[seams.pairs], deferred[seams.pairs] = meeting_heights(*beside[seams.pairs, 0].T)[:, None], True
        multipliers[seams.pairs[:, 0]] = on_edges[seams.pairs[:, 0]]
    return Unknowns(pairs, counts, heights, deferred, multipliers)


def dense_fronts(tree: Tree, unknowns: Unknowns, stages: Sequence[int]) -> list[FrontSizes]:
    """Those that dense kernels eliminate, at the heights `stages`."""
    heights = np.where(unknowns.deferred, tree.depth + 1, unknowns.heights)
    return list(_fronts(tree, unknowns._replace(heights=heights), stages))


def sparse_fronts(tree: Tree, unknowns: Unknowns, done: int) -> list[FrontSizes]:
    """Those of the sparse LU, after dense kernels have reached the height `done`, or -1."""
    left = unknowns.deferred | (unknowns.heights > done)
    return list(_fronts(tree, unknowns._replace(sizes=unknowns.sizes * left), range(max(done, 0), tree.depth + 1)))


def _fronts(tree: Tree, unknowns: Unknowns, stages: Sequence[int]) -> Iterator[FrontSizes]:
    leaves, sizes, heights, _, multipliers = unknowns
    for below, height in zip([-1, *stages], stages, strict=False):
        (one, other), count = leaves.T >> height, 1 << (tree.depth - height)
        inner = np.bincount(one, (sizes + multipliers) * (heights > below) * (heights <= height), count)
        remaining = sizes * (heights > height)
        outer = np.bincount(one, remaining, count) + np.bincount(other, remaining * (one != other), count)
        yield FrontSizes(height, inner, outer)
