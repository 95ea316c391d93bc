"""The powers that obstacles take from a plane wave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._problem.fields import PlaneWave
from tvem_jax._support.errors import InputError
from tvem_jax._system.boundary.radiation import Outgoing

from .beyond import Beyond
from .expansion import Expansion
from .outputs import circle_edges, power_output
from .power import outflow
from .result import Result


class CrossSections(NamedTuple):
    """Powers over the incident intensity; lengths, in two dimensions."""

    scattering: float  # from the far field in all directions
    absorption: float  # from the losses in media and at walls
    extinction: float  # their sum


def cross_sections_of(result: Result) -> CrossSections:
    output, expansion = result.far_output("cross_sections"), result.expansion
    if result.outgoing is not None:
        edges, scattering, intensity = _in_circle(expansion, result.outgoing)
    else:
        assert result.beyond is not None
        edges, scattering, intensity = _in_box(expansion, result.beyond)
    inflow = -outflow(expansion, edges)
    result.vouch("The scattering cross-section", output)
    result.vouch("The absorption cross-section", power_output(expansion, inflow, result.size))
    absorption = float(inflow.value / intensity)
    return CrossSections(float(scattering), absorption, float(scattering + absorption))


def _in_circle(expansion: Expansion, outgoing: Outgoing) -> tuple[Int[ndarray, " edges"], float, float]:
    """The radiating edges, the scattering cross-section, and the incident intensity."""
    edges, domain, k = circle_edges(expansion, outgoing), expansion.domain, outgoing.exterior.k
    density = domain.density[domain.grid.neighbours[edges[0], 0]]
    wave = _plane_wave(expansion, [k, density])
    scattering = 2 * np.pi * np.sum(np.abs(outgoing.pattern / wave.amplitude) ** 2)
    return edges, scattering, abs(wave.amplitude) ** 2 * k.real / density.real


def _in_box(expansion: Expansion, beyond: Beyond) -> tuple[Int[ndarray, " edges"], float, float]:
    """Layers or a floor that absorb would take more, the larger the box is."""
    stacks = [own.modes.shapes.stack for own in beyond.outflows]
    wave = _plane_wave(expansion, np.concatenate([(*own.k, *own.densities, *own.impedances) for own in stacks]))
    entry = min(beyond.half_spaces, key=lambda own: (np.exp(1j * wave.angle) / own.normal).real)
    intensity = abs(wave.amplitude) ** 2 * (entry.stack.k / entry.stack.densities)[-entry.end].real
    assert expansion.incoming is not None
    scattering = beyond.scattered_power(expansion.incoming.field) / intensity
    return np.concatenate([own.edges for own in beyond.outflows]), scattering, intensity


def _plane_wave(expansion: Expansion, surroundings: ArrayLike) -> PlaneWave:
    wave = expansion.incoming and expansion.incoming.source
    if not isinstance(wave, PlaneWave) or not wave.amplitude or np.iscomplex(surroundings).any():
        raise InputError(
            "cross_sections needs incident=PlaneWave(...), and a real k and density at the radiating boundary, where "
            "no wall may absorb either. Otherwise, use far_field and flux."
        )
    return wave
