"""A fine triangle mesh as it is, and merged into large polygons: case 1 with k1 = 28, to 1e-8."""

from __future__ import annotations

import tvem_jax as tv

from .harness import Report, Task, run_scripts
from .problems import ANGLE, case_1, fresh, misfit


def task(size: float | None, degree: int, device: str | None) -> Task:
    # Triangles between the centres and the corners of Voronoi cells: about 5,800.
    cells = tv.mesh.voronoi(1000)
    fans = [
        (a, b, len(cells.points) + index)
        for index, cell in enumerate(cells.cells)
        for a, b in zip(cell, [*cell[1:], cell[0]], strict=True)
    ]
    triangles = tv.Mesh([*cells.points, *cells.centers], fans)
    mesh = fresh(triangles.with_regions(water=lambda x: x[:, 1] < 0, air=lambda x: x[:, 1] > 0))
    return Task(
        lambda: tv.solve(case_1(mesh() if size is None else tv.mesh.coarsen(mesh(), size), 28), degree, device=device),
        misfit(tv.exact.interface(28, 14, ANGLE)),
    )


def run(report: Report) -> None:
    fine = report.best("triangles", task, [[(None, degree, report.device) for degree in range(5, 12)]], 1e-8)
    ladders = [[(size, degree, report.device) for degree in range(14, 33, 2)] for size in (0.35, 0.5)]
    merged = report.best("merged, the merging included", task, ladders, 1e-8)
    report.ratio("triangles over merged cells: time, the merging included", fine["warm"] / merged["warm"])
    report.ratio(
        "triangles over merged cells: time of the solve alone", fine["stages"]["total"] / merged["stages"]["total"]
    )
    report.ratio("triangles over merged cells: unknowns", fine["n_dofs"] / merged["n_dofs"])


if __name__ == "__main__":
    run_scripts([run])
