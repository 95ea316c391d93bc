"""The tables of sweeps, spectra and modes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tvem_jax._cli.cases.case import Outputs
from tvem_jax._cli.cases.modes import Quantity
from tvem_jax._results.export.tables import complex_columns

from .ports import OF_ORDERS, propagating

if TYPE_CHECKING:
    import xarray

    from tvem_jax._studies.modes import Modes

MAX_COLUMNS = 1000  # of one quantity in the CSV file; a sweep's store has them all


def point_columns(results: xarray.Dataset, axes: list[str], outputs: Outputs, orders: range) -> dict[str, Any]:
    """One row for each point."""
    grids = np.meshgrid(*(results[name].values for name in axes), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    labels = {"flux": outputs.flux, "probes": outputs.probes.names if outputs.probes else None}
    for name, variable in results.data_vars.items():
        table, own = variable.values.reshape(grids[0].size, -1), labels.get(str(name)) or []
        if name in OF_ORDERS:
            seen = propagating(results, outputs.orders, orders)
            table, own = table[:, list(seen)], list(seen.values())
        for index, column in enumerate(table.T if table.shape[1] <= MAX_COLUMNS else ()):
            label = own[index] if len(set(own)) == table.shape[1] else index
            title = str(name) if variable.ndim == len(axes) else f"{name} {label}"
            columns |= complex_columns(column, f"{title} ") if np.iscomplexobj(column) else {title: column}
    return columns


def mode_columns(found: Modes, quantity: Quantity) -> dict[str, np.ndarray]:
    """One row for each mode."""
    columns: dict[str, np.ndarray] = {"mode": np.arange(len(found))}
    for name, values in ((quantity.name, quantity.at(found.values)), ("factor", found.values)):
        columns |= {name: values.real, f"{name} imag": values.imag}
    return columns | {"quality": found.quality, "estimate": found.estimates}
