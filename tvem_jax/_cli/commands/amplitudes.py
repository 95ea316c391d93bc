"""A case's outputs as analytic amplitudes, which a spectrum can fit, and the powers that follow from those."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._cli.cases.case import Case, Outputs
from tvem_jax._problem.fields import PlaneWave
from tvem_jax._results.solution import Solution, result_of
from tvem_jax._support.errors import InputError

from .columns import MAX_COLUMNS
from .ports import measure_orders, widest_phase

if TYPE_CHECKING:
    import xarray


def check_outputs(outputs: Outputs) -> None:
    counts = {
        "probes": 0 if outputs.probes is None else len(outputs.probes.points),
        "far_field": 0 if outputs.angles is None else len(outputs.angles),
    }
    for name, count in counts.items():
        if count > MAX_COLUMNS:
            raise InputError(f"output.{name} asks for {count:,} values, and a spectrum's limit is {MAX_COLUMNS:,}.")
    if not (has_amplitudes(outputs) or outputs.scattering_matrix):
        raise InputError(
            "a spectrum needs something to fit: add probes, far_field, cross_sections, flux, orders or "
            "scattering_matrix to [output]."
        )


def has_amplitudes(outputs: Outputs) -> bool:
    """Whether anything is asked of the case's own field."""
    return bool(outputs.n_values or outputs.orders or outputs.cross_sections)


def directions_within(case: Case, axes: Mapping[str, list[float]]) -> int:
    """How many even directions integrate the far field's square to rounding."""
    size = widest_phase(case, axes)
    return int(size + 12 * size ** (1 / 3)) + 12


def measure(outputs: Outputs, orders: range, directions: int, solution: Solution) -> dict[str, Any]:
    values = {} if outputs.probes is None else {"probes": solution(outputs.probes.points)}
    if outputs.angles is not None:
        values["far_field"] = solution.far_field(outputs.angles)
    if outputs.cross_sections:
        values |= _patterns(solution, directions)
    return values | (_amplitudes(solution, outputs.orders, orders) if outputs.orders else {})


def derived(fitted: xarray.Dataset) -> xarray.Dataset:
    """The quantities that a sweep would record, from those of `measure`."""
    results = fitted[[name for name in ("probes", "far_field") if name in fitted]].assign_coords(fitted.coords)
    if "pattern" in fitted:
        scattering = 2 * np.pi * (abs(fitted.pattern) ** 2).mean("pattern_0")
        extinction = fitted.shadow.real.fillna(scattering)
        results = results.assign(scattering=scattering, absorption=extinction - scattering, extinction=extinction)
    if "amplitude" in fitted:
        quantity = "efficiency" if "efficiency partner" in fitted else "power"
        shares = (fitted.amplitude.conj() * fitted[f"{quantity} partner"].values).real
        # Only under loss can an order's power be negative.
        shares, fading = (shares, np.exp(fitted.fading.values.imag)) if "fading" in fitted else (shares.clip(0), 1)
        results = results.assign({quantity: shares, "amplitude": fitted.amplitude / fading + 0j})
    return results


def _amplitudes(solution: Solution, sides: list[str], orders: range) -> dict[str, Any]:
    """An order's power is its conjugate amplitude times a partner, which is that amplitude times a smooth factor."""
    values, beyond = measure_orders(solution, sides, orders), result_of(solution).beyond
    quantity = "efficiency" if beyond is not None and beyond.incident_power > 0 else "power"
    fading = _fading(solution, sides, orders)
    amplitudes = np.array(values["amplitude"]) * (1 if fading is None else fading)
    partners = np.array(values[quantity]) / np.where(amplitudes == 0, 1, amplitudes.conj())
    fitted = {"amplitude": amplitudes, f"{quantity} partner": partners}
    # As a phase, the logarithm is fitted like the other amplitudes.
    return fitted if fading is None else fitted | {"fading": 1j * np.log(fading)}


def _fading(solution: Solution, sides: list[str], orders: range) -> Float[ndarray, "sides orders"] | None:
    """Each order's modulus at its reference plane over its amplitude's, which may span decades. None without loss."""
    result, table, lossy = result_of(solution), np.ones((len(sides), len(orders))), False
    assert result.beyond is not None
    for row, side in zip(table, sides, strict=True):
        channels = result.beyond.channels("orders", result.expansion.domain.mesh, side, evanescent=True)
        for order, (section, mode) in channels.items():
            if (own := result.beyond.outflows[section]).fades:
                row[orders.index(order)], lossy = abs(own.modes.delays[mode]), True
    return table if lossy else None


def _patterns(solution: Solution, directions: int) -> dict[str, Any]:
    """By the optical theorem, the extinction is the real part of the `shadow`. That is NaN if nothing absorbs."""
    result, sections = result_of(solution), solution.cross_sections()
    if result.outgoing is None:
        raise InputError(
            "output.cross_sections needs a circular domain in a spectrum. Take it out of [output], or use tvem sweep."
        )
    wave = result.expansion.incoming and result.expansion.incoming.source
    assert isinstance(wave, PlaneWave)
    pattern = solution.far_field(wave.angle + 2 * np.pi * np.arange(directions) / directions) / wave.amplitude
    if not np.isclose(2 * np.pi * np.mean(np.abs(pattern) ** 2), sections.scattering, rtol=1e-9, atol=0):
        raise InputError(f"the far field has too many lobes here for {directions} directions; narrow the band.")
    shadow = -np.sqrt(8j * np.pi / result.outgoing.exterior.k) * pattern[0]
    return {"pattern": pattern, "shadow": shadow if sections.absorption else np.nan}
