"""Modes at or beside their cut-off that nothing couples to the others, as in flat layers or a uniform duct.

At its cut-off such a mode can stand in the domain with any amplitude, so the problem is singular. At all frequencies
nearby, it is absent unless the data excites it. A port may then absorb it, which gives the limit from either side.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax.mesh._geometry.opposites import outward_normals

from .modes import Modes
from .sections import Section
from .sides import Surroundings

_GRAZING = 0.1  # |β| over k, below which a port magnifies the mode's errors by a digit or more
_LEVEL = 100  # times the rounding of the coordinates. Even a slight tilt couples modes, and counts at a cut-off.


def is_grazing(modes: Modes) -> Bool[ndarray, " modes"]:
    return np.abs(modes.shapes.along) < _GRAZING * np.abs(modes.shapes.stack.k).max()


def uncoupled_numbers(setting: Setting, around: Surroundings) -> frozenset[int]:
    """Of the modes that graze at some port, if the problem separates into one for each number; else none."""
    sections = around.sides.sections
    if len(sections) > 2 or not all(section.closed for section in sections):
        return frozenset()
    numbers = frozenset(number for own in around.modes for number in own.numbers[is_grazing(own)].tolist())
    return numbers if numbers and _separates(setting, sections[0]) else frozenset()


def _separates(setting: Setting, section: Section) -> bool:
    """Whether the domain is the section times an interval, with layers that run one way and walls that stay alike."""
    grid, slack = setting.domain.grid, _LEVEL * setting.domain.grid.rounding
    edges = np.flatnonzero(setting.barriers & ~setting.model.edges_with("periodic", setting.owner))
    t, n = section.coordinates(grid.vertices[grid.edges[edges]])
    across, lengthwise = np.ptp(n, axis=1) <= slack, np.ptp(t, axis=1) <= slack
    walls = grid.edge_cells[edges].min(axis=1) < 0
    if grid.curved[edges].any() or not (across | (lengthwise & (not section.periodic))).all():
        return False
    if (across & ~walls).any() and (lengthwise & ~walls).any():
        return False
    # A coefficient that follows k changes along a wall that several media meet.
    if not walls.all() and any(law.per_k for law in setting.model.conditions):
        return False
    flanks, ends = walls & ~across, walls & across
    flanks_run_on = _run_on(setting, section, edges[flanks], t[flanks, 0], slack)
    return flanks_run_on and _span(setting, section, edges[ends], n[ends, 0], slack)


def _run_on(
    setting: Setting, section: Section, edges: Int[ndarray, " n"], t: Float[ndarray, " n"], slack: float
) -> bool:
    """Whether walls along the guide, at the places `t`, are just those at the section's ends, and have no data."""
    ends = (t > section.stops[[0, -1]].mean()).astype(int)
    laws = [(setting.law(edge), section.laws[end]) for edge, end in zip(edges.tolist(), ends.tolist(), strict=True)]
    in_line = (np.abs(t - section.stops[-ends]) <= slack).all()
    return bool(in_line) and all(law.silent and law.operator_key == own.operator_key for law, own in laws)


def _span(setting: Setting, section: Section, edges: Int[ndarray, " n"], n: Float[ndarray, " n"], slack: float) -> bool:
    """Whether walls across the guide, at the heights `n`, each have one condition and constant data all the way."""
    grid, laws = setting.domain.grid, [setting.law(edge) for edge in edges.tolist()]
    if not all(np.isscalar(law.data) for law in laws):
        return False
    heights = np.sort(n)
    levels = np.searchsorted(heights[np.diff(heights, prepend=-np.inf) > slack], n, "right")
    facing = (outward_normals(grid, edges) / section.normal).real > 0
    lengths: dict[object, float] = defaultdict(float)
    for level, outward, law, length in zip(levels, facing, laws, grid.lengths[edges], strict=True):
        lengths[level, outward, law.operator_key, law.data] += length
    return np.allclose(list(lengths.values()), section.stops[-1] - section.stops[0], 0, len(edges) * slack)
