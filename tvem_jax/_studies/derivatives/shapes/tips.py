"""Corners so singular that no rule in the coordinates integrates what their sides add when they turn."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from tvem_jax._spaces.compounds.corner_waves import CornerWaves

from .rule import Rule, graded_nodes

_ENOUGH = 1e-5  # the error of the differences of whole solves, which take over


def unresolved_ends(rule: Rule) -> Bool[ndarray, "panels 2"]:
    """The panels' ends at corners where the rule misses ∫ r^(2λ - 1) dr, as at a metal's tip in the critical range."""
    space, (r, weights) = rule.skeleton.space, graded_nodes(rule.count)[:, 1:-1]
    tips = [np.empty(0, complex)]
    for family in space.waves.compounds.families if space.waves.compounds else ():
        if isinstance(family, CornerWaves):
            exponents = family.junction.exponents[: family.counts.max()]
            powers = 2 * exponents[(exponents != 0) & (exponents.real < 1)]
            if (np.abs(powers * (r ** (powers[:, None] - 1) @ weights) - 1) > _ENOUGH).any():
                tips.append(family.centres)
    return (rule.corners >= 0) & np.isin(rule.points[:, [0, -1]], np.concatenate(tips))
