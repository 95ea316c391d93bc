"""One step of refinement: where the error is too large, choose between more degree, halved cells and graded rings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.plan import Plan
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.space import degree_for

from .grading import Web, algebraic_rates, ring_for, singularities_of, web_degrees, web_for
from .layout import LEAST_DEGREE, Layout, narrowed, spans_of, wave_degrees
from .rates import SLOW_RATE, is_explained, raises_for, rates_of, water_level
from .spots import with_spots

_STEP_GAIN = 1e-5  # a large error hides smaller ones, so one step raises degrees no further than for this
_TYPICAL = 0.7  # the quantile of its cells' errors that a corner is blamed for: the worst may touch other corners too
_CULPRIT = 0.3  # a jump counts against both of its cells; one with less than this of the other's error is innocent
_BYSTANDER = 0.03  # of the largest error
_SPARE_DEGREES = 25  # beyond what a plane wave needs to reach rounding error, halving is the cheaper way
_COSTLY_RAISE, _COSTLY_DEGREE = 12, 32  # a cell that needs more of both, and not for its wavelength, is better halved
_MOST_BESIDE_COMPOUND = 64  # degrees. There the singularity sets the rate, and rounding comes much later.
_CRAMPED = 5  # a cell's radius over the room for a compound at its corner, from which degrees help too little
_AFTER_HALVING = 0.7  # the share of that raise which its halves still need
_MOST_BLAME = 50  # times the allowed error: the most that is blamed on a cell which may echo one that is divided
_IN_WEBS = 0.04  # of the goal, for plane waves in a web's cells, which have the corner's error besides
_FAR_TOO_LARGE = 1000  # times the allowed error, from which it pays to search the data for rough spots
_LEAST_RADIUS = 1e8  # roundings of the coordinates, below which no cell is halved
_DEGREES_PER_HALVING = 2  # that a cell no longer needs when it has become half as large


class _Diagnosis(NamedTuple):
    """What each cell's error says about its cause."""

    excess: Float[ndarray, " cells"]  # the error over the allowed one
    singular: Bool[ndarray, " cells"]  # too large, and more than the wavelength accounts for
    bystander: Bool[ndarray, " cells"]  # so far below the largest error that it may only echo that
    exhausted: Bool[ndarray, " cells"]  # more degrees would drown in rounding
    slow: Bool[ndarray, " cells"]  # more degrees help too little
    costly: Bool[ndarray, " cells"]  # they help, but halving is cheaper


def refined(layout: Layout, model: Model, errors: Float[ndarray, " cells"], goal: float, plan: Plan | None) -> Layout:
    """The layout whose errors are predicted to have the root sum of squares `goal`."""
    domain, grid = layout.domain, layout.domain.grid
    errors = (plan.pooled(errors) if plan else errors).clip(1e-300)
    found_rates, aim = rates_of(layout, errors), max(goal, _STEP_GAIN * float(np.linalg.norm(errors)))
    rates = found_rates.clip(None, SLOW_RATE)
    raised = raises_for(errors, rates, aim) * ~layout.dark
    if domain.pieces is not None:  # dividing cells would be cut="split"
        return Layout(domain, layout.degree + raised, raised, errors)

    cells = _diagnosis(layout, errors, found_rates, raised, goal)
    poor = cells.slow | ((raised > 0) & (cells.excess > _FAR_TOO_LARGE))
    domain, spots = with_spots(model, domain, poor, cells.singular)
    webs, (replaced, at_corner) = [], np.zeros((2, grid.n_cells), bool)
    exhausted = cells.exhausted.copy()
    rooms = {site.star.vertex: site.room for site in plan.sites} if plan else {}
    for singularity in singularities_of(model, domain, spots):
        own, corner = singularity.cells, singularity.corner
        worst = own[errors[own].argmax()]
        stalled = cells.slow[worst] and (layout.raised[worst] > 1 or cells.exhausted[worst])
        if corner.vertex in rooms:
            # Halving would squeeze the compound, and leave the cells beside it as large as they are.
            at_corner[own], exhausted[own] = True, layout.degree[own] > _MOST_BESIDE_COMPOUND
            cramped = cells.singular[worst] and grid.radii[worst] > _CRAMPED * rooms[corner.vertex]
            tried = exhausted[worst] or (layout.raised[worst] > 1 and layout.degree[worst] > _COSTLY_DEGREE)
            if cramped or (stalled and tried):
                webs.append(ring_for(singularity, layout.degree))
                replaced[own] = True
        elif stalled or (cells.singular[worst] and (corner in spots or not corner.benign)):
            at_corner[own], rates[own] = True, algebraic_rates(singularity, layout.degree)
            excess = cells.excess[worst] if stalled else max(1, np.quantile(cells.excess[own], _TYPICAL))
            if web := web_for(singularity, grid, layout.degree, excess, stalled):
                webs.append(web)
                replaced[own] = True
    halve = (cells.slow | cells.costly) & ~at_corner & (grid.radii > _LEAST_RADIUS * grid.rounding)

    # The other cells' raises are worked out again, as if those that are divided had reached the allowed error.
    kept = ~(replaced | halve | exhausted | layout.dark)
    echoing = grid.around(replaced) | (cells.bystander & cells.singular & (replaced | halve).any())
    blamed = errors / (cells.excess / np.where(kept, np.where(echoing, _MOST_BLAME, np.inf), 1)).clip(1)
    of_halves = np.round(_AFTER_HALVING * raised * (halve & ~cells.slow)).astype(int)
    raised = raises_for(blamed, rates, aim) * kept + of_halves
    layout = Layout(domain, layout.degree + raised, raised, errors)
    return _divided(layout, halve, webs, goal) if webs or halve.any() else layout


def _diagnosis(
    layout: Layout,
    errors: Float[ndarray, " cells"],
    rates: Float[ndarray, " cells"],
    raised: Int[ndarray, " cells"],
    goal: float,
) -> _Diagnosis:
    singular, bystander = (raised > 0) & ~is_explained(layout, errors), errors < _BYSTANDER * errors.max()
    exhausted = layout.degree + raised > degree_for(1e-15, spans_of(layout.domain)) + _SPARE_DEGREES
    culprit = (raised > 0) & (errors > _CULPRIT * layout.domain.grid.around(errors))
    suspect = culprit & singular & ~bystander
    return _Diagnosis(
        errors / water_level(errors, goal),
        singular,
        bystander,
        exhausted,
        slow=(culprit & exhausted) | (suspect & (rates > SLOW_RATE)),
        costly=suspect & (raised > _COSTLY_RAISE) & (layout.degree + raised > _COSTLY_DEGREE),
    )


def _divided(layout: Layout, halve: Bool[ndarray, " cells"], webs: list[Web], goal: float) -> Layout:
    domain, grid, dark = layout.domain, layout.domain.grid, layout.dark
    finer, parents = domain.divided(dark, halve, {web.singularity.corner: web.levels for web in webs})
    finer, halved = narrowed(finer, dark[parents])  # the outer rings of a web may be wider than a skin's cells
    parents = parents[halved]
    # A smaller cell keeps the degrees that its parent had beyond those which a plane wave calls for.
    base = _base_degrees(goal, finer)
    surplus = (layout.degree - _base_degrees(goal, domain))[parents].clip(0)
    degree = base + surplus
    unchanged = np.abs(finer.grid.areas / grid.areas[parents] - 1) < 1e-6
    if webs:
        # But in a web only as much as it has not shrunk: a cell that is merely trimmed keeps them all.
        halvings = np.log2(grid.radii[parents] / finer.grid.radii).clip(0).astype(int)
        earned = (surplus - _DEGREES_PER_HALVING * halvings).clip(0)
        in_web = ~unchanged & ~halve[parents]
        degree = np.where(
            in_web,
            np.maximum(_base_degrees(_IN_WEBS * goal, finer) + earned, web_degrees(grid, finer.grid, webs)),
            degree,
        )
    return Layout(finer, degree * ~dark[parents], layout.raised[parents] * unchanged, layout.before[parents])


def _base_degrees(goal: float, domain: Domain) -> Int[ndarray, " cells"]:
    return wave_degrees(goal, domain).clip(LEAST_DEGREE + 1)
