"""Where to solve next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._support.rational import Rational

from .charts import Chart
from .samples import Samples

_FIRST = 12
_INSET = 1e-4  # of the first samples from the ends, where there may be a pole, or k = 0
_IN_GAPS = np.array([0.28, 0.47, 0.69])  # uneven, so that no period can hide between the samples
_ON_PEAKS = np.array([-1, 0, 1])  # half-widths from the top
_ROUNDING = 1e-14  # over the distance from a pole, relative to the parameter: the noise that a solve may have there
_BERTH, _WIDEST_BERTH = 3000, 1e-3  # times the distance at which that noise is the tolerance; in the chart's variable
_SNAP = 2.0**-7  # of a gap


class Reserve(NamedTuple):
    """A pole that is nearer to the axis than `sharpest` counts as real, and samples keep a `berth` from it."""

    sharpest: float
    berth: float


class Doubts(NamedTuple):
    """For each gap between samples: where two fits differ most, by how much, and the gap's share of the widest."""

    parameters: Float[ndarray, " gaps"]
    sizes: Float[ndarray, " gaps"]
    widths: Float[ndarray, " gaps"]

    def batch(self, count: int) -> Float[ndarray, " count"]:
        """The widest gap, and the most doubtful ones. Where the fits have nothing in common, the width decides."""
        urgency = np.minimum(self.sizes, self.widths)
        urgency[self.widths.argmax()] = np.inf
        return np.sort(self.parameters[np.argsort(-urgency, kind="stable")[:count]])


def first_parameters(chart: Chart) -> Float[ndarray, " n"]:
    """Halfway between even steps and Chebyshev's."""
    even = np.linspace(0, 1, _FIRST)
    t = (even + np.sin(np.pi / 2 * even) ** 2) / 2
    return np.unique(_snapped(chart, t.clip(_INSET, 1 - _INSET), np.full(_FIRST, _INSET)))


def reserve_for(chart: Chart, tol: float, *, lossless: bool) -> Reserve:
    sharpest = _ROUNDING / tol * chart.reach / (chart.high - chart.low)
    berth = min(_BERTH * sharpest, _WIDEST_BERTH)
    return Reserve(berth if lossless else min(sharpest, berth / 10), berth)


def doubts_between(
    model: Rational, rival: Rational, poles: Complex[ndarray, " poles"], samples: Samples, reserve: Reserve
) -> Doubts:
    """They are compared in each gap, and on the peaks of `poles`."""
    chart, (low, high) = samples.chart, samples.span
    stops = np.concatenate([[low], np.sort(samples.points), [high]])
    parameters = _snapped(chart, *np.hstack([_in_gaps(stops), _on_peaks(poles, stops, reserve)]))
    t, real = chart.variable(parameters), poles[np.abs(poles.imag) < reserve.sharpest]
    allowed = (t > low) & (t < high) & (np.abs(t[:, None] - real).min(axis=1, initial=np.inf) > reserve.berth / 2)
    allowed &= np.abs(parameters[:, None] - samples.parameters).min(axis=1) > chart.clearance
    parameters, t = parameters[allowed], t[allowed]
    sizes, gaps = samples.gauge.misfits(rival(t), model(t)).max(axis=1), np.searchsorted(stops, t) - 1
    ranked = np.argsort(-sizes, kind="stable")
    worst = ranked[np.unique(gaps[ranked], return_index=True)[1]]
    shares = ((stops - low) / (high - low)).clip(0, 1)
    widths = np.diff(shares + np.arccos(1 - 2 * shares) / np.pi)[gaps[worst]]  # a fit is weakest near the ends
    return Doubts(parameters[worst], sizes[worst], widths / widths.max())


def _in_gaps(stops: Float[ndarray, " n"]) -> Float[ndarray, "2 candidates"]:
    """Places, and the lengths to which they matter. Beyond the outermost samples, a fit is worst at the very end."""
    gaps = np.diff(stops)
    places = np.append(stops[:-1, None] + gaps[:, None] * _IN_GAPS, stops[[0, -1]] + gaps[[0, -1]] * [0.05, -0.05])
    return np.array([places, np.append(gaps.repeat(len(_IN_GAPS)), gaps[[0, -1]])])


def _on_peaks(
    poles: Complex[ndarray, " poles"], stops: Float[ndarray, " n"], reserve: Reserve
) -> Float[ndarray, "2 candidates"]:
    """Its flanks alone do not settle a narrow peak's height."""
    poles = poles[(poles.real > stops[0]) & (poles.real < stops[-1])]
    poles = poles[np.abs(poles.imag) < np.diff(stops)[np.searchsorted(stops, poles.real) - 1]]
    widths = np.where(np.abs(poles.imag) < reserve.sharpest, reserve.berth, np.abs(poles.imag))
    return np.array([(poles.real[:, None] + widths[:, None] * _ON_PEAKS).ravel(), widths.repeat(len(_ON_PEAKS))])


def _snapped(chart: Chart, t: Float[ndarray, " n"], scales: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
    """Parameters with few binary digits, so that rounding on another machine seldom changes which a store must hold."""
    parameters = chart.parameter(t)
    lengths = np.abs(chart.parameter(t + _SNAP * scales) - parameters)
    steps = 2 ** np.floor(np.log2(np.maximum(lengths, chart.clearance / 8)))
    return (np.round(parameters / steps) * steps).clip(chart.low + chart.clearance, chart.high - chart.clearance)
