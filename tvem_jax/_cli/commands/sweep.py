"""`tvem sweep`."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from functools import partial
from typing import Any

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import write_table
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._results.solution import Solution

from .columns import point_columns
from .common import connect, options_of, prepare, report
from .ports import draw_efficiencies, measure_orders, orders_within, write_matrices


def run(arguments: argparse.Namespace) -> int:
    case = Case.read(arguments.case)
    with blaming(case.path), ExitStack() as stack:
        options, outputs, axes = options_of(case, arguments), case.outputs(arguments.output), case.axes()
        if "degree" in axes:
            options = {name: value for name, value in options.items() if name not in ("degree", "tol")}
        prepare(outputs, problem := case.problem()[0], ["sweep.csv", "scattering_matrix.csv"])
        from tvem_jax._studies.sweeps.results import DONE
        from tvem_jax._studies.sweeps.sweep import sweep

        orders = orders_within(case, axes) if outputs.orders else range(0)
        client = stack.enter_context(connect(arguments.scheduler)) if arguments.scheduler else None
        # A region's name may hold a slash, which that of an axis may not.
        paths = {path.replace("/", "_").replace("\\", "_"): path for path in axes}
        store, named = outputs.folder / "sweep.zarr", dict(zip(paths, axes.values(), strict=True))
        build, measure = partial(_build, case, paths), partial(_measure, outputs, orders)
        results = sweep(build, named, measure, store=store, client=client, **options)
    columns = point_columns(results, list(named), outputs, orders) | {"message": results.message.values.ravel()}
    write_table(table := outputs.folder / "sweep.csv", columns)
    done = int((results.status == DONE).sum())
    report("points", f"{done} of {results.status.size} done")
    if model_of(problem).absorbing:
        report("note", ABSORBING_CAVEAT)
    report("wrote", store)
    report("wrote", table)
    if outputs.orders and outputs.picture and len(named) == 1 and done:
        draw_efficiencies(picture := outputs.folder / "orders.png", results, outputs.orders, orders)
        report("wrote", picture)
    with blaming(case.path):
        for path in write_matrices(case, outputs.folder, options, axes) if outputs.scattering_matrix else ():
            report("wrote", path)
    return 0 if done == results.status.size else 1


def _build(case: Case, paths: dict[str, str], /, **point: float) -> Problem:
    return case.problem({paths[name]: value for name, value in point.items()})[0]


def _measure(outputs: Outputs, orders: range, solution: Solution) -> dict[str, Any]:
    values: dict[str, Any] = {"unknowns": solution.n_dofs, "estimate": solution.estimate}
    if outputs.probes is not None:
        values["probes"] = solution(outputs.probes.points)
    if outputs.angles is not None:
        values["far_field"] = solution.far_field(outputs.angles)
    if outputs.cross_sections:
        values |= solution.cross_sections()._asdict()
    if outputs.flux:
        values["flux"] = [solution.flux(name) for name in outputs.flux]
    return values | (measure_orders(solution, outputs.orders, orders) if outputs.orders else {})
