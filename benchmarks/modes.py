"""Twenty eigenvalues of the L-shape to 1e-10, from its outline, beside NGSolve with a shifted eigensolver."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .harness import RIVAL_ENVIRONMENT, Report, Task, Truth, isolated, rivals_installed, run_scripts

OUTLINE = np.array([(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)], float)
BANDS = {"the first 20": (0, 10.3), "the 991st to the 1010th": (65.94, 66.3)}
COUNT, GOAL = 20, 1e-10
# NGSolve's element sizes with the lowest order to try, its levels toward the corner, and a reference that is far finer.
_SIZES = {"the first 20": {2: 13, 1: 12, 0.5: 9}, "the 991st to the 1010th": {0.25: 19, 0.2: 16, 0.15: 13, 0.12: 11}}
_LEVELS = {"the first 20": (10, 11), "the 991st to the 1010th": (5, 6)}
_TAPERS = 0.7, 1.4
_REFERENCES = {"the first 20": (0.5, 16, 14), "the 991st to the 1010th": (0.12, 16, 11)}


def ours(band: tuple[float, float], hardware: str | None) -> np.ndarray:
    import tvem_jax as tv

    problem = tv.Problem(tv.mesh.from_shapes(OUTLINE), 1, tv.Dirichlet())
    return tv.modes(problem, band, tol=GOAL, device=hardware).values


def theirs(band: tuple[float, float], settings: tuple[Any, ...]) -> np.ndarray:
    from .mode_rival import Settings, wave_numbers

    return wave_numbers(OUTLINE, band, COUNT, Settings(*settings))


def _error(truth: Truth, values: np.ndarray) -> float:
    return float(np.abs(values / truth - 1).max()) if len(values) == len(truth) else np.inf


def our_task(name: str, truth: Truth, hardware: str | None) -> Task:
    return Task(partial(ours, BANDS[name], hardware), partial(_error, truth))


def ngsolve_task(name: str, truth: Truth, settings: tuple[Any, ...]) -> Task:
    return Task(partial(theirs, BANDS[name], settings), partial(_error, truth))


def run(report: Report) -> None:
    if not rivals_installed(("ngsolve",)):
        return
    for (name, band), target in zip(BANDS.items(), (None, 5), strict=True):
        truth = Truth(isolated(theirs, band, _REFERENCES[name], environment=RIVAL_ENVIRONMENT).tolist())
        ladders = [
            [(name, truth, (size, order, levels, taper)) for order in range(lowest, lowest + 4)]
            for (size, lowest), levels, taper in product(_SIZES[name].items(), _LEVELS[name], _TAPERS)
        ]
        ngsolve = report.best(f"NGSolve, {name}", ngsolve_task, ladders, GOAL, rival=True)
        own = report.measure(f"tvem-jax, {name}", our_task, name, truth, report.device)
        report.rematch(own, ngsolve, rounds=1)
        report.ratio(f"{name}: NGSolve over ours", ngsolve["warm"] / own["warm"], least=target)
        report.ratio(f"{name}: NGSolve over ours, first call", ngsolve["cold"] / own["cold"])


if __name__ == "__main__":
    run_scripts([run])
