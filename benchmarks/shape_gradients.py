"""A gradient in 100 shape parameters beside one solve, both from the shapes on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import tvem_jax as tv

from .harness import Report, Task, run_scripts

TOL, COUNT = 1e-6, 100
_ANGLES = np.array([0.3, 2.0])
_STEP, _FINE = 1e-4, 1e-9  # of the differences that check the gradient, and their solves' tolerance


def outline(p: np.ndarray) -> tv.Problem:
    """A sound-soft obstacle, whose radius is a Fourier series."""
    orders = np.arange(1, COUNT // 2 + 1)

    def curve(t: np.ndarray) -> np.ndarray:
        turns = np.exp(1j * t)
        return (1 + (turns[:, None] ** orders @ (p[::2] + 1j * p[1::2])).real) * turns

    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.8), holes={"obstacle": tv.Curve(curve)})
    return tv.Problem(mesh, 8, {"outer": tv.Radiating(), "obstacle": tv.Dirichlet()}, incident=tv.PlaneWave(0))


def rods(p: np.ndarray) -> tv.Problem:
    """Fifty glass rods, each of which may move."""
    lattice = np.array([(x - 4.5, y - 2) for x in range(10) for y in range(5)])
    discs = [tv.Circle(centre, 0.2) for centre in lattice + p.reshape(-1, 2)]
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 5.8), {"rods": discs})
    permittivity = {"background": 1, "rods": 4}
    return tv.Problem.optical(mesh, 3, permittivity, tv.Radiating(), polarization="Hz", incident=tv.PlaneWave(0))


def pillars(p: np.ndarray) -> tv.Problem:
    """Twenty-five pillars, each with four sides of its own."""
    boxes = np.array([(0.7 * x - 1.55, 0.7 * y - 1.55, 0.7 * x - 1.25, 0.7 * y - 1.25) for x, y in np.ndindex(5, 5)])
    mesh = tv.mesh.from_shapes(
        tv.Circle((0, 0), 2.6), {"pillars": [tv.Rectangle(*box) for box in boxes + p.reshape(-1, 4)]}
    )
    permittivity = {"background": 1, "pillars": 4}
    return tv.Problem.optical(mesh, 2, permittivity, tv.Radiating(), polarization="Hz", incident=tv.PlaneWave(0))


class Design(NamedTuple):
    build: Callable[[np.ndarray], tv.Problem]
    sizes: np.ndarray  # of the random parameters


DESIGNS = {
    "an outline of 100 Fourier terms": Design(outline, 0.1 * 0.5 ** (np.arange(COUNT) // 2)),
    "50 rods": Design(rods, np.full(COUNT, 0.05)),
    "25 pillars": Design(pillars, np.full(COUNT, 0.03)),
}


def _start(name: str) -> np.ndarray:
    return DESIGNS[name].sizes * np.random.default_rng(0).uniform(-1, 1, COUNT)


def _power(name: str, p: np.ndarray, **options: Any) -> float:
    return float(np.sum(np.abs(tv.solve(DESIGNS[name].build(p), **options).far_field(_ANGLES)) ** 2))


def solve_task(name: str, hardware: str | None) -> Task:
    p = _start(name)
    return Task(
        lambda: _power(name, p, tol=TOL, device=hardware), lambda power: abs(power / _power(name, p, tol=_FINE) - 1)
    )


def gradient_task(name: str, hardware: str | None) -> Task:
    import jax

    jax.config.update("jax_enable_x64", True)
    p, far = _start(name), tv.differentiable(DESIGNS[name].build, far_field=_ANGLES, tol=TOL, device=hardware)
    gradient = jax.jit(jax.grad(lambda own: (abs(far({"p": own})) ** 2).sum()))

    def error(found: np.ndarray) -> float:
        direction = np.sign(found) * DESIGNS[name].sizes / DESIGNS[name].sizes.max()
        ahead, behind = (_power(name, p + step * direction, tol=_FINE) for step in (_STEP, -_STEP))
        return abs(found @ direction * 2 * _STEP / (ahead - behind) - 1)

    return Task(lambda: np.array(gradient(p)), error)


def run(report: Report) -> None:
    for name in DESIGNS:
        solve = report.measure(f"{name}: a solve", solve_task, name, report.device, repeats=2)
        gradient = report.measure(f"{name}: a gradient", gradient_task, name, report.device, repeats=2)
        report.rematch(solve, gradient, rounds=2)
        report.ratio(f"{name}: a gradient over a solve", gradient["warm"] / solve["warm"], most=3)


if __name__ == "__main__":
    run_scripts([run])
