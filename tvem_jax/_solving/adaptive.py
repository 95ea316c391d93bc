"""Solve to a tolerance: estimate, refine, and repeat."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from .._batches.runner import find_device
from .._errors import AccuracyWarning, InputError, warn
from .._linear.resonance import warn_if_singular
from .._problem.problem import Problem
from .._solution.solution import Solution
from .._spaces.domain import domain_of
from .._spaces.edges import legendre_sizes
from .._spaces.memory import TooLargeError
from .._spaces.options import DEFAULT_TOLERANCE, Options
from .._spaces.space import Space, space_on
from .operator import Operator, new_stopwatch, operator_of
from .refinement import Layout, first_layout, refined

_SAFETY = 0.7  # the estimate must fall below this share of the tolerance
_MAX_STEPS = 25
_PATIENCE = 4  # steps in which the estimate must halve


def is_accurate(solution: Solution, options: Options) -> bool:
    return solution.estimate <= _SAFETY * (options.tol or DEFAULT_TOLERANCE)


def adapt(problem: Problem, options: Options) -> tuple[Operator, Solution]:
    """The first solution that meets the tolerance, with its operator; or the best one, with a warning."""
    watch, tol = new_stopwatch(), options.tol or DEFAULT_TOLERANCE
    find_device(options.device)
    layout, space = _start(problem, options, tol)
    spent: Counter[str] = Counter()
    best: tuple[Operator, Solution] | None = None
    estimates: list[float] = []
    while True:
        operator = operator_of(problem, space, options, watch)
        solution = operator.solve([problem], quiet=True)[0]
        watch.restart()
        estimates.append(solution.estimate)
        watch.lap("estimate")
        spent.update(solution._statistics.timings)
        if best is None or solution.estimate < best[1].estimate:
            best = operator, solution
        if is_accurate(solution, options) or (reason := _reason_to_stop(solution, estimates)):
            break
        layout = refined(layout, problem, solution.indicators, _SAFETY * tol)
        try:
            space = _space(layout, problem, options, tol)
        except TooLargeError as error:
            reason = f"the next step is too large: {error}"
            break
    operator, solution = best
    spent.update(watch.take())
    solution._statistics = replace(solution._statistics, timings=dict(spent))
    warn_if_singular(operator.system, operator.resonance_distance)
    if not is_accurate(solution, options):
        warn(
            f"tol={tol:g} was not reached: the estimated error is {solution.estimate:.1e}, and {reason}",
            AccuracyWarning,
        )
    return best


def _start(problem: Problem, options: Options, tol: float) -> tuple[Layout, Space]:
    """The degrees that k·h and the tolerance call for, or the nearest to them that the limits allow."""
    domain = domain_of(problem, options.cut)
    while True:
        try:
            layout = first_layout(problem, domain, tol, options.max_dofs)
            return layout, _space(layout, problem, options, tol)
        except TooLargeError as error:
            if tol > 0.01:
                raise InputError(f"Even a rough solution is too large: {error}") from None
            tol *= 10


def _space(layout: Layout, problem: Problem, options: Options, tol: float) -> Space:
    space = space_on(layout.domain, layout.degree, problem, options)
    if (count := legendre_sizes(space.grid, space.waves).sum()) > options.max_dofs:
        raise TooLargeError(f"it has about {count} unknowns, and max_dofs is {options.max_dofs}.")
    if options.filter_tolerance is None and options.method == "stable":
        # The filter leaves its tolerance squared on well-shaped cells, and somewhat more on others.
        space = replace(space, filter_tolerance=float(np.clip(tol ** (2 / 3) / 30, 1e-10, 1e-3)))
    return space


def _reason_to_stop(solution: Solution, estimates: list[float]) -> str:
    if solution._estimate.rounding > solution.estimate / 2:
        return "rounding error allows no less for this problem."
    if len(estimates) > _PATIENCE and min(estimates[-_PATIENCE:]) > min(estimates[:-_PATIENCE]) / 2:
        if solution._expansion.domain.pieces is not None:
            return "averaged cut cells solve another equation; use cut='split'."
        return (
            "refinement has stopped lowering it. Look for rough data or a resonance; u.plot('indicators') shows where."
        )
    return f"the limit of {_MAX_STEPS} refinement steps is reached." if len(estimates) >= _MAX_STEPS else ""
