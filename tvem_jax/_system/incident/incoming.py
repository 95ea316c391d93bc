"""Place an incident field in a domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, GuidedMode, Incident, PlaneWave, PointSource, in_medium
from tvem_jax._problem.law import Law
from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.sides import Surroundings
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.ragged import distinct_rows

from .arrival import Arrival, of_mode, of_plane_wave
from .background import check_background, check_continued
from .free_field import free_poles
from .poles import Pole
from .sources import Site


@dataclass(frozen=True, eq=False)
class Incoming:
    """An incident field. The cells' waves stand for the total field less the `lifted` poles.

    A source whose medium touches no open boundary is *enclosed*: all that leaves the medium counts as scattered.
    So is one among layers or in a guide, where its free field means nothing.
    """

    source: Incident
    k: complex
    field: Field
    lifted: tuple[Pole, ...] = ()
    home: int = -1  # the cell that holds a source
    enclosed: bool = False
    # What an open condition of a point source's problem does not apply to: the exact one, and a local one.
    radiated: tuple[Pole, ...] = ()
    passing: tuple[Pole, ...] = ()
    arrival: Arrival | None = None

    def exempt_poles(self, condition: Law) -> tuple[Pole, ...]:
        return (self.radiated if condition.radiating else self.passing) if condition.open else ()

    def exempt_field(self, condition: Law) -> Field | None:
        """A field that comes in through a straight radiating side is not known at any other open boundary."""
        elsewhere = isinstance(self.source, PointSource) or (self.arrival and self.arrival.main)
        return self.field if condition.open and not elsewhere else None


def incoming_of(
    model: Model,
    domain: Domain,
    owner: Int[ndarray, " edges"],
    around: Surroundings,
    parts: Int[ndarray, " cells"] | None,
) -> Incoming | None:
    """`owner` holds each edge's condition. Cells of different `parts` count as different media."""
    source, grid, sides = model.incident, domain.grid, around.sides
    if source is None:
        return None
    if isinstance(source, GuidedMode) or (isinstance(source, PlaneWave) and sides.sections):
        arrival = (
            of_mode(source, around, domain) if isinstance(source, GuidedMode) else of_plane_wave(source, around, domain)
        )
        assert arrival.main is not None
        return Incoming(source, complex(arrival.main.stack.k[0]), arrival.main.field(), arrival=arrival)
    opened = model.edges_with("open", owner)
    if isinstance(source, PointSource):
        media = distinct_rows(domain.traits if parts is None else np.column_stack([domain.traits, parts]))[1]
        site = Site(source, domain, media, model.edges_with("essential", owner), opened)
        if site.inside:
            hard = np.array([*(condition.name == "Neumann" for condition in model.conditions), False])[owner]
            return _from_inside(site, model.edges_with("radiating", owner), hard, around)
        if sides.seams or not sides.free:
            raise InputError(
                f"incident: {source} lies outside the mesh, where its field is only known if one medium lies all round "
                "the domain. Enlarge the domain until the source is inside."
            )
    silent = all(condition.silent for condition in model.conditions)
    if not opened.any() and silent:
        raise InputError(
            "incident has no way in: it enters through an Absorbing() or Radiating() boundary, and there is none."
        )
    k = domain.k[grid.neighbours[opened if opened.any() else grid.boundary_edges, 0]]
    field = in_medium("incident", source, k)
    if isinstance(source, PointSource):
        if silent and site.in_hole:
            warn(f"incident: {source} lies in a hole of the mesh, whose walls keep all of it in.", AccuracyWarning)
        everywhere = (Pole(site.position, complex(k[0]), source.amplitude, np.ones(grid.n_cells, bool)),)
        return Incoming(source, complex(k[0]), field, site.from_outside(), radiated=everywhere, passing=everywhere)
    if isinstance(source, Field) and opened.any():
        check_background(source, domain, np.flatnonzero(opened))
        check_continued(source, domain, opened, around)
    return Incoming(source, complex(k[0]), field, arrival=Arrival([field] * len(sides.sections)))


def _from_inside(
    site: Site, radiating: Bool[ndarray, " edges"], hard: Bool[ndarray, " edges"], around: Surroundings
) -> Incoming:
    grid, source, seams = site.domain.grid, site.source, around.sides.seams
    mirrors = site.barriers & ~np.isin(np.arange(grid.n_edges), seams.pairs if seams else [])
    # An open boundary that lets the source's field pass is no mirror; the end of a duct is one.
    home, poles = site.placed(mirrors & ~site.opened)
    absorbing, free = (site.opened & ~radiating).any(), around.sides.free and not seams
    passing = free_poles(site, poles[0], home, hard) if absorbing and free else ()
    if absorbing and not passing:
        home, poles = site.placed(mirrors & ~radiating)
    if seams:
        poles += site.repeated(poles, home, seams.shifts, around.turns)
    own = poles[0]
    enclosed = not free or (site.opened.any() and site.media[home] not in site.media[grid.neighbours[site.opened, 0]])
    radiated = () if enclosed else (own._replace(strength=source.amplitude, cells=np.ones_like(own.cells)),)
    return Incoming(source, own.k, source.field(own.k), poles, home, bool(enclosed), radiated, passing)
