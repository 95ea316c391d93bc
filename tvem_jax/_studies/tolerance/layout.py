"""Cells and their degrees, and the first guess at both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.discs import discs_of
from tvem_jax._spaces.compounds.plan import Plan
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.space import degree_for
from tvem_jax._support.errors import TooLargeError
from tvem_jax.mesh._geometry.nearest import gaps_to_cells
from tvem_jax.mesh._geometry.segments import points_within

from .skin import DEEPEST_RADIUS, with_skins

LEAST_DEGREE = 2
_WIDEST_SPAN = 80  # k times the radius, beyond which a cell is halved from the start
_STRONGEST_CONTRAST = 2.5  # of wave numbers; still shorter waves hardly reach across an interface
_ROUGHEST = 0.01  # however far a field has faded, its waves must resolve it this well
# Beside a singular point, one more degree leaves 1 / (1 + _PER_GAP·gap/radius) of a cell's error. Degrees only begin to
# count from a share of k times the radius. A cell that is slower still is better left to refinement.
_PER_GAP, _OF_SPAN, _SLOWEST = 1.7, 0.4, 0.62
_FAR = 4.5  # radii from a cell's centre, beyond which the wavelength decides


@dataclass(frozen=True)
class Layout:
    """`raised` is by how much the last step raised each cell's degree, from an error of `before`."""

    domain: Domain
    degree: Int[ndarray, " cells"]
    raised: Int[ndarray, " cells"]
    before: Float[ndarray, " cells"]

    @property
    def dark(self) -> Bool[ndarray, " cells"]:
        return self.degree == 0


def spans_of(domain: Domain) -> Float[ndarray, " cells"]:
    """The radians through which the field may turn along each cell's radius."""
    grid, k = domain.grid, np.abs(domain.k)
    # Along an interface, a field keeps some of the shorter waves of the other side.
    beside = np.sqrt(k * np.minimum(grid.around(domain.k.real), _STRONGEST_CONTRAST * k))
    # At low frequencies it still varies on the scale of the domain.
    return np.maximum(np.maximum(k, beside), 2 / grid.extent) * grid.radii


def without_collars(model: Model, domain: Domain, apart: Int[ndarray, " cells"]) -> Domain:
    """Their sectors are too thin and too large for plane waves. Cells that differ in `apart` do not merge."""
    if domain.pieces is not None or not domain.mesh.drawn or not discs_of(Setting(model, domain)):
        return domain
    from tvem_jax.mesh._making.from_shapes import refilled
    from tvem_jax.mesh._making.redraw import Template

    template = Template(domain.mesh, np.column_stack([domain.traits, apart]))
    return domain.refined(*refilled(template, float(np.sqrt(domain.grid.areas.max()))))


def first_layout(model: Model, domain: Domain, tol: float, max_dofs: int) -> Layout:
    """The degrees that a plane wave would need."""
    tol = max(tol, 1e-16)
    domain, dark = with_skins(model, domain, tol, max_dofs)
    spans = spans_of(domain)[~dark]
    # Each cell has over two unknowns for each radian of its span, and the widest are yet to be divided.
    if (least := 2 * spans.sum() + np.sum(spans**2) / _WIDEST_SPAN) > max_dofs:
        raise TooLargeError(f"it has at least {least:.3g} unknowns, and max_dofs is {max_dofs}.")
    domain, parents = narrowed(domain, dark)
    degree = wave_degrees(tol / 2, domain) * ~dark[parents]
    return Layout(domain, degree, np.zeros_like(degree), np.ones(len(degree)))


def beside_compounds(layout: Layout, plan: Plan, tol: float) -> Layout:
    """With the degrees that the singular points in compounds and behind curves call for, as known before any solve."""
    grid, degree = layout.domain.grid, layout.degree
    points, strengths, radii, spared = plan.singular_points()
    cell, point = points_within(grid.centres, _FAR * grid.radii, points)
    cell, point = (values[plan.setting.media[cell] != spared[point]] for values in (cell, point))
    gaps = np.maximum(gaps_to_cells(grid, cell, points[point]), radii[point])
    rates = np.minimum(1 / (1 + _PER_GAP * gaps / grid.radii[cell]), _SLOWEST)
    digits = np.log(tol / strengths[point]) / np.log(rates)
    wanted = degree.copy()
    np.maximum.at(wanted, cell, np.ceil(digits + _OF_SPAN * spans_of(layout.domain)[cell]).astype(int))
    return replace(layout, degree=wanted * ~layout.dark)


def wave_degrees(error: float, domain: Domain) -> Int[ndarray, " cells"]:
    """In a skin less will do, since the field has fallen far by the middle of a cell, where its waves are centred."""
    fading = np.exp((domain.k.imag * domain.grid.radii / 2 - 1).clip(0, DEEPEST_RADIUS / 2))
    return degree_for(np.minimum(error * fading, max(error, _ROUGHEST)), spans_of(domain)).clip(LEAST_DEGREE)


def narrowed(domain: Domain, dark: Bool[ndarray, " cells"]) -> tuple[Domain, Int[ndarray, " finer"]]:
    """With the cells halved that are too wide for their waves, and each cell's parent."""
    parents = np.arange(len(dark))
    while domain.pieces is None:
        wide = (spans_of(domain) > _WIDEST_SPAN) | (domain.k.imag * domain.grid.radii > DEEPEST_RADIUS)
        if not (wide := wide & ~dark[parents]).any():
            break
        domain, halved = domain.divided(dark[parents], wide, {})
        parents = parents[halved]
    return domain, parents
