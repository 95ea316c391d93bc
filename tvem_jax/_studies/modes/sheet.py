"""A sheet of modes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Inexact
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy import ndarray

from tvem_jax._results.solution import Solution, result_of
from tvem_jax._support import checks

FIRST = 24  # modes that are drawn unless others are named
_PANEL, _TITLE = 2.3, 0.45  # inches


def sheet(
    solutions: Sequence[Solution], values: Inexact[ndarray, " n"], qualities: Float[ndarray, " n"], what: str
) -> Figure:
    checks.choice("what", what, ("real", "imag", "abs", "phase"))
    outline = result_of(solutions[0]).expansion.domain.grid.outlines[0]
    aspect = np.clip(np.ptp(outline.imag) / np.ptp(outline.real), 0.25, 2)
    columns = int(np.clip(np.ceil(np.sqrt(len(solutions) * aspect * 1.3)), 1, len(solutions)))
    rows, width = -(-len(solutions) // columns), _PANEL / np.sqrt(aspect)
    size = columns * width, rows * (width * aspect + _TITLE)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, solution, value, quality in zip(axes.flat, solutions, values, qualities, strict=False):
        solution.plot(what, ax=ax)
        ax.images[0].colorbar.remove()  # a mode's size means nothing
        ax.set_title(f"{value.real:.7g}" + (f", Q = {quality:.3g}" if np.isfinite(quality) else ""), fontsize="medium")
    return figure
