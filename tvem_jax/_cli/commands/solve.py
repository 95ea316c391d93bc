"""`tvem solve`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._cli.figures import figure_file
from tvem_jax._problem.problem import model_of
from tvem_jax._results.export.tables import probe_columns, write_table
from tvem_jax._results.plots import MOST_PERIODS
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._results.solution import Solution
from tvem_jax._support.errors import InputError

from .common import options_of, prepare, report
from .matrices import ports_within, write_matrices
from .ports import order_columns


def run(arguments: argparse.Namespace) -> int:
    case = Case.read(arguments.case)
    with blaming(case.path):
        options, outputs = options_of(case, arguments), case.outputs(arguments.output)
        problem, truth = case.problem()
        prepare(outputs, problem, ["probes.csv", "far_field.csv", "orders.csv", "scattering_matrix.csv"])
        if outputs.picture and outputs.periods > MOST_PERIODS:
            raise InputError(f"output.periods is {outputs.periods:,}, and the limit is {MOST_PERIODS}.")
        from tvem_jax._studies.solve import solve

        solution = solve(problem, **options)
        report("cells", solution.mesh.n_cells)
        report("degrees", f"{solution.degrees.min()} to {solution.degrees.max()}, {solution.basis} waves")
        report("unknowns", solution.n_dofs)
        report("estimated error", f"{solution.estimate:.1e}")
        if model_of(problem).absorbing:
            report("note", ABSORBING_CAVEAT)
        if truth is not None:
            report("error", "{:.1e} in L2, {:.1e} in H1".format(*solution.error(truth)))
        report("seconds", ", ".join(f"{stage} {spent:.3f}" for stage, spent in solution.timings.items() if spent))
        for path in _written(solution, outputs):
            report("wrote", path)
        if outputs.cross_sections:
            for name, value in solution.cross_sections()._asdict().items():
                report(name, f"{value:.12g}")
        for name in outputs.flux:
            report("flux", f"{solution.flux(name):.12g} through {name}")
        for side in outputs.orders:
            orders = solution.orders(side)
            quantity = "power" if orders.efficiency.isnull().any() else "efficiency"
            for order, value in zip(orders.order.values, orders[quantity].values, strict=True):
                report(quantity, f"{value:.12g} of order {order} through {side}")
        if outputs.scattering_matrix:
            from tvem_jax._studies.scattering import scattering_matrix
            from tvem_jax._studies.sweeps.matrices import padded

            ports = ports_within(case, {})
            matrix = padded(ports.labels, scattering_matrix(problem, **options))["S"]
            for path in write_matrices(case, outputs.folder, {}, ports, matrix):
                report("wrote", path)
    return 0


def _written(solution: Solution, outputs: Outputs) -> Iterator[Path]:
    """The solution comes first, so that a failure further on does not lose it."""
    folder = outputs.folder
    if outputs.solution:
        solution.save(path := folder / "solution.npz")
        yield path
    if (probes := outputs.probes) is not None:
        names = {"name": probes.names} if probes.names else {}
        columns = probe_columns(probes.points @ [1, 1j], solution(probes.points))
        write_table(path := folder / "probes.csv", {**names, **columns})
        yield path
    if outputs.angles is not None:
        solution.to_csv(path := folder / "far_field.csv", angles=outputs.angles)
        yield path
    if outputs.orders:
        write_table(path := folder / "orders.csv", order_columns(solution, outputs.orders))
        yield path
    if outputs.vtu:
        solution.to_vtu(path := folder / "field.vtu")
        yield path
    if outputs.picture:
        with figure_file(path := folder / "field.png", (11, 4.6)) as figure:
            for ax, what in zip(figure.subplots(1, 2), ("real", "abs"), strict=True):
                solution.plot(what, periods=outputs.periods, ax=ax)
        yield path
    if outputs.picture and outputs.angles is not None:
        with figure_file(path := folder / "far_field.png", (5.5, 5.5)) as figure:
            solution.plot("far_field", ax=figure.add_subplot(projection="polar"))
        yield path
