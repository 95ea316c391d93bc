"""`tvem modes`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._cli.cases.modes import Quantity, request_of
from tvem_jax._cli.figures import save_figure
from tvem_jax._problem.problem import model_of
from tvem_jax._results.export.tables import probe_columns, write_table
from tvem_jax._results.result import ABSORBING_CAVEAT

from .bands import run_band_diagram
from .columns import mode_columns
from .common import make_folder, options_of, report

if TYPE_CHECKING:
    from tvem_jax._studies.modes import Modes

_MOST_PRINTED = 50


def run(arguments: argparse.Namespace) -> int:
    case = Case.read(arguments.case)
    with blaming(case.path):
        options, outputs = options_of(case, arguments), case.outputs(arguments.output)
        request = request_of(case.table, problem := case.problem(driven=False)[0])
        if model_of(problem).absorbing:
            report("note", ABSORBING_CAVEAT)
        if request.path is not None:
            run_band_diagram(problem, request, request.path, outputs, options)
            return 0
        make_folder(outputs, ["modes.csv", "mode_probes.csv"])
        from tvem_jax._studies.modes import modes

        found = modes(problem, request.band, depth=request.depth, **options)
        _print(found, request.quantity)
        for path in _written(found, request.quantity, outputs):
            report("wrote", path)
    return 0


def _print(found: Modes, quantity: Quantity) -> None:
    report("modes", f"{len(found)}, down to a depth of {found.depth:.3g}" if found.depth else len(found))
    for index, (value, quality) in enumerate(
        zip(quantity.at(found.values)[:_MOST_PRINTED], found.quality, strict=False)
    ):
        report(
            f"mode {index}",
            f"{quantity.name} {value.real:.10g}" + (f", Q {quality:.6g}" if np.isfinite(quality) else ""),
        )
    if len(found):
        report("estimated error", f"{found.estimates.max():.1e}")


def _written(found: Modes, quantity: Quantity, outputs: Outputs) -> Iterator[Path]:
    write_table(path := outputs.folder / "modes.csv", mode_columns(found, quantity))
    yield path
    for index in range(len(found)):
        if outputs.solution:
            found[index].save(path := outputs.folder / f"mode-{index}.npz")
            yield path
        if outputs.vtu:
            found[index].to_vtu(path := outputs.folder / f"mode-{index}.vtu")
            yield path
    if len(found) and (probes := outputs.probes) is not None:
        values = np.concatenate([mode(probes.points) for mode in found])
        labels = {"mode": np.arange(len(found)).repeat(len(probes.points))}
        names = {"name": probes.names * len(found)} if probes.names else {}
        columns = probe_columns(np.tile(probes.points @ [1, 1j], len(found)), values)
        write_table(path := outputs.folder / "mode_probes.csv", {**labels, **names, **columns})
        yield path
    if len(found) and outputs.picture:
        _draw(path := outputs.folder / "modes.png", found, quantity)
        yield path


def _draw(path: Path, found: Modes, quantity: Quantity) -> None:
    from matplotlib import pyplot

    from tvem_jax._studies.modes.sheet import FIRST, sheet

    figure = sheet(found[:FIRST], quantity.at(found.values), found.quality, "real")
    figure.suptitle(f"{f'The first {FIRST} modes' if len(found) > FIRST else 'The modes'}, by {quantity.name}")
    try:
        save_figure(figure, path)
    finally:
        pyplot.close(figure)
