"""Place an incident field in a domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from .._errors import InputError
from .._problem.fields import Field, PointSource, Source, in_medium
from .._problem.problem import Problem
from .._spaces.domain import Domain


@dataclass(frozen=True, eq=False)
class Incoming:
    """An incident field, and the cells whose waves stand for the total field less it.

    A point source inside the domain is *lifted* out of all cells of its own medium, so that their waves
    only have to match a smooth remainder. If no open boundary touches that medium, the source is
    *enclosed*: all that leaves the medium counts as scattered.
    """

    source: Field | Source
    k: complex
    field: Field
    lifted: Bool[ndarray, " cells"] | None = None
    enclosed: bool = False


def incoming_of(
    problem: Problem, domain: Domain, open_cells: Int[ndarray, " n"], parts: Int[ndarray, " cells"] | None = None
) -> Incoming | None:
    """`open_cells` touch an open boundary. Cells of different `parts` count as different media."""
    source, grid = problem.incident, domain.grid
    if source is None:
        return None
    if isinstance(source, PointSource) and (lifted := _medium_of(source, domain, parts)) is not None:
        k = complex(domain.k[lifted.argmax()])
        enclosed = len(open_cells) > 0 and not lifted[open_cells].any()
        return Incoming(source, k, source.field(k), lifted, enclosed)
    if not len(open_cells) and all(condition._silent for condition in problem._conditions):
        raise InputError(
            "incident has no way in: it enters through an Absorbing() or Radiating() boundary, and there is none."
        )
    k = domain.k[open_cells if len(open_cells) else grid.neighbours[grid.boundary_edges, 0]]
    return Incoming(source, complex(k[0]), in_medium("incident", source, k))


def _medium_of(
    source: PointSource, domain: Domain, parts: Int[ndarray, " cells"] | None
) -> Bool[ndarray, " cells"] | None:
    """The cells of the medium around a source, or None if it lies outside the domain."""
    from ..mesh._locate import locate

    ring = 1e-9 * domain.grid.extent * np.exp(1j * (0.1 + np.arange(6) * np.pi / 3))
    cells = locate(domain.grid, complex(*source.position) + ring)
    if cells.max() < 0:
        return None
    traits = domain.traits if parts is None else np.column_stack([domain.traits, parts])
    alike = (traits == traits[cells.max()]).all(axis=1)
    if cells.min() < 0 or not alike[cells].all():
        raise InputError(f"incident: {source} lies on a boundary or an interface. Move it into one medium.")
    return alike
