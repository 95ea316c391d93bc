"""`tvem sweep`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import write_table
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._results.solution import Solution
from tvem_jax._studies.sweeps.results import DONE, check_room

from .columns import point_columns
from .common import connect, options_of, prepare, report
from .matrices import BYTES_PER_ENTRY, Ports, ports_within, write_matrices
from .ports import OF_ORDERS, draw_efficiencies, measure_orders, orders_within

if TYPE_CHECKING:
    import xarray


def run(arguments: argparse.Namespace) -> int:
    case = Case.read(arguments.case)
    with blaming(case.path), ExitStack() as stack:
        options, outputs, axes = options_of(case, arguments), case.outputs(arguments.output), case.axes()
        if "degree" in axes:
            options = {name: value for name, value in options.items() if name not in ("degree", "tol")}
        prepare(outputs, problem := case.problem()[0], ["sweep.csv", "scattering_matrix.csv"])
        orders = orders_within(case, axes) if outputs.orders else range(0)
        ports = ports_within(case, axes) if outputs.scattering_matrix else None
        _check_room(axes, outputs, orders, ports)
        from tvem_jax._studies.sweeps.matrices import MatrixWorker, padded
        from tvem_jax._studies.sweeps.sweep import sweep, sweep_by

        client = stack.enter_context(connect(arguments.scheduler)) if arguments.scheduler else None
        # A region's name may hold a slash, which that of an axis may not.
        paths = {path.replace("/", "_").replace("\\", "_"): path for path in axes}
        store, named = outputs.folder / "sweep.zarr", dict(zip(paths, axes.values(), strict=True))
        build, measure = partial(_build, case, paths), partial(_measure, outputs, orders)
        results = sweep(build, named, measure, store=store, client=client, **options)
        complete = _report_points("points", results)
        if model_of(problem).absorbing:
            report("note", ABSORBING_CAVEAT)
        for path in (store, *_written(results, list(named), outputs, orders)):
            report("wrote", path)
        if ports is not None:
            store, measure = outputs.folder / "sweep-matrices.zarr", partial(padded, ports.labels)
            results = sweep_by(MatrixWorker, build, named, measure, store=store, client=client, **options)
            complete &= _report_points("matrices", results)
            report("wrote", store)
            for path in write_matrices(case, outputs.folder, axes, ports, results.S.values) if "S" in results else ():
                report("wrote", path)
    return 0 if complete else 1


def _check_room(axes: dict[str, list[float]], outputs: Outputs, orders: range, ports: Ports | None) -> None:
    """Before anything is solved. The table's moduli take half as much again as the complex values."""
    values = outputs.n_values + len(OF_ORDERS) * len(orders) * len(outputs.orders)
    each = 24 * values + (0 if ports is None else BYTES_PER_ENTRY * ports.signs.size)
    check_room(math.prod(map(len, axes.values())), each)


def _report_points(label: str, results: xarray.Dataset) -> bool:
    """Returns whether all are done."""
    done = int((results.status == DONE).sum())
    report(label, f"{done} of {results.status.size} done")
    return done == results.status.size


def _written(results: xarray.Dataset, axes: list[str], outputs: Outputs, orders: range) -> Iterator[Path]:
    columns = point_columns(results, axes, outputs, orders) | {"message": results.message.values.ravel()}
    write_table(table := outputs.folder / "sweep.csv", columns)
    yield table
    if outputs.orders and outputs.picture and len(axes) == 1 and (results.status == DONE).any():
        draw_efficiencies(picture := outputs.folder / "orders.png", results, outputs.orders, orders)
        yield picture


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
