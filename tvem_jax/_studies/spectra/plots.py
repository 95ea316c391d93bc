"""Pictures of spectra."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Complex, Float
from matplotlib.axes import Axes
from numpy import ndarray

from .columns import Measured

_EVEN = 1500
_ACROSS_PEAK = np.sinh(np.linspace(-6, 6, 49))  # half-widths from the top
_NARROWEST = 1e-9  # of the band
_MOST_CURVES = 10  # as many as there are colours
_TOWERING = 30  # times the usual height: a peak that calls for a logarithmic axis
_DECADES = 1e-4, 1e4  # times the usual height: the most that such an axis shows


def resolving(
    band: tuple[float, float], poles: Complex[ndarray, " poles"], kinks: Sequence[float] = ()
) -> Float[ndarray, " n"]:
    """Even steps, and more where those would miss a peak."""
    low, high = band
    widths = np.maximum(np.abs(poles.imag), _NARROWEST * (high - low))
    sharp = widths < 4 * (high - low) / _EVEN
    peaks = (poles.real[sharp, None] + widths[sharp, None] * _ACROSS_PEAK).ravel()
    beside = np.add.outer(kinks, _NARROWEST * (high - low) * np.array([-1, 1])).ravel()
    return np.unique(np.concatenate([np.linspace(low, high, _EVEN), peaks, beside]).clip(low, high))


def moduli(values: Measured) -> dict[str, Float[ndarray, " n"]]:
    return {
        f"{name}{list(index) or ''}": np.abs(own[:, *index])
        for name, own in values.items()
        for index in np.ndindex(own.shape[1:])
    }


def draw_spectrum(
    parameters: Float[ndarray, " n"],
    curves: Mapping[str, Float[ndarray, " n"]],
    poles: Complex[ndarray, " poles"],
    ax: Axes | None = None,
) -> Axes:
    """The largest curves. The labels are taken as plain text."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.4), layout="constrained")[1]
    even = np.searchsorted(parameters, np.linspace(parameters[0], parameters[-1], 200))
    heights = {label: np.quantile(np.nan_to_num(np.abs(curve[even])), 0.9) for label, curve in curves.items()}
    largest = sorted(curves, key=lambda label: -heights[label])[:_MOST_CURVES]
    lines = {label: ax.plot(parameters, curves[label], linewidth=1.2)[0] for label in curves if label in largest}
    usual = heights[largest[0]]
    if usual and ax.dataLim.y1 > _TOWERING * usual and ax.dataLim.y0 >= 0:
        ax.set_yscale("log")
        ax.set_ylim(np.clip(ax.get_ylim(), *np.multiply(usual, _DECADES)))
    if len(poles):
        top = ax.get_xaxis_transform()
        (lines["poles"],) = ax.plot(poles.real, np.ones(len(poles)), "kv", markersize=4, transform=top, clip_on=False)
        ax.vlines(poles.real, 0, 1, "0.88", linewidth=0.6, transform=top, zorder=0)
    title = f"the largest {_MOST_CURVES} of {len(curves)}" if len(curves) > _MOST_CURVES else None
    legend = ax.legend(lines.values(), lines, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
    ax.set_xlim(parameters[0], parameters[-1])
    return ax
