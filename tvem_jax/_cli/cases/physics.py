"""The [wave], [media], [boundary], [incident] and [exact] tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tvem_jax import exact
from tvem_jax._problem import materials
from tvem_jax._problem.conditions import (
    Absorbing,
    Condition,
    Dirichlet,
    Impedance,
    Neumann,
    Periodic,
    Radiating,
    law_of,
)
from tvem_jax._problem.fields import Field, GuidedMode, PlaneWave, PointSource, Source
from tvem_jax._problem.problem import Problem
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, unknown_name
from tvem_jax.mesh._geometry.named import Groups
from tvem_jax.mesh._mesh import Mesh, as_mesh, named_grid_of

from .table import Table, complex_number, keys_of, position, text

DEFAULT = "default"  # stands for all that no other name covers
_SPEED_OF_LIGHT = 299_792_458.0
_MATERIALS = ("k", "sound_speed", "index", "permittivity")
_CONDITIONS = {
    "dirichlet": ["data"],
    "neumann": ["data"],
    "impedance": ["data", "coefficient"],
    "absorbing": [],
    "radiating": [],
    "periodic": ["bloch"],
}
_SOURCES = {"plane_wave": ["angle_degrees", "amplitude"], "point_source": ["position", "amplitude"]}
_INCIDENT = _SOURCES | {"guided_mode": ["side", "number", "amplitude"]}
_EXACT = _SOURCES | {"interface": ["below", "above", "angle_degrees"]}


class Medium(NamedTuple):
    k: complex
    density: complex


def problem_of(case: Table, mesh: Mesh, *, driven: bool = True) -> tuple[Problem, Field | Source | None]:
    """The problem, and its exact solution if the case gives one."""
    wave = case.table("wave", ("frequency", "wavelength", "reference_speed", "polarization"))
    tables = case.tables("media", (*_MATERIALS, "density"), required=True)
    media = {name: _medium(table, wave) for name, table in tables.items()}
    truth = _exact(case.table("exact", keys_of(_EXACT)), media) if "exact" in case else None
    tables = case.tables("boundary", keys_of(_CONDITIONS), required=True)
    conditions = {name: _condition(table, truth) for name, table in tables.items()}
    incident = _incident(case.table("incident", keys_of(_INCIDENT))) if "incident" in case else None
    if driven and incident is None and all(law_of(condition).silent for condition in conditions.values()):
        raise InputError("nothing drives the field: add an [incident] table, or data on a boundary.")

    regions = _with_default("media", "region", media, mesh.regions, np.arange(mesh.n_cells))
    named = named_grid_of(mesh)
    screens = () if isinstance(conditions.get(DEFAULT), Absorbing | Radiating | Periodic) else named.screens
    walls = np.concatenate([named.grid.boundary_edges, *(mesh.boundaries[name] for name in screens)])
    boundaries = _with_default("boundary", "boundary", conditions, mesh.boundaries, walls)
    k, density = ({name: medium[index] for name, medium in media.items()} for index in (0, 1))
    mesh = as_mesh(named.with_names(regions, boundaries))
    return Problem(mesh, k, conditions, density, incident, _physics=_physics(wave)), truth


def _physics(wave: Table) -> str | None:
    """A frequency without a polarization means sound. Bare wave numbers may stand for anything."""
    return wave.get("polarization", materials.polarization, "sound" if "frequency" in wave else None)


def _with_default(where: str, kind: str, given: Mapping[str, object], groups: Groups, everything: np.ndarray) -> Groups:
    for name in given:
        if name != DEFAULT and name not in groups:
            raise unknown_name(where, kind, name, dict.fromkeys([*groups, DEFAULT]))
    if DEFAULT not in given:
        return groups
    covered = np.concatenate([np.empty(0, dtype=int), *(groups[name] for name in given if name != DEFAULT)])
    return {**groups, DEFAULT: np.setdiff1d(everything, covered)}


def _medium(table: Table, wave: Table) -> Medium:
    key = table.one_of(*_MATERIALS)
    name, value = table.name(key), table.get(key, complex_number)
    if key == "permittivity" or "polarization" in wave or "wavelength" in wave:
        return _optical_medium(table, key, wave)
    k = value
    if key != "k":
        if "frequency" not in wave:
            raise InputError(f"{name} needs a frequency: add it to a [wave] table.")
        omega = 2 * np.pi * wave.get("frequency", checks.positive)
        k = omega * materials.slowness(name, value) if key == "sound_speed" else _vacuum_k(wave) * value
    density = checks.passive(table.name("density"), table.get("density", complex_number, 1 + 0j))
    return Medium(checks.wave_number(name if key == "k" else f"k from {name}", k), density)


def _optical_medium(table: Table, key: str, wave: Table) -> Medium:
    for other in ("k", "sound_speed", "density"):
        if other in table:
            raise InputError(
                f"{table.name(other)} does not go with a wavelength, a polarization or a permittivity; "
                "give each medium only its permittivity or its index."
            )
    name, value = table.name(key), table.get(key, complex_number)
    if "polarization" not in wave:
        raise InputError(f'{name} needs a polarization: add polarization = "Ez" or "Hz" to a [wave] table.')
    permittivity = value if key == "permittivity" else checks.wave_number(name, value) ** 2
    density = materials.optical_density(wave.get("polarization", materials.polarization), permittivity)
    return Medium(_vacuum_k(wave) * materials.refractive_index(name, permittivity), density)


def _vacuum_k(wave: Table) -> float:
    if wave.one_of("wavelength", "frequency") == "wavelength":
        wave.allow(("wavelength", "polarization"))
        return 2 * np.pi / wave.get("wavelength", checks.positive)
    speed = wave.get("reference_speed", checks.positive, _SPEED_OF_LIGHT)
    return 2 * np.pi * wave.get("frequency", checks.positive) / speed


def _condition(table: Table, truth: Field | Source | None) -> Condition:
    kind = table.kind(_CONDITIONS)
    if kind in ("absorbing", "radiating"):
        return Absorbing() if kind == "absorbing" else Radiating()
    if kind == "periodic":
        return Periodic(table.get("bloch", position, None))
    data = truth if table.content.get("data") == "exact" else table.get("data", complex_number, 0j)
    if data is None:
        raise InputError(f'{table.name("data")} is "exact", but there is no [exact] table.')
    if kind == "impedance":
        return Impedance(data, table.get("coefficient", complex_number, None))
    return Dirichlet(data) if kind == "dirichlet" else Neumann(data)


def _incident(table: Table) -> Source | GuidedMode:
    if table.kind(_INCIDENT) != "guided_mode":
        return _source(table, _INCIDENT)
    return GuidedMode(
        table.get("side", text), table.get("number", checks.integer, 0), table.get("amplitude", complex_number, 1 + 0j)
    )


def _source(table: Table, kinds: Mapping[str, list[str]]) -> Source:
    kind, amplitude = table.kind(kinds), table.get("amplitude", complex_number, 1 + 0j)
    if kind == "plane_wave":
        return PlaneWave(np.radians(table.get("angle_degrees", checks.real)), amplitude)
    return PointSource(table.get("position", position), amplitude)


def _exact(table: Table, media: Mapping[str, Medium]) -> Field | Source:
    if table.kind(_EXACT) != "interface":
        return _source(table, _EXACT)
    below, above = (media[checks.choice(table.name(side), table.get(side, text), media)] for side in ("below", "above"))
    angle = table.get("angle_degrees", checks.real)
    if not 0 < angle < 180:
        raise InputError(f"{table.name('angle_degrees')} must lie between 0 and 180, got {angle}.")
    return exact.interface(below.k, above.k, np.radians(angle), (below.density, above.density))
