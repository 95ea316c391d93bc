"""`tvem sweep`."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import complex_columns, write_table
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._results.solution import Solution
from tvem_jax._support.errors import InputError

from .common import options_of, prepare, report
from .ports import OF_ORDERS, draw_efficiencies, measure_orders, orders_within, propagating, write_matrices

if TYPE_CHECKING:
    import xarray

_MAX_COLUMNS = 1000  # of one quantity in the CSV file; the store has them all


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
        client = stack.enter_context(_connect(arguments.scheduler)) if arguments.scheduler else None
        # A region's name may hold a slash, which that of an axis may not.
        paths = {path.replace("/", "_").replace("\\", "_"): path for path in axes}
        store, named = outputs.folder / "sweep.zarr", dict(zip(paths, axes.values(), strict=True))
        build, measure = partial(_build, case, paths), partial(_measure, outputs, orders)
        results = sweep(build, named, measure, store=store, client=client, **options)
    write_table(table := outputs.folder / "sweep.csv", _columns(results, list(named), outputs, orders))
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


def _connect(address: str) -> Any:
    from tvem_jax._studies.sweeps.cluster import distributed

    client_type = distributed().Client
    try:
        return client_type(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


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


def _columns(results: xarray.Dataset, axes: list[str], outputs: Outputs, orders: range) -> dict[str, Any]:
    """One row for each point."""
    grids = np.meshgrid(*(results[name].values for name in axes), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    labels = {"flux": outputs.flux, "probes": outputs.probes.names if outputs.probes else None}
    for name, variable in results.data_vars.items():
        table, own = variable.values.reshape(results.status.size, -1), labels.get(str(name)) or []
        if name in OF_ORDERS:
            seen = propagating(results, outputs.orders, orders)
            table, own = table[:, list(seen)], list(seen.values())
        for index, column in enumerate(table.T if table.shape[1] <= _MAX_COLUMNS else ()):
            label = own[index] if len(set(own)) == table.shape[1] else index
            title = str(name) if variable.ndim == len(axes) else f"{name} {label}"
            columns |= complex_columns(column, f"{title} ") if np.iscomplexobj(column) else {title: column}
    return columns | {"message": results.message.values.ravel()}
