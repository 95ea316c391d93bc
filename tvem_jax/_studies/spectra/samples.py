"""The solved points in one part of the band."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy import ndarray

from tvem_jax._support.errors import InputError
from tvem_jax._support.rational import Rational, fit

from .charts import Chart
from .columns import Gauge

_SPARE_NODES = 2  # that a rival begins without, so that it chooses some of its own


@dataclass(frozen=True, eq=False)
class Samples:
    chart: Chart
    span: tuple[float, float]  # in the chart's variable
    parameters: Float[ndarray, " n"]
    table: Complex[ndarray, "n columns"]
    gauge: Gauge

    def __post_init__(self) -> None:
        if (changes := np.isnan(self.table) == self.defined).any():
            row = changes.any(axis=1).argmax()
            raise InputError(
                f"measure: {self.gauge.columns.names_of(changes[row])[0]!r} is NaN at only one of "
                f"{self.parameters[0]:.10g} and {self.parameters[row]:.10g}, with no cut-off of a duct or a grating "
                "between them. Measure what exists all the way, or split the band where that changes."
            )

    @cached_property
    def points(self) -> Float[ndarray, " n"]:
        return self.chart.variable(self.parameters)

    @property
    def defined(self) -> Bool[ndarray, " columns"]:
        return ~np.isnan(self.table[0])

    @cached_property
    def scaled(self) -> Complex[ndarray, "n columns"]:
        return np.where(self.defined, self.table, 0) / self.gauge.units

    def fitted(self, tol: float, start: Iterable[int] = ()) -> Rational:
        return fit(self.points, self.scaled, tol, self.gauge.weights(self.scaled), start)

    def rival_of(self, model: Rational, tol: float) -> Rational:
        """A second fit, which passes exactly through the points that `model` does not, and so errs elsewhere."""
        order = np.append(np.delete(np.arange(len(self.points)), model.support), model.support)
        return self.fitted(tol, order[: max(1, len(model.support) - _SPARE_NODES)])

    def misfits(self, model: Rational) -> Float[ndarray, "n names"]:
        return self.gauge.misfits(model(self.points), self.scaled)

    def joined(self, parameters: Float[ndarray, " m"], table: Complex[ndarray, "m columns"]) -> Samples:
        return replace(self, parameters=np.append(self.parameters, parameters), table=np.vstack([self.table, table]))

    def halves(self) -> list[Samples]:
        middle = float(np.sort(self.points)[len(self.points) // 2 - 1 :][:2].mean())
        sides = {(self.span[0], middle): self.points < middle, (middle, self.span[1]): self.points > middle}
        return [
            replace(self, span=span, parameters=self.parameters[own], table=self.table[own])
            for span, own in sides.items()
        ]
