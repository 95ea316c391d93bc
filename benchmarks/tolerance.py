"""What `tol` costs beside the best fixed degree; and a penetrable square beside NGSolve."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np

import tvem_jax as tv

from .harness import Report, Task, isolated, rivals_installed, run_scripts
from .problems import ANGLE, POINTS, case_1, fresh, misfit, two_media

SQUARE = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]
NEAR_SQUARE = POINTS[np.hypot(*POINTS.T) < 0.8]
SQUARE_K = 8


def smooth_task(name: str, options: dict[str, Any]) -> Task:
    if name == "disc":
        mesh = fresh(tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"disc": tv.Circle((0, 0), 1)}, size=0.4))
        return Task(
            lambda: tv.solve(scatterer(mesh(), "disc", 12), **options), misfit(tv.exact.penetrable_disc(12, 18))
        )
    k1, cells = {"case 1": (14, 64), "case 1, k1 = 56": (56, 256)}[name]
    mesh = fresh(two_media("voronoi", cells))
    return Task(lambda: tv.solve(case_1(mesh(), k1), **options), misfit(tv.exact.interface(k1, k1 / 2, ANGLE)))


def scatterer(mesh: tv.Mesh, region: str, k: float) -> tv.Problem:
    return tv.Problem(mesh, {"background": k, region: 1.5 * k}, tv.Radiating(), incident=tv.PlaneWave(0))


@cache
def square_mesh(levels: int, size: float = 0.5) -> tv.Mesh:
    return tv.mesh.from_shapes(tv.Circle((0, 0), 1.1), {"square": SQUARE}, size=size, corner_levels=levels)


def square_truth() -> list[complex]:
    return tv.solve(scatterer(square_mesh(10), "square", SQUARE_K), 30).scattered(NEAR_SQUARE).tolist()


def square_task(truth: np.ndarray, levels: int, size: float, options: dict[str, Any]) -> Task:
    mesh, error = fresh(square_mesh(levels, size)), misfit(lambda _: truth, NEAR_SQUARE)
    return Task(lambda: tv.solve(scatterer(mesh(), "square", SQUARE_K), **options), lambda u: error(u.scattered))


def rival_square_task(truth: np.ndarray, size: float, levels: int, layer: float, order: int) -> Task:
    from .rivals import scattering

    return Task(scattering("square", SQUARE_K, 1.5, size, order, layer, levels), misfit(lambda _: truth, NEAR_SQUARE))


def run(report: Report) -> None:
    device = {"device": report.device}
    for name in ("case 1", "case 1, k1 = 56", "disc"):
        for tol in (1e-4, 1e-10):
            fixed = report.best(
                f"{name}, best degree for {tol:g}",
                smooth_task,
                [[(name, device | {"degree": q}) for q in range(4, 40)]],
                tol,
            )
            adaptive = report.measure(f"{name}, tol={tol:g}", smooth_task, name, device | {"tol": tol})
            report.rematch(fixed, adaptive, rounds=1)
            report.ratio(
                f"{name}, to {tol:g}: tol over the best fixed degree", adaptive["warm"] / fixed["warm"], most=3
            )
    if not rivals_installed():
        return
    truth = np.array(isolated(square_truth))
    ladders = [
        [(size, levels, layer, order) for order in range(5, 14)]
        for size in (0.25, 0.4, 0.6)
        for levels in (0, 1, 2)
        for layer in (0.5, 0.9)
    ]
    rival = report.best("square, NGSolve", partial(rival_square_task, truth), ladders, 1e-6, rival=True)
    ladders = [
        [(levels, size, device | {"degree": q}) for q in range(8, 25, 2)] for levels in (2, 3, 4) for size in (0.4, 0.6)
    ]
    fixed = report.best("square, best grading and degree", partial(square_task, truth), ladders, 1e-6)
    adaptive = report.measure("square, tol=1e-06", partial(square_task, truth), 0, 0.5, device | {"tol": 1e-6})
    report.rematch(rival, fixed, adaptive, rounds=1)
    report.ratio("penetrable square, to 1e-6: NGSolve over our best grading and degree", rival["warm"] / fixed["warm"])
    report.ratio("penetrable square, to 1e-6: NGSolve over tol from a coarse mesh", rival["warm"] / adaptive["warm"])


if __name__ == "__main__":
    run_scripts([run])
