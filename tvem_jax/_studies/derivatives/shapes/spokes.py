"""The inner edges that end on a moving wall.

Where two cells of plain waves meet on a wall, the error of the gradient has a spike that can be far above `tol`.
T jumps across the edge between them by about enough to cancel it. So the wall's velocity is carried a little way up
that edge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from .rule import Rule

_REACH = 0.25  # of an edge


@dataclass(frozen=True, eq=False)
class Spokes:
    """`rule` has both sides of each. Its panels start at the `nodes` of the lines' `panels`."""

    rule: Rule
    panels: Int[ndarray, " spokes"]
    nodes: Int[ndarray, " spokes"]
    shares: Float[ndarray, "spokes nodes"]  # of the wall's velocity

    @classmethod
    def of(cls, lines: Rule, patches: Int[ndarray, " cells"], sources: Complex[ndarray, " n"]) -> Spokes:
        skeleton = lines.skeleton
        across, cells = skeleton.across, skeleton.grid.side_cell
        rough = (across[lines.sides] < 0) & skeleton.space.waves.plain[lines.cells]
        panels, ends = np.nonzero(rough[:, None] & (lines.places >= 0) & (lines.corners < 0))
        feet = np.full(len(skeleton.places), -1)
        feet[lines.places[panels, ends]] = np.arange(len(panels))

        # Inside a patch, the corner's velocity has been taken off already.
        inner = np.flatnonzero(
            ~skeleton.barriers & (across >= 0) & ((patches < 0)[cells] | (patches[cells] != patches[across]))
        )
        found = feet[skeleton.ends(inner)]
        chosen, starts = np.nonzero(found >= 0)
        spans = np.array([[-1, 2 * _REACH - 1], [1 - 2 * _REACH, 1]])[starts]
        rule = replace(lines, sides=inner[chosen], spans=spans, graded=False)
        clear = ~rule.crowded(sources)
        rule, foot, starts = rule.only(clear), found[chosen, starts][clear], starts[clear]
        shares = 1 - np.abs(rule.parameters - (2 * starts[:, None] - 1)) / (2 * _REACH)
        return cls(rule, panels[foot], -ends[foot], shares)
