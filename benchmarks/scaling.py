"""1,000 to 64,000 Voronoi cells at a fixed k·h and degree 5."""

from __future__ import annotations

import numpy as np

from .harness import Report, run_scripts
from .problems import interface_task

CELLS = np.array([1000, 4000, 16000, 64000])


def run(report: Report) -> None:
    def row(cells: int) -> dict:
        return report.measure(
            f"{cells} cells", interface_task, "voronoi", cells, cells**0.5, 5, {"device": report.device}, repeats=2
        )

    idle, rows = row(200)["peak MB"], [row(cells) for cells in CELLS.tolist()]
    matrices = [own["stages"]["matrices"] for own in rows]
    solve = [own["stages"]["factorization"] + own["stages"]["solve"] for own in rows]
    memory = np.array([own["peak MB"] for own in rows]) - idle
    # A fit over four sizes cannot tell an exponent from 1 more finely than by about 0.1.
    report.ratio(
        "exponent of the matrices' time in the cells", np.polyfit(np.log(CELLS), np.log(matrices), 1)[0], most=1.1
    )
    report.ratio("exponent of the linear solve's time", np.polyfit(np.log(CELLS), np.log(solve), 1)[0], most=1.5)
    per_cell = memory / (CELLS * np.log(CELLS))
    report.ratio(
        "memory above that of 200 cells, over N log N: at 64,000 over at 4,000", per_cell[-1] / per_cell[1], most=1
    )
    report.curves = {
        "x": "cells",
        "y": "seconds",
        "lines": {"matrices": (CELLS, matrices), "linear solve": (CELLS, solve)},
    }


if __name__ == "__main__":
    run_scripts([run])
