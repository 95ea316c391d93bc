"""`tvem spectrum`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._cli.figures import figure_file
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import write_table
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._spaces.options import DEFAULT_TOLERANCE
from tvem_jax._support.errors import InputError

from .amplitudes import check_outputs, derived, directions_within, measure
from .columns import point_columns
from .common import connect, options_of, prepare, report
from .ports import orders_within, propagating

if TYPE_CHECKING:
    import xarray

    from tvem_jax._studies.spectra import Spectrum

_MAX_ENTRIES = 20_000_000  # of the fitted values, over all rows of the table


def run(arguments: argparse.Namespace) -> int:
    case = Case.read(arguments.case)
    with blaming(case.path), ExitStack() as stack:
        options, outputs, (path, values, tol) = (
            options_of(case, arguments),
            case.outputs(arguments.output),
            case.spectrum(),
        )
        options["tol"], band = tol or options.get("tol", DEFAULT_TOLERANCE), (min(values), max(values))
        check_outputs(outputs)
        prepare(outputs, problem := case.problem()[0], ["spectrum.csv", "poles.csv"])
        from tvem_jax._studies.spectra import spectrum

        orders = orders_within(case, {path: values}) if outputs.orders else range(0)
        directions = directions_within(case, {path: values}) if outputs.cross_sections else 0
        _check_size(path, len(values), outputs, 2 * len(orders) * len(outputs.orders) + directions)
        client = stack.enter_context(connect(arguments.scheduler)) if arguments.scheduler else None
        build, store = partial(_build, case, path), outputs.folder / "spectrum.zarr"
        response = spectrum(
            build, band, partial(measure, outputs, orders, directions), store=store, client=client, **options
        )
    report("solves", response.n_solves)
    report(
        "estimated error", f"{response.estimate:.1e}" + (", without that of the degree" if "degree" in options else "")
    )
    report("poles", len(response.poles))
    if model_of(problem).absorbing:
        report("note", ABSORBING_CAVEAT)
    report("wrote", store)
    for written in _written(response, path, values, outputs, orders):
        report("wrote", written)
    return 0


def _written(response: Spectrum, path: str, values: list[float], outputs: Outputs, orders: range) -> Iterator[Path]:
    from tvem_jax._studies.spectra.plots import resolving

    results, poles = derived(response(values)).rename(parameter=path), response.poles
    write_table(table := outputs.folder / "spectrum.csv", point_columns(results, [path], outputs, orders))
    yield table
    write_table(table := outputs.folder / "poles.csv", {"real": poles.real, "imag": poles.imag})
    yield table
    if outputs.picture:
        results = derived(response(resolving((min(values), max(values)), poles)))
        _draw(picture := outputs.folder / "spectrum.png", path, results, poles, _panels(results, outputs, orders))
        yield picture


def _build(case: Case, path: str, parameter: float) -> Problem:
    return case.problem({path: parameter})[0]


def _check_size(path: str, rows: int, outputs: Outputs, others: int) -> None:
    columns = others + sum(
        len(own) for own in (outputs.probes and outputs.probes.points, outputs.angles) if own is not None
    )
    if rows * columns > _MAX_ENTRIES:
        raise InputError(
            f"spectrum.{path} has {rows:,} values, and with these outputs the limit is {_MAX_ENTRIES // columns:,}."
        )


def _panels(results: xarray.Dataset, outputs: Outputs, orders: range) -> dict[str, dict[str, Float[ndarray, " n"]]]:
    """The curves by their labels, for each quantity."""
    panels = {}
    for quantity in {"efficiency", "power"} & results.keys():
        table = results[quantity].values.reshape(results.parameter.size, -1)
        panels[quantity] = {
            label: table[:, place] for place, label in propagating(results, outputs.orders, orders).items()
        }
    if outputs.cross_sections:
        panels["cross-section"] = {name: results[name].values for name in ("scattering", "absorption", "extinction")}
    if (probes := outputs.probes) is not None:
        named = probes.names is not None and len(set(probes.names)) == len(probes.points)
        labels = probes.names if named and probes.names else [f"({x:g}, {y:g})" for x, y in probes.points]
        panels["|u|"] = dict(zip(labels, abs(results.probes.values.T), strict=True))
    if outputs.angles is not None:
        labels = [f"{angle:g}°" for angle in np.degrees(outputs.angles)]
        panels["|far field|"] = dict(zip(labels, abs(results.far_field.values.T), strict=True))
    return {quantity: curves for quantity, curves in panels.items() if curves}


def _draw(
    picture: Path,
    path: str,
    results: xarray.Dataset,
    poles: Complex[ndarray, " poles"],
    panels: dict[str, dict[str, ndarray]],
) -> None:
    from tvem_jax._studies.spectra.plots import draw_spectrum

    with figure_file(picture, (9, 1 + 3.2 * len(panels))) as figure:
        axes = figure.subplots(max(len(panels), 1), sharex=True, squeeze=False)[:, 0]
        for ax, (quantity, curves) in zip(axes, panels.items(), strict=False):
            draw_spectrum(results.parameter.values, curves, poles, ax).set_ylabel(quantity)
        axes[-1].set_xlabel(path, parse_math=False)
