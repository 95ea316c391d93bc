"""How the field in the compounds varies with a parameter while its coefficients stay, by central differences.

Any solution of the differentiated equation will do, so the waves on either side need only agree to first order.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._results.expansion import slopes_of
from tvem_jax._spaces.compounds.compounds import Family
from tvem_jax._spaces.compounds.corner_waves import CornerWaves
from tvem_jax._support.ragged import real_if_possible
from tvem_jax._system.blocks import times
from tvem_jax._system.compound_moments import outline_of, tested_on
from tvem_jax._system.panels import Panels
from tvem_jax._system.system import System

from .changes import Change
from .differences import Arrays, of_closed_forms, second_order, sizes_of, warn_of_no_derivative

_STEP = 2e-6  # of the media's values, where the field turns through a radian in a compound
_NOISE = 1e-11  # of the field, with room for the eigenvectors of corners and the fits of pebbles
_DISTINCT = 0.01  # a gap between exponents that a step, which moves them by 1e-4 at most, does not close


class Rates(NamedTuple):
    """Moments and flux moments, in a column for each side of the edges; and the values at the probes."""

    moments: Complex[ndarray, "dofs+1 2"]
    fluxes: Complex[ndarray, "dofs+1 2"]
    at_probes: Complex[ndarray, " probes"]


def compound_rates(
    system: System,
    coefficients: Complex[ndarray, "cells waves"],
    change: Change,
    cells: Int[ndarray, " probes"],
    probes: Complex[ndarray, " probes"],
) -> Rates:
    space, shape = system.space, (system.n_dofs + 1, 2)
    rates = Rates(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(len(probes), complex))
    if (compounds := space.waves.compounds) is None:
        return rates
    values, speeds = np.array([space.domain.k, space.domain.density]), np.array([change.k, change.density])
    holding = {id(family): (chosen, members) for family, chosen, members in compounds.by_family(cells)}
    for family, _, _ in compounds.by_family(np.flatnonzero(speeds.any(axis=0))):
        outline = outline_of(family, space, system.edge_space)
        tested = tested_on(family, space, system.edge_space, outline)
        panels, (chosen, members) = tested.panels, holding.get(id(family), (cells[:0], cells[:0]))
        members = np.append(np.repeat(outline.members, panels.points.shape[1]), members)
        offsets = np.append(panels.points, probes[chosen]) - family.centres[family.owners[members]]
        turning = np.max(np.abs(space.domain.k * space.waves.radii)[family.cells], initial=1)
        step = _STEP / np.abs(speeds / values)[:, family.cells].max() / turning ** (2 / 3)
        slots = tested.dofs, (outline.signs[:, None] < 0).astype(int)
        sampler = _Sampler(family, coefficients[family.leaders, : family.counts.max()], members, offsets, panels)
        base = sampler.traces(family, sampler.coefficients, values[1])
        noise = _NOISE * sizes_of(base)[[0, 1, 0]]
        # Real media have real waves, so they only take real steps. The waves are analytic, and that will do.
        for unit, direction in ((1, speeds.real), (1j, speeds.imag)):
            if not direction[:, family.cells].any():
                continue
            stencil_for = partial(second_order, partial(sampler.shifted, values, direction), base=base)
            (on_sides, fluxes, at_probes), _, sound = of_closed_forms(stencil_for, step, base, noise)
            if not sound:
                warn_of_no_derivative(change.name, "the waves of a corner or a small obstacle change too sharply.")
            rates.moments[slots] += unit * times(tested.unknowns, on_sides[..., None])[..., 0]
            rates.fluxes[slots] += unit * times(tested.integrals, fluxes[..., None])[..., 0]
            rates.at_probes[chosen] += unit * at_probes
    return rates


class _Sampler(NamedTuple):
    """Evaluates one family's field at the nodes of its `panels` and then at probes, which lie at the `offsets`."""

    family: Family
    coefficients: Complex[ndarray, "compounds waves"]
    members: Int[ndarray, " points"]
    offsets: Complex[ndarray, " points"]
    panels: Panels

    def shifted(self, media: Inexact[ndarray, "2 cells"], direction: Float[ndarray, "2 cells"], shift: float) -> Arrays:
        k, density = map(real_if_possible, media + shift * direction)
        family, coefficients = self.family.shifted(k, density, self.coefficients)
        if isinstance(self.family, CornerWaves):
            coefficients = _truncated(self.family, coefficients)
        return self.traces(family, coefficients, density)

    def traces(
        self, family: Family, coefficients: Complex[ndarray, "compounds waves"], density: Inexact[ndarray, " cells"]
    ) -> Arrays:
        """The values and the fluxes on the panels, and the values at the probes."""
        panels, parts = self.panels, family.sums(coefficients, self.members, self.offsets)
        on_sides = parts[:, : panels.points.size].reshape(3, *panels.points.shape)
        fluxes = slopes_of(on_sides, panels.normals) / density[panels.cells, None]
        return on_sides[0], fluxes, parts[0, panels.points.size :]


def _truncated(
    family: CornerWaves, coefficients: Complex[ndarray, "compounds modes"]
) -> Complex[ndarray, "compounds waves"]:
    """Without the modes that a compound does not have, which are too fine for its outline.

    Modes of equal exponents mix freely under a shift, so those stay together.
    """
    ends = 1 + np.flatnonzero(np.diff(np.abs(family.junction.exponents), append=np.inf) > _DISTINCT)
    counts = ends[np.searchsorted(ends, family.counts)]
    return coefficients[:, : counts.max()] * (np.arange(counts.max()) < counts[:, None])
