"""The derivatives of a built problem in its media, its data, its incident field and its Bloch vector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain, domain_of
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_on
from tvem_jax._studies.operator import Operator, new_stopwatch, operator_of
from tvem_jax._support.ragged import distinct_rows
from tvem_jax.mesh._geometry.locate import locate

from .changes import Change, Shift
from .jacobian import Linearisation
from .outputs import Outputs
from .variations import Variation


class _Nearby(NamedTuple):
    """The problem at one point of a stencil, on the base problem's outlines."""

    offset: float
    weight: float
    model: Model
    domain: Domain


def rates_in_settings(
    model: Model, operator: Operator, variations: Sequence[Variation], outputs: Outputs, options: Options
) -> Complex[ndarray, "outputs variations"]:
    """With the outlines and the walls' coefficients held."""
    space, nearby = operator.system.space, {own: cache(partial(_nearby, model, own)) for own in variations}

    def changes_on(domain: Domain) -> list[Change]:
        return [Change(own.name, partial(_shifts, nearby[own], domain), own.completed.step) for own in variations]

    parts = _parts(space.shown.domain, changes_on(space.shown.domain))
    # Media that happen to be equal now may still differ to a derivative.
    if parts.max() > distinct_rows(space.shown.domain.traits)[1].max():
        space = space_on(space.shown.domain, space.shown_degree, model, options, parts)
        operator = operator_of(model, space, options, new_stopwatch())
    return Linearisation(model, operator, parts[space.shown.parents], outputs, options).jacobian(
        changes_on(space.domain)
    )


def _parts(domain: Domain, changes: Sequence[Change]) -> Int[ndarray, " cells"]:
    rates = np.column_stack([own for change in changes for own in (change.k, change.density)]).astype(complex)
    return distinct_rows(np.column_stack([domain.traits, rates.real, rates.imag]))[1]


def _nearby(model: Model, variation: Variation, step: float) -> list[_Nearby]:
    nearby, stencil = [], variation.completed if step == variation.completed.step else variation.with_step(step)
    for offset, weight, built in zip(stencil.offsets, stencil.weights, stencil.samples, strict=True):
        k = model.k._replace(values=built.model.k.values)
        density = model.density._replace(values=built.model.density.values)
        pairs = zip(model.conditions, built.model.conditions, strict=True)
        laws = tuple(replace(new, constant=old.constant) for old, new in pairs)
        own = replace(model, k=k, density=density, conditions=laws, incident=built.model.incident)
        nearby.append(_Nearby(offset, weight, own, domain_of(own, "split")))
    return nearby


def _shifts(nearby: Callable[[float], list[_Nearby]], domain: Domain, step: float) -> list[Shift]:
    """On the cells of `domain`."""
    shifts = []
    for offset, weight, model, rough in nearby(step):
        cut = model.k.outlines is not None or model.density.outlines is not None
        cells = locate(rough.grid, domain.grid.inner_points) if cut else domain.origins
        shifts.append(Shift(offset, weight, model, rough.k[cells], rough.density[cells]))
    return shifts
