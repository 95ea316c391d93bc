"""The finished model of one part of the band, and its resonances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._support.rational import Rational

from .samples import Samples

FIT = 0.1  # of the tolerance: how closely a model follows the points that it is fitted to
_DRIFT = 1e-3  # of a pole's distance from the real axis: how far a second fit may move it
_SHARPEST = 1e-4  # in the chart's variable: a narrower peak is judged as if it had this width
_PEAK = 10  # times the error: the least height of a peak


@dataclass(frozen=True, eq=False)
class Piece:
    samples: Samples
    model: Rational
    tol: float

    @cached_property
    def errors(self) -> Float[ndarray, " names"]:
        """At all solved points, among them those that came after the fit."""
        return self.samples.misfits(self.model).max(axis=0)

    @property
    def start(self) -> float:
        return float(self.samples.chart.parameter(np.array(self.samples.span))[0])

    def __call__(self, parameters: Float[ndarray, " n"]) -> Complex[ndarray, "n columns"]:
        values = self.model(self.samples.chart.variable(parameters)) * self.samples.gauge.units
        return np.where(self.samples.defined, values, complex(np.nan, np.nan))

    @cached_property
    def poles(self) -> Complex[ndarray, " poles"]:
        """In the parameter. Those that only mimic noise or the background are left out: a second fit moves them."""
        chart, (low, high), t = self.samples.chart, self.samples.span, self.model.poles
        others = self.samples.fitted(FIT * self.tol, [len(self.samples.points) - 1]).poles
        widths = np.maximum(np.abs(t.imag), _SHARPEST)
        steady = np.abs(t[:, None] - others).min(axis=1, initial=np.inf) < _DRIFT * widths
        heights = np.abs(self.model.residues[:, self.samples.gauge.columns.linear]).max(axis=1, initial=0) / widths
        # Beyond the span lie a neighbour's poles, and those of the sheets across a branch point.
        own = (t.real >= low) & (t.real <= high) & (np.abs(t.imag) < 1)
        t = t[own & steady & (heights > _PEAK * max(self.tol, self.errors.max()))]
        return chart.parameter(t[chart.on_sheet(t)])
