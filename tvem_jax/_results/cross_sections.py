"""The powers that obstacles take from a plane wave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvem_jax._problem.fields import PlaneWave
from tvem_jax._support.errors import InputError

from .outputs import circle_edges, power_output
from .power import outflow
from .result import Result


class CrossSections(NamedTuple):
    """Powers over the incident intensity; lengths, in two dimensions."""

    scattering: float  # from the far field in all directions
    absorption: float  # from the losses in media and at walls
    extinction: float  # their sum


def cross_sections_of(result: Result) -> CrossSections:
    output, expansion, beyond = result.far_output("cross_sections"), result.expansion, result.beyond
    domain, incoming = expansion.domain, expansion.incoming
    if result.outgoing is not None:
        edges = circle_edges(expansion, result.outgoing)
    else:
        assert beyond is not None
        edges = np.concatenate([own.edges for own in beyond.outflows])
    cells = domain.grid.neighbours[edges, 0]
    lossless = not (domain.k[cells].imag.any() or domain.density[cells].imag.any())
    if incoming is None or not isinstance(wave := incoming.source, PlaneWave) or not lossless or not wave.amplitude:
        raise InputError(
            "cross_sections needs incident=PlaneWave(...), and a real k and density all along the radiating boundary. "
            "Otherwise, use far_field and flux."
        )
    k, density = domain.k[cells[0]], domain.density[cells[0]]
    if beyond is not None:
        space = min(beyond.half_spaces, key=lambda own: (np.exp(1j * wave.angle) / own.normal).real)
        k, density = space.stack.k[-space.end], space.stack.densities[-space.end]
    intensity, inflow = abs(wave.amplitude) ** 2 * k.real / density.real, -outflow(expansion, edges)
    if result.outgoing is not None:
        scattering = float(2 * np.pi * np.sum(np.abs(result.outgoing.pattern / wave.amplitude) ** 2))
    elif beyond is not None:
        scattering = float(beyond.scattered_power(incoming.field) / intensity)
    result.vouch("The scattering cross-section", output)
    result.vouch("The absorption cross-section", power_output(expansion, inflow, result.size))
    absorption = float(inflow.value / intensity)
    return CrossSections(scattering, absorption, scattering + absorption)
