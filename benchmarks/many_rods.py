"""Rods by the hundred, and the crystal beside its multiple-scattering series, which is the limit to aim at."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from . import device_ours
from .device_shapes import DEVICES, Device, Ellipse, Medium, Outcome, circle, crystal
from .harness import Report, Task, run_scripts
from .multipoles import Rods, total_field

TOL = 1e-6
GRIDS = {100: (10, 10), 1000: (40, 25)}
_CHECKED = 100  # rods, up to which the series fits in memory and gives the true error


def random_rods(count: int) -> Device:
    """The crystal, with radii from 0.1 to 0.3 of the spacing."""
    columns, rows = GRIDS[count]
    device = crystal(columns, rows, math.hypot(columns, rows) / 2 + 0.5)
    (medium,) = device.media
    radii = np.random.default_rng(0).uniform(0.1, 0.3, count)
    shapes = tuple(circle(radius, rod.center) for radius, rod in zip(radii, medium.shapes, strict=True))
    return replace(device, media=(Medium(medium.index, shapes),))


def random_ellipses() -> Device:
    """The crystal, with ellipses of all sizes and tilts in place of its rods."""
    device, rng = DEVICES["crystal"], np.random.default_rng(0)
    (medium,) = device.media
    shapes = tuple(Ellipse(rod.center, *rng.uniform((0.2, 0.1, 0), (0.3, 0.2, np.pi))) for rod in medium.shapes)
    return replace(device, media=(Medium(medium.index, shapes),))


def _series(device: Device, top: int) -> np.ndarray:
    (medium,) = device.media
    centers, radii = (np.array([getattr(rod, name) for rod in medium.shapes]) for name in ("center", "a"))
    return total_field(Rods(centers, radii, device.k, device.k * medium.index), device.points() @ [1, 1j], top)


def _error(device: Device, values: np.ndarray) -> float:
    if len(device.media[0].shapes) > _CHECKED:
        return math.nan
    expected = _series(device, 14)
    return float(np.linalg.norm(values - expected) / np.linalg.norm(expected))


def our_task(rods: int | None, tol: float, hardware: str | None) -> Task:
    """Without a number of rods, the crystal."""
    device = random_rods(rods) if rods else DEVICES["crystal"]
    work = partial(device_ours.solve, device, device.points(), tol=tol, hardware=hardware)
    return Task(work, lambda outcome: _error(device, outcome.values))


def ellipses_task(tol: float, hardware: str | None) -> Task:
    device = random_ellipses()
    work = partial(device_ours.solve, device, device.points(), hardware=hardware)

    def error(outcome: Outcome) -> float:
        expected = work(tol=tol / 1000).values
        return float(np.linalg.norm(outcome.values - expected) / np.linalg.norm(expected))

    return Task(partial(work, tol=tol), error)


def series_task(top: int) -> Task:
    return Task(partial(_series, DEVICES["crystal"], top), partial(_error, DEVICES["crystal"]))


def run(report: Report) -> None:
    few, many = (
        report.measure(f"{count} random rods", our_task, count, TOL, report.device, repeats=1) for count in GRIDS
    )
    ours = report.measure("the crystal, to 1e-7", our_task, None, 1e-7, report.device)
    series = report.best("its series, to 1e-7", series_task, [[(top,) for top in range(2, 12)]], 1e-7)
    ellipses = report.measure("49 random ellipses, to 1e-7", ellipses_task, 1e-7, report.device, repeats=1)
    report.ratio("the ellipses over the crystal: time", ellipses["warm"] / ours["warm"])
    report.ratio("1000 rods over 100: time", many["warm"] / few["warm"])
    report.ratio("1000 rods over 100: peak memory", many["peak MB"] / few["peak MB"])
    report.ratio("the crystal: ours over the multiple-scattering series", ours["warm"] / series["warm"])


if __name__ == "__main__":
    run_scripts([run])
