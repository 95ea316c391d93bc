"""Points of boundaries and interfaces that may be singular without being corners: by a source, or in rough data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._system.panels import Panels
from tvem_jax._system.sampling import Scan
from tvem_jax.mesh._geometry.corners import Corner, corners_of
from tvem_jax.mesh._geometry.insert import with_vertex
from tvem_jax.mesh._geometry.nearest import feet_of, nearest_edge

_CLOSE = 0.3  # cell radii, within which a source needs grading toward it
_ROUGH = 1e-3  # the share of the data that polynomials of high degree must leave


class Spot(NamedTuple):
    point: complex
    size: float  # the field is smooth on smaller scales


def with_spots(model: Model, domain: Domain, cells: Bool[ndarray, " cells"]) -> tuple[Domain, dict[Corner, float]]:
    """The domain with a vertex at each spot that `cells` touch; and the spots as corners, with their sizes."""
    found: dict[int, float] = {}
    for point, size in [*_beside_source(model, domain, cells), *_in_data(model, domain, cells)]:
        grid, barriers = domain.grid, domain.barriers
        t = feet_of(grid, point).t
        edge = nearest_edge(grid, point, barriers & grid.over_neighbours(cells))
        end = int(grid.edges[edge, int(t[edge] > 0)])
        # Rings about a vertex serve a spot close to it too, until they are as small as the gap.
        if (gap := abs(grid.vertices[end] - point)) < max(size, 0.02 * grid.lengths[edge]):
            found[end] = max(size, 4 * gap)
        else:
            found[len(grid.vertices)] = size
            domain = replace(domain, mesh=with_vertex(domain.mesh, edge, t[edge]))
    if not found:
        return domain, {}
    everywhere = corners_of(domain.grid, domain.barriers, np.arange(domain.grid.n_edges))
    return domain, {corner: found[corner.vertex] for corner in everywhere if corner.vertex in found}


def _beside_source(model: Model, domain: Domain, cells: Bool[ndarray, " cells"]) -> Iterator[Spot]:
    if isinstance(model.incident, PointSource):
        grid, position = domain.grid, complex(*model.incident.position)
        t, distances = feet_of(grid, position)
        edge = np.array([nearest_edge(grid, position, domain.barriers)])
        beside = grid.neighbours[edge]
        if cells[beside].any() and distances[edge] < _CLOSE * grid.radii[beside].max():
            yield Spot(grid.trace(edge, t[edge])[0].item(), distances[edge].item())


def _in_data(model: Model, domain: Domain, cells: Bool[ndarray, " cells"]) -> Iterator[Spot]:
    grid, owner = domain.grid, model.condition_of_edges(domain.mesh)
    for index, condition in enumerate(model.conditions):
        if not condition.smooth and len(edges := np.flatnonzero((owner == index) & cells[grid.neighbours[:, 0]])):
            points, shares = Scan(Panels.on_boundary(domain, edges, 24), 60_000).roughest(condition.samples)
            yield from (Spot(point, 0.0) for point in points[shares > _ROUGH].tolist())
