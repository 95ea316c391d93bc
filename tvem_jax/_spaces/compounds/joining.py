"""From a plan and the users' degrees to the cells, degrees and compounds that are solved on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._spaces.domain import Domain
from tvem_jax._support.threads import serial_blas
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.tips import Tips, cut_tips

from .compounds import Compounds, Family
from .corner_families import DEGREES, Corner, corner_families
from .corners import circles_of
from .disc_families import disc_families
from .plan import Plan

_LEAST_DEGREE = 4  # that a piece of a cell is lowered to
# A cell's degrees beyond k times its radius buy accuracy. These factors make a compound about as accurate as its cells:
# at a corner it converges faster, and about a disc more slowly, the nearer the neighbours are.
_CORNER_GAIN, _DISC_GAIN, _LONE_RATE = 0.65, 1.2, 0.35
_DAMPED = 2  # Im k times the radius, from which a layer has no sharp resonance
_SPARE_ORDERS = 2


class Joined(NamedTuple):
    domain: Domain
    parents: Int[ndarray, " cells"]
    degree: Int[ndarray, " cells"]
    centres: Complex[ndarray, " cells"]
    radii: Float[ndarray, " cells"]
    compounds: Compounds


def joined(plan: Plan, degree: Int[ndarray, " shown"]) -> Joined | None:
    """None if there are no compounds."""
    if not (plan.sites or plan.discs):
        return None
    tips, given, count = _tips(plan), plan.setting.domain, len(plan.sites)
    domain = given.refined(tips.mesh, tips.parents)
    centres, radii, groups = _members(plan, tips)
    k, member = np.abs(domain.k), groups >= 0
    inherited, spans, old_spans = degree[tips.parents], k * radii, k * given.grid.radii[tips.parents]
    degrees = _compound_degrees(plan, groups, (inherited - old_spans).clip(0), spans)
    of_pieces = np.maximum(inherited + np.trunc(spans - old_spans).astype(int), np.minimum(inherited, _LEAST_DEGREE))
    corners = list(map(Corner, plan.sites, plan.radii, degrees.tolist(), tips.cells))
    with serial_blas():
        families: list[Family] = [*corner_families(corners, plan.setting, domain.grid)]
        families += disc_families(plan.discs, degrees[count:], plan.setting)
    compounds = Compounds(domain.grid, tuple(families), _held(plan, domain.grid, groups))
    return Joined(domain, tips.parents, np.where(member, degrees[groups], of_pieces), centres, radii, compounds)


def _tips(plan: Plan) -> Tips:
    mesh = plan.setting.domain.mesh
    if not plan.sites:
        return Tips(mesh, np.arange(mesh.n_cells), [])
    stars, circles = [site.star for site in plan.sites], list(map(circles_of, plan.sites, plan.radii))
    key = mesh.fingerprint, plan.setting.key, plan.site_radii.tobytes()
    return mesh.grid.latest("tips", key, lambda: cut_tips(mesh, stars, circles))


def _members(
    plan: Plan, tips: Tips
) -> tuple[Complex[ndarray, " cells"], Float[ndarray, " cells"], Int[ndarray, " cells"]]:
    """The centre and the radius of each cell's waves; and its compound, or -1. Those at corners come first."""
    grid = tips.mesh.grid
    centres, radii, groups = grid.centres.copy(), grid.radii.copy(), np.full(grid.n_cells, -1)
    for index, (site, radius, pieces) in enumerate(zip(plan.sites, plan.radii, tips.cells, strict=True)):
        cells = np.concatenate(pieces)
        centres[cells], radii[cells], groups[cells] = grid.vertices[site.star.vertex], radius, index
    for index, disc in enumerate(plan.discs, start=len(plan.sites)):
        for cells, radius in zip(disc.layers, disc.bounds[1:], strict=True):
            centres[cells], radii[cells], groups[cells] = disc.centre, radius, index
    return centres, radii, groups


def _compound_degrees(
    plan: Plan, groups: Int[ndarray, " cells"], surplus: Float[ndarray, " cells"], spans: Float[ndarray, " cells"]
) -> Int[ndarray, " compounds"]:
    count, k = len(plan.sites), plan.setting.domain.k
    gains = np.array([_CORNER_GAIN] * count + [1 + _DISC_GAIN * max(0, disc.rate - _LONE_RATE) for disc in plan.discs])
    wanted = gains[groups] * surplus + spans + 1
    for disc in plan.discs:
        # The outline would not show that a high order resonates inside.
        for cells, radius in zip(disc.layers[:-1], disc.bounds[1:], strict=False):
            inside = k[cells[0]] * radius
            wanted[cells] = inside.real * (inside.imag < _DAMPED) + _SPARE_ORDERS
    degrees = np.ones(len(gains), int)
    np.maximum.at(degrees, groups[groups >= 0], np.ceil(wanted[groups >= 0] - 1e-6).astype(int))
    degrees[:count] = degrees[:count].clip(max=DEGREES[-1])
    return degrees


def _held(plan: Plan, grid: Grid, groups: Int[ndarray, " cells"]) -> Bool[ndarray, " edges"]:
    left, right = np.append(groups, -1)[grid.edge_cells].T
    held = (left == right) & (left >= 0)
    held |= np.isin(grid.edges, [site.star.vertex for site in plan.sites]).any(axis=1) & (np.maximum(left, right) >= 0)
    walls = np.concatenate([np.empty(0, int), *(disc.wall for disc in plan.discs)])
    held[grid.find_edges(plan.setting.domain.grid.edges[walls])] = True
    return held
