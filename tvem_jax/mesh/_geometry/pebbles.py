"""Pebbles: closed curves that are short Fourier series, and so go on smoothly to complex parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy

from .grid import Grid

PARAMETERS = np.linspace(0, 2 * np.pi, 128, endpoint=False)
BEHIND_PEBBLE = 1.3  # how far off a neighbour feels its weak singularities to be, over the distance to its outline
_MOST_ORDER = 40
_NOISE = 400  # roundings of the coordinates
_DEPTHS = 0.13 * 1.12 ** np.arange(18)  # a curve that folds before the first would need too many poles


class Pebble(NamedTuple):
    """The curve `centre` + Σ series[n]·exp(inθ), counter-clockwise, with n from -top to top.

    A field on either side goes on across the curve as far as θ can be moved off the real axis without a fold.
    """

    centre: complex
    radius: float  # of the circle about it
    series: Complex[ndarray, " 2*top+1"]
    depths: Float[ndarray, " 2"]  # of Im θ, inward and outward


def on_curve(series: Complex[ndarray, " terms"], theta: Inexact[ndarray, "*n"]) -> Complex[ndarray, "2 *n"]:
    """Offsets from the centre, and velocities."""
    orders = np.arange(len(series)) - len(series) // 2
    terms = np.exp(1j * theta[..., None] * orders)
    return np.stack([terms @ series, terms @ (1j * orders * series)])


def pebble_through(samples: Complex[ndarray, " 128"], rounding: float) -> Pebble | None:
    """From its points at `PARAMETERS`. None if the curve is too rough, too thin or too sharply bent."""
    series, orders = np.fft.fftshift(np.fft.fft(samples))[1:] / len(samples), np.arange(-63, 64)
    centre, series[63] = complex(series[63]), 0
    series[np.abs(series) < _NOISE * rounding] = 0
    if not 0 < (top := np.abs(orders[series != 0]).max(initial=0)) <= _MOST_ORDER:
        return None
    series, orders = series[63 - top : 64 + top], orders[63 - top : 64 + top]
    series = series if orders @ np.abs(series) ** 2 > 0 else series[::-1]
    series = series * np.exp(-1j * orders * np.angle(series[top + 1]))  # so that copies agree, wherever they start
    counts = [np.argmin([*_are_unfolded(series, side * _DEPTHS), False]) for side in (1, -1)]
    if min(counts) == 0:
        return None
    radius = float(np.abs(on_curve(series, PARAMETERS)[0]).max())
    return Pebble(centre, radius, series, _DEPTHS[np.array(counts) - 1])


def _are_unfolded(series: Complex[ndarray, " terms"], depths: Float[ndarray, " n"]) -> list[bool]:
    import shapely

    orders = np.arange(len(series)) - len(series) // 2
    moved, turns = series * np.exp(-np.outer(depths, orders)), np.exp(1j * np.outer(orders, PARAMETERS))
    velocities = (orders * moved) @ turns
    windings = np.angle(np.roll(velocities, -1, axis=1) * velocities.conj()).sum(axis=1)
    return ((np.abs(windings - 2 * np.pi) < 1) & shapely.is_simple(shapely.linearrings(as_xy(moved @ turns)))).tolist()


def pebble_along(grid: Grid, edges: Int[ndarray, " n"]) -> Pebble | None:
    """The edges' parameters are scaled to keep the speed continuous, which recovers that of a `Curve`."""
    if not grid.curved[edges].all() or (np.unique(grid.edges[edges], return_counts=True)[1] != 2).any():
        return None
    edges, signs = _chained(grid, edges)
    speeds = np.abs(grid.trace(edges, np.outer(signs, [-1.0, 1.0]))[1]).clip(grid.rounding)
    widths = np.cumprod(np.append(1, speeds[1:, 0] / speeds[:-1, 1]))
    stops = np.append(0, np.cumsum(widths)) * 2 * np.pi / widths.sum()
    own = np.searchsorted(stops, PARAMETERS, side="right") - 1
    t = signs[own] * (2 * (PARAMETERS - stops[own]) / np.diff(stops)[own] - 1)
    return pebble_through(grid.trace(edges[own], t[:, None])[0][:, 0], grid.rounding)


def _chained(grid: Grid, edges: Int[ndarray, " n"]) -> tuple[Int[ndarray, " n"], Int[ndarray, " n"]]:
    """A loop's edges in order, and whether each runs forward (1) or backward (-1)."""
    ends = grid.edges[edges].ravel()
    pairs = np.argsort(ends, kind="stable").reshape(-1, 2)
    partner = np.empty(len(ends), int)
    partner[pairs] = pairs[:, ::-1]
    starts = [0]
    while len(starts) < len(edges):
        starts.append(partner[starts[-1] ^ 1])
    places, backward = np.divmod(starts, 2)
    return edges[places], 1 - 2 * backward
