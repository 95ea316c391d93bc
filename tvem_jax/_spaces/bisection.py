"""The tree of nested dissection (George, 1973): the cells are halved into patches, again and again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax.mesh._geometry.grid import Grid

from .sides.sides import Sides
from .waves import Waves

_FIRST_PATCH_CELLS = 5


class Tree(NamedTuple):
    """Each leaf holds one cell or none. They are numbered so that `leaf >> h` is their ancestor at height h."""

    depth: int
    leaves: Int[ndarray, " cells"]


def tree_of(grid: Grid, waves: Waves) -> Tree:
    """A compound counts as one cell."""

    def tree() -> Tree:
        leaders, places = np.unique(waves.leaders, return_inverse=True)
        depth, leaves = _bisect(waves.centres[leaders])
        return Tree(depth, leaves[places])

    return grid.latest("bisection tree", waves.leaders.tobytes(), tree)


def meeting_heights(leaves: Int[ndarray, " n"], others: Int[ndarray, " n"]) -> Int[ndarray, " n"]:
    """The height of the smallest patch that holds both of two leaves."""
    return np.frexp(leaves ^ others)[1]


def stage_heights(tree: Tree, sides: Sides, *, to_root: bool) -> list[int]:
    """The heights of the patches whose insides are eliminated with dense kernels, before the sparse LU gets the rest.

    Two patches are left; or one, with `to_root`, for when some unknowns stay for other reasons. But the unknowns on
    periodic sides all stay, so in a narrow period the patches stop growing once they reach across it.
    """
    count = np.count_nonzero(np.bincount(tree.leaves))
    first = tree.depth - max(0, int(np.ceil(np.log2(count / _FIRST_PATCH_CELLS))))
    last = tree.depth if to_root else max(tree.depth - 1, first)
    if sides.seams:
        across = int(np.median(meeting_heights(*tree.leaves[sides.grid.neighbours[sides.seams.pairs, 0]].T)))
        last = across if across < last - 1 else last  # the last separator alone is not worth keeping
    # Four patches at a time while copying dominates, and then two, which saves arithmetic.
    return [*(height for height in range(first, last) if height != first + 1), last]


def _bisect(centres: Complex[ndarray, " cells"]) -> Tree:
    """Halve every patch across its longer direction, one level at a time."""
    count = len(centres)
    depth = (count - 1).bit_length()
    xy = np.stack([centres.real, centres.imag])
    order = ranks = np.arange(count)
    for level in range(depth):
        patch = (ranks << level) // count
        starts = np.searchsorted(patch, np.arange(1 << level))
        points = xy[:, order]
        extents = np.maximum.reduceat(points, starts, axis=1) - np.minimum.reduceat(points, starts, axis=1)
        axis = extents.argmax(axis=0)[patch]
        # The slight tilt splits a row of equal coordinates in one place, not at random.
        order = order[np.lexsort((points[axis, ranks] + 1e-6 * points[1 - axis, ranks], patch))]
    leaves = np.empty(count, dtype=int)
    leaves[order] = (ranks << depth) // count
    return Tree(depth, leaves)
