"""Periodic sides, edge by edge, and the phases from one to the other."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._problem.fields import PlaneWave
from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._geometry.opposites import Opposites, matched, opposites_among, outward_normals, paired

_SAME_PHASE = 1e-10
GRAZING = 1e-12  # the cosine below which a wave runs along a side


class Seams(NamedTuple):
    """Pairs of edges. The second lies at its direction's shift from the first, and may run the other way."""

    pairs: Int[ndarray, "pairs 2"]
    reversed: Bool[ndarray, " pairs"]
    directions: Int[ndarray, " pairs"]
    shifts: Complex[ndarray, " directions"]


def stitched(domain: Domain, model: Model) -> Domain:
    """The same cells, with edges that match across the periodic sides."""
    if not model.periodic:
        return domain
    mesh, edges = domain.mesh, model.periodic_edges(domain.mesh)
    own = mesh.grid.memo(("stitched", mesh.fingerprint, edges.tobytes()), lambda: matched(mesh, edges))
    return domain if own.grid is mesh.grid else replace(domain, mesh=own)


def seams_of(model: Model, mesh: NamedGrid) -> Seams | None:
    """The mesh must be `stitched`."""
    if not model.periodic:
        return None
    grid, edges = mesh.grid, model.periodic_edges(mesh)
    return grid.memo(("seams", edges.tobytes()), lambda: _seams(grid, list(opposites_among(grid, edges))))


def _seams(grid: Grid, sides: list[Opposites]) -> Seams:
    pairs = np.concatenate([np.column_stack(paired(grid, own)[:2]) for own in sides])
    first, second = np.diff(grid.vertices[grid.edges[pairs]])[..., 0].T
    directions = np.repeat(np.arange(len(sides)), [len(own.first) for own in sides])
    return Seams(pairs, (second / first).real < 0, directions, np.array([own.shift for own in sides]))


def turns_of(seams: Seams, setting: Setting) -> Complex[ndarray, " directions"]:
    """The Bloch vector times each shift: the radians by which the field turns from one side to the other."""
    of_wave, turns = bloch_of(setting), np.zeros(len(seams.shifts), complex)
    for direction, shift in enumerate(seams.shifts.tolist()):
        owners = np.unique(setting.owner[seams.pairs[seams.directions == direction]])
        vectors = [of_wave, *(setting.model.conditions[index].bloch for index in owners)]
        first, *others = [x * shift.real + y * shift.imag for x, y in filter(None, vectors)] or [0.0]
        for other in others:
            if abs(np.exp(1j * (other - first)) - 1) > _SAME_PHASE:
                raise InputError(
                    f"Periodic: over the period {show_point(shift)}, bloch turns the field by {other:.10g} radians, "
                    f"but {'the incident PlaneWave' if of_wave else 'the opposite side'} by "
                    f"{np.real_if_close(first):.10g}. Leave bloch out where the other one is to count."
                )
        turns[direction] = first
    return turns


def bloch_of(setting: Setting) -> tuple[complex, complex] | None:
    """The wave vector of an incident plane wave. It comes from the medium that it points away from."""
    if not isinstance(wave := setting.model.incident, PlaneWave):
        return None
    grid, direction = setting.domain.grid, complex(np.exp(1j * wave.angle))
    edges = np.flatnonzero(setting.model.edges_with("open", setting.owner))
    facing = edges[(direction / outward_normals(grid, edges)).real < -GRAZING]
    k = complex(setting.domain.k[grid.neighbours[np.concatenate([facing, edges, grid.boundary_edges])[0], 0]])
    return k * direction.real, k * direction.imag
