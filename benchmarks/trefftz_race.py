"""One medium on 8×8 squares, degrees 4 to 20, beside NGSTrefftz's plane-wave discontinuous Galerkin method."""

from __future__ import annotations

import tvem_jax as tv

from .harness import Report, Task, rivals_installed, run_scripts
from .problems import fresh, misfit

K, ANGLE, DEGREES = 14, 0.3, (4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 20)


def our_task(degree: int, device: str | None) -> Task:
    mesh, exact = fresh(tv.mesh.rectangle(8, 8)), tv.exact.plane_wave(K, ANGLE)
    return Task(lambda: tv.solve(tv.Problem(mesh(), K, tv.Impedance(exact)), degree, device=device), misfit(exact))


def rival_task(degree: int) -> Task:
    from .rivals import plane_wave_dg

    return Task(plane_wave_dg(K, ANGLE, degree), misfit(tv.exact.plane_wave(K, ANGLE)))


def run(report: Report) -> None:
    if not rivals_installed():
        return
    ours = [report.measure(f"tvem-jax, degree {degree}", our_task, degree, report.device) for degree in DEGREES]
    theirs = [report.measure(f"NGSTrefftz, degree {degree}", rival_task, degree, rival=True) for degree in DEGREES]
    gains = [
        row["warm"] / min(own["warm"] for own in ours if own["error"] <= row["error"])
        for row in theirs
        if row["error"] < 1
    ]
    report.ratio("the least gain over NGSTrefftz at any error that it reaches", min(gains), least=1)
    report.ratio("the least error of NGSTrefftz", min(row["error"] for row in theirs))
    report.ratio("the least error of ours", min(row["error"] for row in ours))
    lines = {
        name: [[row[key] for row in rows] for key in ("warm", "error")]
        for name, rows in (("tvem-jax", ours), ("NGSTrefftz", theirs))
    }
    report.curves = {"x": "seconds, warm", "y": "relative error", "lines": lines}


if __name__ == "__main__":
    run_scripts([run])
