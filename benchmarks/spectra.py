"""The spectrum of a disc of index 2, beside a plain sweep and beside NGSolve under the same adaptive fit."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

import tvem_jax as tv

from .harness import Report, Task, rivals_installed, run_scripts

INDEX, BAND, TOL, COUNT = 2, (2, 8), 1e-7, 2000
ANGLES = np.array([0, 1, 2, np.pi])
_RIVAL_ORDERS = {0.4: (11, 12), 0.5: (12, 13), 0.8: (16, 17)}  # by the size of the triangles
_RIVAL_MODES = 16


class Outcome(NamedTuple):
    far: np.ndarray
    n_solves: int


@cache
def _series(count: int) -> np.ndarray:
    return np.array([tv.exact.penetrable_disc(k, INDEX * k).far_field(ANGLES) for k in np.linspace(*BAND, count)])


def _error(outcome: Outcome) -> float:
    return float(np.abs(outcome.far - _series(len(outcome.far))).max())


def _measure(u: tv.Solution) -> dict[str, Any]:
    return {"far": u.far_field(ANGLES)}


def our_task(adaptive: bool, count: int, hardware: str | None) -> Task:
    def work() -> Outcome:
        mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"disc": tv.Circle((0, 0), 1)})
        wave_numbers, options = np.linspace(*BAND, count), {"tol": TOL, "progress": False, "device": hardware}

        def build(k: float) -> tv.Problem:
            return tv.Problem(mesh, {"background": k, "disc": INDEX * k}, tv.Radiating(), incident=tv.PlaneWave(0))

        if not adaptive:
            return Outcome(tv.sweep(build, {"k": wave_numbers}, _measure, **options).far.values, count)
        response = tv.spectrum(build, BAND, _measure, **options)
        return Outcome(response(wave_numbers).far.values, response.n_solves)

    return Task(work, _error)


def ngsolve_task(count: int, size: float, order: int, threads: bool) -> Task:
    from tvem_jax._studies.spectra.charts import charts_of
    from tvem_jax._studies.spectra.search import fit_band

    from .spectrum_rival import far_fields

    def work() -> Outcome:
        fit = fit_band(far_fields(INDEX, ANGLES, size, order, _RIVAL_MODES, threads), charts_of(BAND, ()), TOL)
        return Outcome(fit(np.linspace(*BAND, count))["far"], fit.n_solves)

    return Task(work, _error)


def run(report: Report, count: int = COUNT) -> None:
    what = f"{count} far fields of a disc, to {TOL:g}"
    ours = report.measure("tv.spectrum", our_task, True, count, report.device)
    sweep = report.measure("tv.sweep", our_task, False, count, report.device, repeats=1)
    report.ratio(f"{what}: solves of the spectrum", our_task(True, count, report.device).work().n_solves, most=120)
    report.ratio(f"{what}: the spectrum's error over that", ours["error"] / TOL, most=1)
    report.ratio(f"{what}: the sweep over the spectrum", sweep["warm"] / ours["warm"], least=20)
    if rivals_installed(("ngsolve",)):
        ladders = [
            [(count, size, order, threads) for order in orders]
            for size, orders in _RIVAL_ORDERS.items()
            for threads in (False, True)
        ]
        rival = report.best("NGSolve under the same fit", ngsolve_task, ladders, TOL, rival=True)
        report.ratio(f"{what}: NGSolve under the same fit over ours", rival["warm"] / ours["warm"])


if __name__ == "__main__":
    run_scripts([run], lambda parser: parser.add_argument("--count", type=int, default=COUNT, help="of wave numbers"))
