"""The outputs of the problems that a user's function builds, as a function of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem
from tvem_jax._results.result import Result
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_of
from tvem_jax._studies.factored import Factored
from tvem_jax._studies.operator import Operator, batches_of, new_stopwatch, operators_of
from tvem_jax._studies.tolerance.memory import Memory
from tvem_jax._support.errors import AccuracyWarning, warn

from .building import Builder
from .differences import of_black_box, warn_of_no_derivative
from .outputs import Outputs
from .parameters import Layout, flattened
from .settings import rates_in_settings
from .shapes.hadamard import rates_in_outlines
from .shapes.skeleton import Skeleton
from .variations import Variation, variations_of

_FOR_DIFFERENCES = 1e-8, 1e-11  # the loosest and the tightest tolerance of solves that are differenced
_DIGITS = 1e-5  # the relative error that those differences aim for


class OfDesigns:
    """A `Response`."""

    def __init__(self, build: Callable[..., Problem], outputs: Outputs, options: Options) -> None:
        self.build, self.outputs, self.options, self.size = build, outputs, options, outputs.size
        self._topology: tuple[int, int] | None = None  # at the last call
        self._changed = False  # whether that has changed since the last gradient

    def flattened(self, parameters: Any) -> tuple[Layout, Float[Array, " parameters"]]:
        return flattened(self.build, parameters)

    def evaluate(
        self, layout: Layout, with_jacobian: bool, values: Float[ndarray, "batch parameters"]
    ) -> Complex[ndarray, "batch outputs columns"]:
        builders, tables = [Builder(self.build, layout, own) for own in values], []
        solved = _solved([builder.base.model for builder in builders], self.options)
        for builder, (result, operator) in zip(builders, solved, strict=True):
            skeleton, columns = Skeleton(builder.base.model, operator.system.space), [self.outputs.of(result)]
            self._follow(skeleton.topology, with_jacobian)
            if with_jacobian and len(builder.values):
                columns.append(self._jacobian(builder, result, operator, skeleton))
            tables.append(np.column_stack(columns))
        return np.array(tables)

    def _follow(self, topology: tuple[int, int], with_jacobian: bool) -> None:
        self._changed |= self._topology not in (None, topology)
        self._topology = topology
        if self._changed and with_jacobian:
            self._changed = False
            warn(
                "The topology has changed since the last gradient: shapes have begun or ceased to touch, or one has "
                "appeared or vanished. The values are right, but they need not be smooth across that step, and a "
                "gradient holds only on its own side of it.",
                AccuracyWarning,
            )

    def _jacobian(
        self, builder: Builder, result: Result, operator: Operator, skeleton: Skeleton
    ) -> Complex[ndarray, "outputs parameters"]:
        variations, given = variations_of(builder), (self.outputs, self.options)
        jacobian, reasons = np.zeros((self.size, len(variations)), complex), [own.obstacle for own in variations]
        if chosen := [index for index, own in enumerate(variations) if own.moves or own.relines]:
            moving = [variations[index] for index in chosen]
            jacobian[:, chosen], found = rates_in_outlines(skeleton, result, operator, moving, *given)
            for index, reason in zip(chosen, found, strict=True):
                reasons[index] = reason
        if chosen := [index for index, own in enumerate(variations) if own.resets and not reasons[index]]:
            resetting = [variations[index] for index in chosen]
            jacobian[:, chosen] += rates_in_settings(builder.base.model, operator, resetting, *given)
        if rough := [own.name for own, reason in zip(variations, reasons, strict=True) if not (own.sound or reason)]:
            warn_of_no_derivative(rough[0], "what build makes has a kink or a jump here, or is rounded coarsely.")
        if chosen := [index for index, reason in enumerate(reasons) if reason]:
            jacobian[:, chosen] = self._by_differences([variations[index] for index in chosen], result)
            others = f" So is that in {len(chosen) - 1} more." if len(chosen) > 1 else ""
            warn(
                f"The derivative in {variations[chosen[0]].name} is a difference of two more solves, which is slower "
                f"and good to about five digits, since {reasons[chosen[0]]}.{others}"
            )
        return jacobian

    def _by_differences(
        self, variations: Sequence[Variation], result: Result
    ) -> Complex[ndarray, "outputs variations"]:
        builder, domain = variations[0].builder, result.expansion.domain
        tol = float(np.clip((self.options.goal or 1) / 100, *_FOR_DIFFERENCES[::-1]))
        options, columns = replace(self.options, degree=None, tol=tol), []

        def solved(direction: Float[ndarray, " parameters"], offset: float) -> Complex[ndarray, " outputs"]:
            model = Builder(self.build, builder.layout, builder.values + offset * direction).base.model
            return self.outputs.of(Factored(model, options).solve([model])[0])

        base = solved(variations[0].direction, 0)
        noise = tol * max(np.abs(base).max(), result.size)
        for own in variations:
            step = own.unit * np.cbrt(tol) / max(1, domain.k.real.max() * domain.grid.extent)
            stencil, sound = of_black_box(
                partial(solved, own.direction), step, base, lambda new: new - base, noise, _DIGITS
            )
            if not sound:
                warn_of_no_derivative(own.name, "the differences of whole solves do not settle as their step shrinks.")
            columns.append(np.dot(stencil.weights, stencil.samples))
        return np.transpose(columns)


def _solved(models: Sequence[Model], options: Options) -> Iterator[tuple[Result, Operator]]:
    """As in a sweep: small problems go through the kernels together, and those with one matrix share its factors."""
    memory = Memory()
    for batch in batches_of(models):
        firsts = {model.operator_key: model for model in reversed(models[batch])}
        operators: dict[bytes, Operator] = {}
        if options.degree is not None:
            watch, spaces = new_stopwatch(), [space_of(model, options) for model in firsts.values()]
            operators = dict(zip(firsts, operators_of(list(firsts.values()), spaces, options, watch), strict=True))
        factored = None
        for model in models[batch]:
            if factored is None or factored.model.operator_key != model.operator_key:
                factored = Factored(model, options, operators.get(model.operator_key), memory)
            yield factored.solve([model])[0], factored.operator
