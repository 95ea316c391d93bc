"""Solve to a tolerance: estimate, refine, and repeat."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._kernels.batching.runner import find_device
from tvem_jax._problem.model import Model
from tvem_jax._results.outputs import steering_outputs
from tvem_jax._results.result import Result
from tvem_jax._results.singularities import warn_if_ill_posed
from tvem_jax._spaces.domain import Domain, domain_of
from tvem_jax._spaces.memory import TooLargeError
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._spaces.space import Space, evanescent_of, legendre_sizes, plan_for, space_on
from tvem_jax._studies.operator import Operator, new_stopwatch, operator_of
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.progress import Status
from tvem_jax._system.linear.resonance import warn_if_singular

from .layout import Layout, beside_compounds, first_layout, without_collars
from .memory import Memory
from .refinement import refined

_SAFETY = 0.8  # the estimate must fall below this share of the tolerance
_AIM = 0.4  # and each step aims for this share, since its prediction is rough
_MAX_STEPS = 25
_PATIENCE = 4  # steps in which the estimate must halve


def is_accurate(result: Result, options: Options) -> bool:
    tol = options.tolerance
    return bool(np.linalg.norm(_errors(result, tol)) <= _SAFETY * tol)


def _errors(result: Result, tol: float) -> Float[ndarray, " cells"]:
    """Each cell's share of the field's error, or of that of a far field or a loss if this is larger."""
    estimate = result.estimate
    outputs = steering_outputs(result.expansion, result.outgoing, result.beyond, estimate)
    shares = [
        output.indicators(estimate, result.expansion.domain.grid, tol) for output in outputs if output is not None
    ]
    errors = np.max([estimate.indicators, *(own for own in shares if np.linalg.norm(own) > _SAFETY * tol)], axis=0)
    return result.expansion.shown.gathered(errors)


def adapt(models: Sequence[Model], options: Options, memory: Memory | None = None) -> tuple[Operator, list[Result]]:
    """The first solutions that meet the tolerance, with their operator; or the best ones, with a warning.

    The models must have the same operator, and call for the same compounds.
    """
    model, watch, tol = models[0], new_stopwatch(), options.tolerance
    find_device(options.device)
    domain = domain_of(model, options.cut)
    ill_posed = warn_if_ill_posed(model, domain)
    memory = memory or Memory()
    layout, space = _start(model, domain, options, tol, memory)
    spent: Counter[str] = Counter()
    totals: list[float] = []
    reason = ""
    with Status("") as status:
        while True:
            status.text = _progress(space, totals, tol)
            operator = operator_of(model, space, options, watch)
            results = operator.solve(models, quiet=True)
            watch.restart()
            shares = [_errors(result, tol) for result in results]
            errors, result = np.max(shares, axis=0), results[int(np.linalg.norm(shares, axis=1).argmax())]
            totals.append(float(np.linalg.norm(errors)))
            watch.lap("estimate")
            spent.update(result.statistics.timings)
            if len(totals) == 1 or totals[-1] < min(totals[:-1]):
                best = operator, results, result
            if ill_posed or totals[-1] <= _SAFETY * tol or (reason := _reason_to_stop(result, totals)):
                break
            layout = refined(replace(layout, domain=space.shown.domain), model, errors, _AIM * tol, space.plan)
            try:
                space = _space(layout, model, options, tol)
            except TooLargeError as error:
                reason = f"the next step is too large: {error}"
                break
    operator, results, result = best
    memory.learn(layout, totals[-1] / tol)
    spent.update(watch.take())
    result.statistics = replace(result.statistics, timings=dict(spent))
    warn_if_singular(operator.system, operator.duals.resonance_distance)
    # A far field or a flux that falls short warns when it is asked for.
    if reason and result.estimate.total > _SAFETY * tol:
        warn(
            f"tol={tol:g} was not reached: the estimated error is {result.estimate.total:.1e}, and {reason}",
            AccuracyWarning,
        )
    return operator, results


def _progress(space: Space, totals: list[float], tol: float) -> str:
    so_far = f"estimated error {min(totals):.1e} so far, " if totals else ""
    return f"tvem: step {len(totals) + 1}, {legendre_sizes(space).sum():,} unknowns; {so_far}tol {tol:g}"


def _start(model: Model, domain: Domain, options: Options, tol: float, memory: Memory) -> tuple[Layout, Space]:
    """The degrees that k·h and the tolerance call for, or the nearest to them that the limits allow."""
    evanescent = evanescent_of(model, options)
    if not (circular := options.basis_for(bool(evanescent.any())) == "circular"):
        domain = without_collars(model, domain, evanescent[domain.origins])
    while True:
        try:
            layout = first_layout(model, domain, tol, options.max_dofs)
            layout = replace(layout, domain=stitched(layout.domain, model))
            if circular and (plan := plan_for(model, layout.domain, ~layout.dark, options)):
                layout = beside_compounds(layout, plan, tol)
            layout = memory.applied(layout)
            return layout, _space(layout, model, options, tol, first=True)
        except TooLargeError as error:
            if tol > 0.01:
                raise InputError(f"Even a rough solution is too large: {error}") from None
            tol *= 10
            memory.forget()


def _space(layout: Layout, model: Model, options: Options, tol: float, *, first: bool = False) -> Space:
    space = space_on(layout.domain, layout.degree, model, options)
    if (count := legendre_sizes(space).sum()) > options.max_dofs:
        raise TooLargeError(f"it has about {count} unknowns, and max_dofs is {options.max_dofs}.")
    if options.filter_tolerance is None and options.method == "stable":
        # The filter leaves its tolerance squared of a plane wave. Near an obstacle the waves' sums cancel, and
        # what it drops then matters; a first solve that missed shows that.
        loosest = 1e-3 if first else 1e-9
        space = replace(space, filter_tolerance=float(np.clip(tol ** (2 / 3) / 30, 1e-10, loosest)))
    return space


def _reason_to_stop(result: Result, estimates: list[float]) -> str:
    if result.estimate.rounding > estimates[-1] / 2:
        return "rounding error allows no less for this problem."
    if len(estimates) > _PATIENCE and min(estimates[-_PATIENCE:]) > min(estimates[:-_PATIENCE]) / 2:
        if result.expansion.domain.pieces is not None:
            return "averaged cut cells solve another equation; use cut='split'."
        return (
            "refinement has stopped lowering it. Look for rough data or a resonance; u.plot('indicators') shows where."
        )
    return f"the limit of {_MAX_STEPS} refinement steps is reached." if len(estimates) >= _MAX_STEPS else ""
