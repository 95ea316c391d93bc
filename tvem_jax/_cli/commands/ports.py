"""The orders of gratings and guides, as outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tvem_jax._cli.cases.case import Case
from tvem_jax._cli.figures import figure_file
from tvem_jax._problem.problem import model_of
from tvem_jax._results.export.tables import complex_columns
from tvem_jax._results.solution import Solution
from tvem_jax._support.errors import InputError

if TYPE_CHECKING:
    import xarray

OF_ORDERS = "efficiency", "power", "amplitude"


def order_columns(solution: Solution, sides: Sequence[str]) -> dict[str, Any]:
    tables = [solution.orders(side) for side in sides]
    columns = {name: np.concatenate([own[name].values for own in tables]) for name in ("order", *OF_ORDERS)}
    amplitudes = complex_columns(columns.pop("amplitude"))
    return {"side": np.repeat(sides, [own.order.size for own in tables]), **columns, **amplitudes}


def orders_within(case: Case, axes: Mapping[str, list[float]]) -> range:
    """A sweep records the same orders at each point: all that can propagate at the ends of its axes."""
    most = int(widest_phase(case, axes) / np.pi)
    return range(-most - 2, most + 3)


def widest_phase(case: Case, axes: Mapping[str, list[float]]) -> float:
    """The largest k times the domain's extent, at the ends of the axes."""
    ends = {path: {min(values), max(values)} for path, values in axes.items() if path != "degree"}
    most = 0.0
    for point in product(*ends.values()):
        try:
            model = model_of(case.problem(dict(zip(ends, point, strict=True)))[0])
        except InputError:  # the sweep reports that point
            continue
        most = max(most, model.k.values.real.max() * model.mesh.grid.extent)
    return most


def measure_orders(solution: Solution, sides: Sequence[str], orders: range) -> dict[str, Any]:
    tables = [solution.orders(side) for side in sides]
    if beyond := [order for own in tables for order in own.order.values.tolist() if order not in orders]:
        raise InputError(f"order {beyond[0]} propagates here, but not at the ends of the axes; sweep this part alone.")
    tables = [own.reindex(order=list(orders), fill_value=0) for own in tables]
    return {name: [own[name].values for own in tables] for name in OF_ORDERS}


def propagating(results: xarray.Dataset, sides: Sequence[str], orders: range) -> dict[int, str]:
    """The labels of the orders that carry power at some point, by their places in a flattened record."""
    labels = [f"{side} {order}" for side in sides for order in orders]
    carried = np.nan_to_num(results.amplitude.values).reshape(-1, len(labels)).any(axis=0)
    return {place: labels[place] for place in np.flatnonzero(carried).tolist()}


def draw_efficiencies(path: Path, results: xarray.Dataset, sides: Sequence[str], orders: range) -> None:
    """Against the one axis of a sweep."""
    axis, seen = results[results.status.dims[0]], propagating(results, sides, orders)
    quantity = "efficiency" if (results.efficiency > 0).any() else "power"
    table, order = results[quantity].values.reshape(axis.size, -1)[:, list(seen)], np.argsort(axis.values)
    with figure_file(path, (7, 4.4)) as figure:
        ax = figure.subplots()
        legend = ax.legend(
            ax.plot(axis.values[order], table[order]), seen.values(), loc="upper left", bbox_to_anchor=(1, 1)
        )
        ax.set(xlabel=str(axis.name), ylabel=quantity)
        for text in (*legend.get_texts(), ax.xaxis.label):
            text.set_parse_math(False)
