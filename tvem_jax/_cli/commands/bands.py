"""Band diagrams: the modes along a path of Bloch vectors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._cli.cases.case import Outputs
from tvem_jax._cli.cases.modes import BlochPath, Request
from tvem_jax._cli.figures import figure_file
from tvem_jax._problem.conditions import Periodic
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.export.tables import write_table
from tvem_jax._support.errors import InputError
from tvem_jax._support.progress import bar as progress_bar

from .columns import mode_columns
from .common import make_folder, report

_TOUCHING = 100  # times their estimated errors: bands that come closer leave no gap
_ROUNDING = 1e-10

Columns = dict[str, ndarray]


class Gap(NamedTuple):
    low: float
    high: float  # infinite if it goes on beyond the band
    certain: bool  # whether it is wider than the bands beside it move between two points of the path


def run_band_diagram(
    problem: Problem, request: Request, path: BlochPath, outputs: Outputs, options: Mapping[str, Any]
) -> None:
    if not model_of(problem).periodic:
        raise InputError('modes.path needs boundaries with type = "periodic".')
    make_folder(outputs, ["bands.csv"])
    tables, lossless = _along(problem, request, path, options)
    gaps = [gap for gap in _gaps(tables, request.band[1]) if gap.high > request.band[0]] if lossless else []
    columns = _stacked(tables, path, request.band[0])
    report("Bloch vectors", len(tables))
    report("estimated error", f"{columns['estimate'].max(initial=0):.1e}")
    for gap in gaps:
        report("complete gap" if gap.certain else "possible gap", _described(gap, request))
    if not gaps:
        report("complete gaps", "none" if lossless else "not defined, since the modes lose energy")
    write_table(table := outputs.folder / "bands.csv", columns)
    report("wrote", table)
    if outputs.picture:
        _draw(picture := outputs.folder / "bands.png", columns, request, path, gaps)
        report("wrote", picture)


def _along(
    problem: Problem, request: Request, path: BlochPath, options: Mapping[str, Any]
) -> tuple[list[Columns], bool]:
    """Each vector's modes, and whether they are real. In a closed cell they start from 0, to number the bands."""
    from tvem_jax._studies.modes import modes

    band = request.band if any(law.open for law in model_of(problem).conditions) else (0, request.band[1])
    tables: dict[complex, Columns] = {}
    with progress_bar(total=len(vectors := dict.fromkeys(path.vectors.tolist())), unit="vector") as counter:
        for vector in vectors:
            found = modes(_at(problem, vector), band, depth=request.depth, **options)
            tables[vector] = mode_columns(found, request.quantity)
            counter.update()
    return [tables[vector] for vector in path.vectors.tolist()], np.isrealobj(found.values)


def _at(problem: Problem, vector: complex) -> Problem:
    assert isinstance(problem.boundary, Mapping)
    periodic = Periodic((vector.real, vector.imag))
    sides = {name: periodic if isinstance(own, Periodic) else own for name, own in problem.boundary.items()}
    return replace(problem, boundary=sides, incident=None)


def _stacked(tables: Sequence[Columns], path: BlochPath, lowest: float) -> Columns:
    labels = np.array([path.corners.get(place, "") for place in range(len(tables))], object)
    places = {"distance": path.distances, "label": labels, "bloch x": path.vectors.real, "bloch y": path.vectors.imag}
    columns = {name: own.repeat([len(table["mode"]) for table in tables]) for name, own in places.items()}
    columns |= {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return {name: own[columns["factor"] >= lowest] for name, own in columns.items()}


def _gaps(tables: Sequence[Columns], top: float) -> Iterator[Gap]:
    """Where no vector of the path has a mode. A band counts as infinite where it lies above `top`."""
    bands = np.full((len(tables), 2 + max(len(table["mode"]) for table in tables)), np.inf)
    for row, table in zip(bands, tables, strict=True):
        row[: 1 + len(table["mode"])] = 0, *table["factor"]
    error = _ROUNDING + max(table["estimate"].max(initial=0) for table in tables)
    for below, above in zip(bands.T, bands.T[1:], strict=False):
        if (low := below.max()) * (1 + _TOUCHING * error) < (high := above.min()):
            # Two bands that cross between the points seem to leave a gap, of less than their steps there.
            steps = _step(below, int(below.argmax())) + _step(above.clip(None, top), int(above.argmin()))
            yield Gap(float(low), float(high), bool(not low or min(high, top) - low > steps))


def _step(band: Float[ndarray, " points"], place: int) -> float:
    return float(np.ptp(band[max(place - 1, 0) : place + 2]))


def _described(gap: Gap, request: Request) -> str:
    ends = np.sort(request.quantity.at(np.array([gap.low, min(gap.high, request.band[1])])))
    text = f"{request.quantity.name} {ends[0]:.7g} to {ends[1]:.7g}"
    if np.isinf(gap.high):
        text += ", and perhaps beyond the band"
    elif gap.low:
        text += f", {2 * (gap.high - gap.low) / (gap.high + gap.low):.2%} of its middle"
    return text if gap.certain else f"{text}; raise modes.count to tell it from a crossing"


def _draw(picture: Path, columns: Columns, request: Request, path: BlochPath, gaps: Sequence[Gap]) -> None:
    quantity, corners = request.quantity, path.distances[list(path.corners)]
    limits = np.sort(quantity.at(np.array(request.band)))
    values = columns[quantity.name]
    if np.isinf(limits[1]):  # the wavelength at the factor 0
        limits[1] = 4 * limits[0]
    with figure_file(picture, (6.5, 5)) as figure:
        ax = figure.subplots()
        ax.plot(columns["distance"], values, "o", markersize=3.5)
        for gap in (gap for gap in gaps if gap.certain):
            ax.axhspan(
                *quantity.at(np.clip(gap[:2], *request.band)).clip(*limits), color="gold", alpha=0.3, linewidth=0
            )
        ax.set_xticks(corners, path.corners.values(), parse_math=False)
        ax.set(xlim=corners[[0, -1]], ylim=limits, xlabel="Bloch vector", ylabel=quantity.name)
        ax.grid(axis="x")
