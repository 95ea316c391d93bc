"""Points of boundaries and interfaces that may be singular without being corners.

They lie beside a source, in rough data, or across a periodic side from a corner.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.model import Model
from tvem_jax._results.singularities import singular_corners
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.seams import seams_of, stitched
from tvem_jax._system.panels import Panels
from tvem_jax._system.sampling import Scan
from tvem_jax.mesh._geometry.corners import Corner, corners_of
from tvem_jax.mesh._geometry.insert import with_vertex
from tvem_jax.mesh._geometry.nearest import feet_of, nearest_edge
from tvem_jax.mesh._geometry.segments import feet_on

_CLOSE = 0.3  # cell radii, within which a source or a corner needs grading toward it
_ROUGH = 1e-3  # the share of the data that polynomials of high degree must leave


class Spot(NamedTuple):
    point: complex
    size: float  # the field is smooth on smaller scales
    exponent: float | None = None  # that of the corner which it stands for


def with_spots(
    model: Model, domain: Domain, poor: Bool[ndarray, " cells"], suspect: Bool[ndarray, " cells"]
) -> tuple[Domain, dict[Corner, Spot]]:
    """The domain with a vertex at each spot that is found, and the spots by their corners.

    Data is costly to search, so only the `poor` cells are searched for all kinds, and the `suspect` ones for corners.
    """
    found: dict[int, Spot] = {}
    cells = poor | suspect
    spots = [*_beside_source(model, domain, poor), *_in_data(model, domain, poor), *_across_seams(model, domain, cells)]
    for spot in spots:
        grid, barriers, point, size = domain.grid, domain.barriers, spot.point, spot.size
        t = feet_of(grid, point).t
        edge = nearest_edge(grid, point, barriers & grid.over_neighbours(cells))
        end = int(grid.edges[edge, int(t[edge] > 0)])
        # Rings about a vertex serve a spot close to it too, until they are as small as the gap.
        if (gap := abs(grid.vertices[end] - point)) < max(size, 0.02 * grid.lengths[edge]):
            found[end] = spot._replace(size=max(size, 4 * gap))
        else:
            found[len(grid.vertices)] = spot
            domain = replace(domain, mesh=with_vertex(domain.mesh, edge, t[edge]))
    if not found:
        return domain, {}
    domain = stitched(domain, model)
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


def _across_seams(model: Model, domain: Domain, cells: Bool[ndarray, " cells"]) -> Iterator[Spot]:
    """The mesh shrinks toward a corner beside a periodic side, but not toward its copy beyond the opposite side."""
    if not (seams := seams_of(model, domain.mesh)) or not cells[domain.grid.neighbours[seams.pairs, 0]].any():
        return
    grid, corners = domain.grid, singular_corners(model, domain)
    inner = [corner for corner in corners if corner.vertex not in grid.edges[seams.pairs]]
    points, shifts = grid.vertices[[corner.vertex for corner in inner]], seams.shifts[seams.directions]
    for corner, point in zip(inner, points.tolist(), strict=True):
        edges, copies = seams.pairs.T.ravel(), np.concatenate([point - shifts, point + shifts])
        feet = feet_on(grid.vertices[grid.edges[edges]], copies)
        nearest = np.abs(feet - copies).argmin()
        gap, cell = abs(feet[nearest] - copies[nearest]), grid.neighbours[edges[nearest], 0]
        if cells[cell] and gap < _CLOSE * grid.radii[cell]:
            yield Spot(complex(feet[nearest]), gap, corners[corner])


def _in_data(model: Model, domain: Domain, cells: Bool[ndarray, " cells"]) -> Iterator[Spot]:
    grid, owner = domain.grid, model.condition_of_edges(domain.mesh)
    for index, condition in enumerate(model.conditions):
        if not condition.smooth and len(edges := np.flatnonzero((owner == index) & cells[grid.neighbours[:, 0]])):
            points, shares = Scan(Panels.on_boundary(domain, edges, 24), 60_000).roughest(condition.samples)
            yield from (Spot(point, 0.0) for point in points[shares > _ROUGH].tolist())
