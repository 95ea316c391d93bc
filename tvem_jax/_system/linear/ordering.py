"""Each unknown's place in the bisection tree of the cells."""

from __future__ import annotations

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._spaces.bisection import Tree, meeting_heights, tree_of
from tvem_jax._system.system import System


def heights_of(tree: Tree, system: System) -> Int[ndarray, " dofs+1"]:
    """The height of the smallest patch that holds all blocks of each unknown.

    Unknowns of a block that belongs to no cell get a height above the root.
    """
    heights = meeting_heights(*_extreme_leaves(tree, system))
    for block in system.blocks:
        heights[block.dofs[block.cells < 0]] = tree.depth + 1
    return heights


def dissection_order(system: System) -> Int[ndarray, " free"]:
    """The free unknowns, with each patch's separator after its two halves.

    A block that belongs to no cell goes with the smallest patch that holds its unknowns. So periodic sides are closed
    piece by piece, and a port is done with as soon as its cells are.
    """
    lowest, highest = _extreme_leaves(tree_of(system.space.grid, system.space.waves), system)
    for block in system.blocks:
        dofs = block.dofs[block.cells < 0]
        lowest[dofs], highest[dofs] = lowest[dofs].min(axis=1)[:, None], highest[dofs].max(axis=1)[:, None]
    heights = meeting_heights(lowest, highest)
    order = np.lexsort((heights, lowest | ((1 << heights) - 1)))
    return order[~system.fixed[order]]


def _extreme_leaves(tree: Tree, system: System) -> tuple[Int[ndarray, " dofs+1"], Int[ndarray, " dofs+1"]]:
    """The first and the last leaf among the cells whose blocks hold each unknown."""
    lowest, highest = np.full(system.n_dofs + 1, 1 << tree.depth), np.zeros(system.n_dofs + 1, dtype=int)
    for block in system.blocks:
        if block.cells[0] >= 0:
            own = np.repeat(tree.leaves[block.cells], block.dofs.shape[1])
            np.minimum.at(lowest, block.dofs.ravel(), own)
            np.maximum.at(highest, block.dofs.ravel(), own)
    return lowest, highest
