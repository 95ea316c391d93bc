"""The field that belongs to each output by reciprocity: a source at a probe, or a wave that comes in from far off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvem_jax._problem.fields import GuidedMode, Incident, PlaneWave, PointSource
from tvem_jax._problem.model import Model
from tvem_jax._results.outputs import circle_edges
from tvem_jax._results.result import Result
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.channels import channels_at
from tvem_jax._studies.derivatives.outputs import Outputs
from tvem_jax._studies.factored import Factored
from tvem_jax._studies.operator import Operator
from tvem_jax._studies.unforced import unforced
from tvem_jax.mesh._geometry.nearest import feet_of

_SLACK = 10  # times the tolerance: the error from which an adjoint field gets cells and degrees of its own
_GRAZING = 1e-8  # the slope below which a direction runs along layers, where their far field is 0
_ON_WALL = 1e-9  # of the domain
_AT_ONCE = 64


class Adjoint(NamedTuple):
    """The output changes by `factor` times the integral over the outlines."""

    output: int
    factor: complex
    result: Result


def adjoints_of(
    setting: Setting, result: Result, operator: Operator, outputs: Outputs, options: Options
) -> Iterator[Adjoint]:
    """On the forward factors where those serve. An output that nothing can change has none."""
    still = _reversed(setting)
    looser = replace(options, tol=min(_SLACK * options.tolerance, 0.1)) if options.goal else options
    drives = [*_of_probes(setting, result, outputs), *_of_far_field(result, outputs), *_of_orders(operator, outputs)]
    rows = [(index, *drive) for index, drive in enumerate(drives) if drive is not None]
    near, far = ([row for row in rows if (row[0] < len(outputs.probes)) == own] for own in (True, False))
    for start in range(0, len(near), _AT_ONCE):
        indices, factors, sources = zip(*near[start : start + _AT_ONCE], strict=True)
        results = Factored(still, looser, operator).solve([replace(still, incident=own) for own in sources])
        yield from map(Adjoint, indices, factors, results)
    factored = Factored(still, looser, operator)
    for start in range(0, len(far), _AT_ONCE):
        indices, factors, waves = zip(*far[start : start + _AT_ONCE], strict=True)
        first, *others = (replace(still, incident=own) for own in waves)
        # Waves from far off all need about the same cells, so one estimate speaks for them.
        results = factored.solve([first])
        alike = others and all(map(factored.operator.system.boundary.sides.serves, others))
        yield from map(Adjoint, indices, factors, results + (factored.operator if alike else factored).solve(others))


def evanescent_order(result: Result, outputs: Outputs) -> str:
    """Why an order has no adjoint field, if one has none: no wave can come in as its opposite."""
    for side, order in outputs.orders:
        assert result.beyond is not None
        if order not in result.beyond.channels("orders", result.expansion.domain.mesh, side, evanescent=False):
            return f"the order {order} of {side!r} does not propagate"
    return ""


def _reversed(setting: Setting) -> Model:
    """Without data, with the opposite Bloch vector, and with an `Absorbing` wall that exempts no field."""
    model = unforced(setting)
    laws = [
        replace(law, open=law.radiating, bloch=law.bloch and (-law.bloch[0], -law.bloch[1])) for law in model.conditions
    ]
    return replace(model, conditions=tuple(laws))


def _of_probes(setting: Setting, result: Result, outputs: Outputs) -> Iterator[tuple[complex, Incident] | None]:
    domain, lit = result.expansion.domain, result.expansion.waves.lit
    soft = setting.model.edges_with("essential", setting.owner)
    for point, cell in zip(outputs.probes.tolist(), outputs.cells_in(domain.grid), strict=True):
        held = soft.any() and feet_of(domain.grid, point).distances[soft].min() <= _ON_WALL * domain.grid.extent
        yield (domain.density[cell], PointSource((point.real, point.imag))) if lit[cell] and not held else None


def _of_far_field(result: Result, outputs: Outputs) -> Iterator[tuple[complex, Incident] | None]:
    for angle in outputs.angles.tolist():
        if medium := _medium_toward(result, angle):
            k, density = medium
            yield density * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k), PlaneWave(angle + np.pi)
        else:
            yield None


def _medium_toward(result: Result, angle: float) -> tuple[complex, complex] | None:
    """Its k and density, unless nothing gets far that way."""
    if outgoing := result.outgoing:
        domain = result.expansion.domain
        return outgoing.exterior.k, domain.density[
            domain.grid.neighbours[circle_edges(result.expansion, outgoing)[0], 0]
        ]
    assert result.beyond is not None
    (faced,), (slope,) = result.beyond.facing(np.exp(1j * np.array([angle])))
    stack, end = (space := result.beyond.half_spaces[faced]).stack, space.end
    dark = faced < 0 or (slope < _GRAZING and len(stack.k) > 1)
    return None if dark else (stack.k[-end], stack.densities[-end])


def _of_orders(operator: Operator, outputs: Outputs) -> Iterator[tuple[complex, Incident]]:
    space, modes = operator.system.space, operator.system.boundary.sides.around.modes
    edges = [section.edges for section in space.sides.sections]
    for side, order in outputs.orders:
        section, mode = channels_at("orders", side, space.domain.mesh, edges, modes)[order]
        factor = 0.5j / (modes[section].shapes.along[mode] * modes[section].norms[mode])
        yield factor, GuidedMode(side, -order if space.sides.sections[section].periodic else order)
