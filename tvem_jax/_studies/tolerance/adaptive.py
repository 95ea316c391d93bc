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
from tvem_jax._spaces.domain import domain_of
from tvem_jax._spaces.options import Options
from tvem_jax._studies.operator import Operator, new_stopwatch, operator_of
from tvem_jax._support.errors import AccuracyWarning, TooLargeError, warn
from tvem_jax._support.progress import Status
from tvem_jax._system.linear.resonance import warn_if_singular

from .memory import Memory
from .steps import SAFETY, Steps


def is_accurate(result: Result, options: Options) -> bool:
    tol = options.tolerance
    return bool(np.linalg.norm(_errors(result, tol)) <= SAFETY * tol)


def _errors(result: Result, tol: float) -> Float[ndarray, " cells"]:
    """Each cell's share of the field's error, or of that of a far field or a loss if this is larger."""
    estimate = result.estimate
    outputs = steering_outputs(result.expansion, result.outgoing, result.beyond, estimate)
    shares = [
        output.indicators(estimate, result.expansion.domain.grid, tol) for output in outputs if output is not None
    ]
    errors = np.max([estimate.indicators, *(own for own in shares if np.linalg.norm(own) > SAFETY * tol)], axis=0)
    return result.expansion.shown.gathered(errors)


def adapt(models: Sequence[Model], options: Options, memory: Memory | None = None) -> tuple[Operator, list[Result]]:
    """The first solutions that meet the tolerance, with their operator; or the best ones, with a warning.

    The models must have the same operator, and call for the same compounds.
    """
    model, watch, tol = models[0], new_stopwatch(), options.tolerance
    find_device(options.device)
    domain = domain_of(model, options.cut)
    ill_posed = warn_if_ill_posed(model, domain)
    steps = Steps(model, domain, options, memory)
    spent: Counter[str] = Counter()
    with Status("") as status:
        while True:
            status.text = steps.progress
            try:
                operator = operator_of(model, steps.space, options, watch)
                results = operator.solve(models, quiet=True)
            except TooLargeError as refusal:  # some needs show only now, such as those of the fallback to splu
                steps.give_up(refusal)
                break
            watch.restart()
            shares = [_errors(result, tol) for result in results]
            errors, result = np.max(shares, axis=0), results[int(np.linalg.norm(shares, axis=1).argmax())]
            watch.lap("estimate")
            spent.update(result.statistics.timings)
            if steps.record(errors):
                best = operator, results, result
            if ill_posed or not steps.advance(result.estimate.rounding):
                break
    operator, results, result = best
    spent.update(watch.take())
    result.statistics = replace(result.statistics, timings=dict(spent))
    warn_if_singular(operator.system, operator.duals.resonance_distance)
    # A far field or a flux that falls short warns when it is asked for.
    if steps.reason and (error := result.estimate.total) > SAFETY * tol:
        remark = ", which is too near it to be sure" if error <= tol else ""
        warn(
            f"tol={tol:g} was not reached: the estimated error is {error:.1e}{remark}, and {steps.reason}",
            AccuracyWarning,
        )
    return operator, results
