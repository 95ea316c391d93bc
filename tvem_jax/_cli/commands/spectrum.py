"""`tvem spectrum`."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._cli.cases.case import Case, Outputs, blaming
from tvem_jax._cli.figures import figure_file
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import write_table
from tvem_jax._results.result import ABSORBING_CAVEAT
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.options import DEFAULT_TOLERANCE
from tvem_jax._studies.sweeps.results import check_room
from tvem_jax._support.errors import InputError

from .amplitudes import check_outputs, derived, directions_within, has_amplitudes, measure
from .columns import point_columns
from .common import connect, options_of, prepare, report
from .fluxes import POWERS, Fluxes
from .matrices import BYTES_PER_ENTRY, Ports, ports_within, write_matrices
from .ports import orders_within, propagating

if TYPE_CHECKING:
    import xarray

    from tvem_jax._studies.spectra import Spectrum

_OF_FIELD, _OF_MATRICES = "spectrum.zarr", "spectrum-matrices.zarr"
_MAX_ENTRIES = 20_000_000  # of the fitted values, over all rows of the table
_MAX_PORTS = 50  # the fit then has about as many values as with the most probes and angles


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
        prepare(outputs, problem := case.problem()[0], ["spectrum.csv", "poles.csv", "scattering_matrix.csv"])
        from tvem_jax._studies.spectra.study import spectrum_by
        from tvem_jax._studies.sweeps.matrices import MatrixWorker, padded
        from tvem_jax._studies.sweeps.worker import Worker

        orders = orders_within(case, {path: values}) if outputs.orders else range(0)
        directions = directions_within(case, {path: values}) if outputs.cross_sections else 0
        ports = ports_within(case, {path: values}) if outputs.scattering_matrix else None
        _check_size(path, len(values), outputs.n_values + 2 * len(orders) * len(outputs.orders) + directions, ports)
        client = stack.enter_context(connect(arguments.scheduler)) if arguments.scheduler else None
        build, fluxes = partial(_build, case, path), Fluxes.of(outputs.flux, problem, path)
        fits: dict[str, Spectrum] = {}  # by their stores

        def fit(store: str, kind: type[Worker], measure: Callable[..., Any]) -> None:
            folder = outputs.folder / store
            fits[store] = spectrum_by(kind, build, band, measure, POWERS, store=folder, client=client, **options)

        if has_amplitudes(outputs):
            fit(_OF_FIELD, Worker, partial(_measure, outputs, orders, directions, fluxes))
        if ports is not None:
            fit(_OF_MATRICES, MatrixWorker, partial(padded, ports.labels))
    report("solves", sum(fit.n_solves for fit in fits.values()))
    error = max(fit.estimate for fit in fits.values())
    report("estimated error", f"{error:.1e}" + (", without that of the degree" if "degree" in options else ""))
    fitted = _Fitted(fits, outputs, orders, fluxes, ports)
    report("poles", len(fitted.poles))
    if model_of(problem).absorbing:
        report("note", ABSORBING_CAVEAT)
    for written in fitted.written(case, path, values):
        report("wrote", written)
    return 0


class _Fitted(NamedTuple):
    """The fits of a case's own field and of its scattering matrix. Either may be absent."""

    fits: dict[str, Spectrum]
    outputs: Outputs
    orders: range
    fluxes: Fluxes
    ports: Ports | None

    @property
    def poles(self) -> Complex[ndarray, " poles"]:
        """Of one fit only, since the other would list most of them again."""
        return next(iter(self.fits.values())).poles

    def written(self, case: Case, path: str, values: list[float]) -> Iterator[Path]:
        from tvem_jax._studies.spectra.plots import resolving

        folder = self.outputs.folder
        yield from (folder / store for store in self.fits)
        if _OF_FIELD in self.fits:
            results = self._results(values).rename(parameter=path)
            write_table(table := folder / "spectrum.csv", point_columns(results, [path], self.outputs, self.orders))
            yield table
        write_table(table := folder / "poles.csv", {"real": self.poles.real, "imag": self.poles.imag})
        yield table
        if self.ports is not None:
            yield from write_matrices(
                case, folder, {path: values}, self.ports, self.fits[_OF_MATRICES](values).S.values
            )
        if self.outputs.picture:
            fine = resolving((min(values), max(values)), np.concatenate([fit.poles for fit in self.fits.values()]))
            panels = _panels(self._results(fine), self.outputs, self.orders) if _OF_FIELD in self.fits else {}
            if self.ports is not None:
                panels["|S|²"] = _shares(self.fits[_OF_MATRICES](fine).S.values, self.ports.labels)
            _draw(picture := folder / "spectrum.png", path, fine, self.poles, panels)
            yield picture

    def _results(self, parameters: ArrayLike) -> xarray.Dataset:
        amplitudes = self.fits[_OF_FIELD](parameters)
        return derived(amplitudes).assign(self.fluxes.derived(amplitudes))


def _build(case: Case, path: str, parameter: float) -> Problem:
    return case.problem({path: parameter})[0]


def _measure(outputs: Outputs, orders: range, directions: int, fluxes: Fluxes, solution: Solution) -> dict[str, Any]:
    return measure(outputs, orders, directions, solution) | fluxes.measure(solution)


def _check_size(path: str, rows: int, columns: int, ports: Ports | None) -> None:
    if (modes := 0 if ports is None else len(ports.labels)) > _MAX_PORTS:
        raise InputError(
            f"output.scattering_matrix has {modes} modes in this band, and a spectrum's limit is {_MAX_PORTS}; "
            "narrow the band, or use tvem sweep."
        )
    columns += modes**2
    if rows * columns > _MAX_ENTRIES:
        raise InputError(
            f"spectrum.{path} has {rows:,} values, and with these outputs the limit is {_MAX_ENTRIES // columns:,}."
        )
    check_room(rows, BYTES_PER_ENTRY * columns)


def _shares(matrices: Complex[ndarray, "n ports ports"], labels: list[str]) -> dict[str, Float[ndarray, " n"]]:
    """Of each incoming mode's power, by their labels."""
    names = [f"{incoming} to {outgoing}" for outgoing in labels for incoming in labels]
    return dict(zip(names, abs(matrices.reshape(len(matrices), -1).T) ** 2, strict=True))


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
    if outputs.flux:
        panels["flux"] = dict(zip(outputs.flux, results.flux.values.T, strict=True))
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
    parameters: Float[ndarray, " n"],
    poles: Complex[ndarray, " poles"],
    panels: dict[str, dict[str, ndarray]],
) -> None:
    from tvem_jax._studies.spectra.plots import draw_spectrum

    with figure_file(picture, (9, 1 + 3.2 * len(panels))) as figure:
        axes = figure.subplots(max(len(panels), 1), sharex=True, squeeze=False)[:, 0]
        for ax, (quantity, curves) in zip(axes, panels.items(), strict=False):
            draw_spectrum(parameters, curves, poles, ax).set_ylabel(quantity)
        axes[-1].set_xlabel(path, parse_math=False)
