"""A script's rows as a picture."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from .harness import Report


def draw(report: Report, title: str, path: Path) -> None:
    rows, curves = report.rows, report.curves
    figure = Figure((14 if curves else 9, max(4, 1 + 0.36 * len(rows))), layout="constrained")
    figure.suptitle(title.replace("_", " "))
    bars, *others = figure.subplots(1, 1 + bool(curves), squeeze=False)[0]
    for shift, kind in ((-0.2, "warm"), (0.2, "cold")):
        bars.barh(np.arange(len(rows)) + shift, [row[kind] for row in rows], 0.4, label=kind)
    bars.set_yticks(range(len(rows)), [row["name"] for row in rows])
    bars.set(xscale="log", xlabel="seconds", ylim=(len(rows) - 0.5, -0.5))
    bars.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    for ax in others:
        for label, (x, y) in curves["lines"].items():
            ax.loglog(x, y, "o-", label=label)
        ax.set(xlabel=curves["x"], ylabel=curves["y"])
        ax.legend()
    figure.savefig(path, dpi=110)
