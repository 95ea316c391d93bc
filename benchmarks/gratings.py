"""Lamellar gratings, from their shapes to an efficiency, beside a Fourier modal code and NGSolve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .grating_shapes import GRATINGS, Grating
from .harness import RIVAL_ENVIRONMENT, Report, Task, Truth, isolated, rivals_installed, run_scripts

WAVELENGTHS = np.linspace(0.8, 1.3, 200)
_MARGIN = 0.5  # of air and of substrate, in the cell
# The Fourier code's error falls slowly for a metal, and its work grows like the cube of the orders.
_ORDERS = {
    ("metal", 1e-4): range(701, 852, 50),
    ("dielectric", 1e-4): range(41, 82, 4),
    ("dielectric", 1e-7): range(421, 542, 20),
}
_SAMPLED, _SAMPLED_ORDERS = 40, 401  # it gets every 40th wavelength of the spectrum


def _cases(name: str) -> list[Grating]:
    if name == "spectrum":
        return [replace(GRATINGS["metal"], wavelength=wavelength) for wavelength in WAVELENGTHS]
    return [GRATINGS[name]]


def ours(gratings: Sequence[Grating], tol: float, hardware: str | None) -> np.ndarray:
    import tvem_jax as tv

    g, edge = gratings[0], (gratings[0].period - gratings[0].width) / 2
    shapes = {
        "substrate": tv.Rectangle(0, -_MARGIN, g.period, 0),
        "ridge": tv.Rectangle(edge, 0, edge + g.width, g.depth),
    }
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -_MARGIN, g.period, g.depth + _MARGIN), shapes)
    sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}
    permittivity = {"background": 1, "substrate": g.substrate**2, "ridge": g.ridge**2}

    def build(wavelength: float) -> tv.Problem:
        wave = tv.PlaneWave(g.angle - np.pi / 2)
        return tv.Problem.optical(mesh, wavelength, permittivity, sides, polarization=g.polarization, incident=wave)

    def measure(u: tv.Solution) -> dict[str, Any]:
        return {"efficiency": u.orders(g.side).efficiency.sel(order=g.order).values}

    if len(gratings) == 1:
        return measure(tv.solve(build(g.wavelength), tol=tol, device=hardware))["efficiency"]
    axes = {"wavelength": [grating.wavelength for grating in gratings]}
    return tv.sweep(build, axes, measure, progress=False, tol=tol, device=hardware).efficiency.values


def _truth(name: str) -> list[float]:
    """From NGSolve, far finer than any setting that is timed."""
    from .grating_ngsolve import REFERENCES, efficiencies

    return efficiencies(_cases(name), REFERENCES[name]).tolist()


def _error(truth: list[float], values: np.ndarray) -> float:
    return float(np.abs(values - truth).max())


def our_task(name: str, truth: Truth, tol: float, hardware: str | None) -> Task:
    return Task(partial(ours, _cases(name), tol, hardware), partial(_error, truth))


def ngsolve_task(name: str, truth: Truth, settings: Any) -> Task:
    from .grating_ngsolve import efficiencies

    return Task(partial(efficiencies, _cases(name), settings), partial(_error, truth))


def fourier_task(name: str, truth: Truth, orders: int, step: int = 1) -> Task:
    from .grating_fourier import efficiencies

    return Task(partial(efficiencies, _cases(name)[::step], orders), partial(_error, truth[::step]))


def run(report: Report) -> None:
    if not rivals_installed(("ngsolve", "meent")):
        return
    from .grating_ngsolve import LADDERS

    truths = {name: Truth(isolated(_truth, name, environment=RIVAL_ENVIRONMENT)) for name in (*GRATINGS, "spectrum")}
    for (name, goal), ladders in LADDERS.items():
        case, what = (name, truths[name]), f"{name}, to {goal:g}"
        settings = [[(*case, own) for own in ladder] for ladder in ladders]
        ngsolve = report.best(f"NGSolve, {what}", ngsolve_task, settings, goal, rival=True)
        if name == "spectrum":
            own = report.measure(f"tvem-jax, {what}", our_task, *case, goal, report.device, repeats=0)
            few = report.measure("meent, five of its points", fourier_task, *case, _SAMPLED_ORDERS, _SAMPLED, repeats=0)
            report.ratio(f"{what}: meent, which misses it, over ours", _SAMPLED * few["warm"] / own["warm"])
            report.ratio(f"{what}: NGSolve over ours", ngsolve["warm"] / own["warm"])
            continue
        own = report.measure(f"tvem-jax, {what}", our_task, *case, goal, report.device)
        # An efficiency is far more accurate than the field, so a looser tol does for those who know the answer.
        tolerances = [(*case, 10.0**-digits, report.device) for digits in range(1, 8)]
        loosest = report.best(f"tvem-jax, {what}, loosest tol", our_task, [tolerances], goal)
        report.ratio(
            f"{what}: NGSolve over ours",
            ngsolve["warm"] / own["warm"],
            least=5 if (name, goal) == ("metal", 1e-7) else None,
        )
        report.ratio(f"{what}: NGSolve over ours at the loosest tol", ngsolve["warm"] / loosest["warm"])
        if (name, goal) in _ORDERS:
            fourier = report.best(f"meent, {what}", fourier_task, [[(*case, own) for own in _ORDERS[name, goal]]], goal)
            report.ratio(
                f"{what}: meent over ours", fourier["warm"] / own["warm"], least=10 if name == "metal" else None
            )


if __name__ == "__main__":
    run_scripts([run])
