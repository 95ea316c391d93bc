"""Scattering matrices."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._problem.fields import GuidedMode
from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, is_magnetic, model_of
from tvem_jax._results.export.voltages import polarities, voltage_signs
from tvem_jax._results.outputs import fading_output
from tvem_jax._results.result import Result
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import domain_of
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.channels import channels_at, sides_with_modes
from tvem_jax._spaces.sides.grazing import uncoupled_numbers
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._spaces.sides.sides import rough_sides
from tvem_jax._support.errors import InputError

from .factored import Factored
from .tolerance.adaptive import adapt
from .unforced import unforced

if TYPE_CHECKING:
    import xarray


def scattering_matrix(problem: Problem, **options: Any) -> xarray.DataArray:
    """How each mode that can come in is shared out among those that can leave. One factorisation serves them all.

    The modes are the propagating ones of all ducts, slab guides and gratings at the `Radiating` sides. Their amplitudes
    are those of `Solution.orders`, times the root of β·∫ f²/ρ for the profile f. So a reciprocal device's matrix is
    symmetric. In lossless ports the squared moduli are powers, and it is unitary if nothing is absorbed or radiated.
    In a lossy medium, a grating's moduli are taken where that medium begins.

    Args:
        problem: A `Problem`. Its boundary data is left out, and so is its incident field, except that a `PlaneWave`
            sets a grating's Bloch vector.
        **options: Those of `solve`, such as `tol` or `degree`.

    Returns:
        A complex `xarray.DataArray` over `outgoing` and `incoming`. Its labels are a side and an order, such as
        `"left 0"`, which are also the coordinates `outgoing_side`, `outgoing_order` and so on. The
        coordinates `outgoing_voltage_sign` and `incoming_voltage_sign` are for `write_touchstone`.

    Example:
        A duct of length 2 only delays its plane mode.

        >>> sides = {"left": tv.Radiating(), "right": tv.Radiating(), "bottom": tv.Neumann(), "top": tv.Neumann()}
        >>> matrix = tv.scattering_matrix(tv.Problem(tv.mesh.rectangle(2, 2), 1, sides), degree=8)
        >>> print(f"{matrix.sel(outgoing='right 0', incoming='left 0').item():.3f}")
        -0.416+0.909j
    """
    import xarray

    checked = Options.from_keywords("scattering_matrix", options)
    model, modes, polarity, uncoupled = prepared_ports(model_of(problem), checked)
    models = [replace(model, incident=mode) for mode in modes]
    results = _solved(models, checked, uncoupled)
    sides = list(dict.fromkeys(mode.side for mode in modes))
    columns = [_column(result, sides, place) for place, result in enumerate(results)]
    coordinates: dict[str, Any] = voltage_signs(polarity, is_magnetic(problem))
    for axis in ("outgoing", "incoming"):
        coordinates[axis] = [f"{mode.side} {mode.number}" for mode in modes]
        coordinates[f"{axis}_side"] = axis, [mode.side for mode in modes]
        coordinates[f"{axis}_order"] = axis, [mode.number for mode in modes]
    return xarray.DataArray(np.transpose(columns), coordinates, ("outgoing", "incoming"), name="S")


def _solved(models: list[Model], options: Options, apart: list[int | None]) -> list[Result]:
    """Those whose entries in `apart` are equal share their factors."""
    if options.degree is not None:
        return Factored(models[0], options).solve(models)
    results: dict[int, Result] = {}
    for key in dict.fromkeys(apart):
        places = [place for place, own in enumerate(apart) if own == key]
        results.update(zip(places, adapt([models[place] for place in places], options)[1], strict=True))
    return [results[place] for place in range(len(models))]


def _column(result: Result, sides: list[str], incoming: int) -> Complex[ndarray, " modes"]:
    """What the mode at the place `incoming` sends into all modes."""
    beyond, mesh, rows = result.beyond, result.expansion.domain.mesh, []
    assert beyond is not None
    if result.lattice:
        result.vouch("What reaches the grating", fading_output(result.expansion, beyond, [], lambda: result.size))
    for side in sides:
        for section, mode in beyond.channels("scattering_matrix", mesh, side, evanescent=False).values():
            own = (outflow := beyond.outflows[section]).modes
            # Of a grating's orders, only the phases are referred to (0, 0).
            fading = abs(own.delays[mode]) if outflow.periodic else 1
            amplitude = np.asarray(outflow.amplitudes)[mode] * (fading / own.delays[mode])
            rows.append((amplitude, np.sqrt(own.shapes.along[mode] * own.norms[mode]), fading))
    amplitudes, roots, fadings = np.transpose(rows)
    return amplitudes * roots * (fadings[incoming] / roots[incoming])


class _Prepared(NamedTuple):
    model: Model  # without data, and with its Bloch vector fixed
    modes: list[GuidedMode]  # all that can come in
    polarity: list[int]  # of each one's port
    uncoupled: list[int | None]  # each one's number, if the ports absorb it while the others come in


def prepared_ports(model: Model, options: Options) -> _Prepared:
    setting = Setting(model, stitched(domain_of(model, options.cut), model))
    around, mesh = rough_sides(setting).around(setting), setting.domain.mesh
    still, edges = unforced(setting), [section.edges for section in around.sides.sections]
    channels = {
        (side, number): channel
        for side in sides_with_modes(mesh, edges, around.modes)
        for number, channel in channels_at("scattering_matrix", side, mesh, edges, around.modes).items()
    }
    modes = [GuidedMode(side, number) for side, number in channels]
    if not modes:
        raise InputError(
            "scattering_matrix finds no mode that propagates. It needs Radiating() on a straight side of a duct, a "
            "slab guide or a grating, and a frequency above the cut-off there."
        )
    of_sections, grazing = polarities(around.sides.sections), uncoupled_numbers(Setting(still, setting.domain), around)
    polarity = [of_sections[channel.section] for channel in channels.values()]
    return _Prepared(still, modes, polarity, [mode.number if mode.number in grazing else None for mode in modes])
