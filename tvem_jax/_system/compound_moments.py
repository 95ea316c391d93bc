"""The moments of the compounds' waves, and of their fluxes, on the compounds' outlines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int
from numpy import ndarray

from tvem_jax._spaces.compounds.compounds import Family
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._support.congruence import kinds_of
from tvem_jax._support.ragged import offsets_of, unroll

from .panels import Panels, Tested

_SPARE_NODES = 8
_AT_ONCE = 128  # sides


class Moments(NamedTuple):
    """Compounds that are translates of each other are of one kind. Fluxes are in units of the leader's 1/density."""

    leaders: Int[ndarray, " compounds"]
    kinds: Int[ndarray, " compounds"]
    dofs: Int[ndarray, "compounds rows"]
    models: Int[ndarray, " kinds"]  # a compound of each kind
    values: Inexact[ndarray, "kinds rows waves"]
    fluxes: Inexact[ndarray, "kinds rows waves"]


class Outline(NamedTuple):
    """The sides with unknowns, by compound and counter-clockwise."""

    members: Int[ndarray, " sides"]
    edges: Int[ndarray, " sides"]
    signs: Int[ndarray, " sides"]
    owners: Int[ndarray, " sides"]


def outline_of(family: Family, space: Space, edges: EdgeSpace) -> Outline:
    grid = space.grid
    members, places = unroll(grid.side_counts[family.cells])
    sides = grid.offsets[family.cells][members] + places
    members, sides = (values[edges.sizes[grid.side_edge[sides]] > 0] for values in (members, sides))
    owners, middles = family.owners[members], grid.vertices[grid.edges[grid.side_edge[sides]]].mean(axis=1)
    # The slant keeps the order from starting at an edge whose direction is a round number.
    order = np.lexsort((np.angle((middles - family.centres[owners]) * np.exp(0.1j)), owners))
    return Outline(members[order], grid.side_edge[sides[order]], grid.side_sign[sides[order]], owners[order])


def tested_on(family: Family, space: Space, edges: EdgeSpace, outline: Outline) -> Tested:
    nodes = edges.polynomials(outline.edges) + _SPARE_NODES
    return Tested(Panels.whole(space.domain, outline.edges, family.cells[outline.members], nodes), edges)


def moments_of(family: Family, space: Space, edges: EdgeSpace) -> Moments:
    return moments_of_each([family], space, edges)[0]


def moments_of_each(families: Sequence[Family], space: Space, edges: EdgeSpace) -> list[Moments]:
    """Of families that are the same compounds in other media."""
    family = families[0]
    outline, count = outline_of(family, space, edges), len(family.leaders)
    sizes = edges.sizes[outline.edges]
    side, moment = unroll(sizes)
    compound, row = unroll(np.bincount(outline.owners, sizes).astype(int))
    dofs = np.full((count, row.max() + 1), -1)
    dofs[compound, row] = edges.offsets[outline.edges][side] + moment
    first_rows = row[offsets_of(sizes)[:-1]]
    models, kinds = _kinds(family, space, outline, sizes)

    tables, needed = None, np.flatnonzero(models[kinds[outline.owners]] == outline.owners)
    for chosen in np.array_split(needed, 1 + len(needed) // _AT_ONCE):
        own = Outline(*(values[chosen] for values in outline))
        tested = tested_on(family, space, edges, own)
        panels = tested.panels
        offsets = panels.points - family.centres[own.owners, None]
        values, slopes = np.stack([each.on_outline(own.members, offsets, panels.normals) for each in families], axis=1)
        contrasts = space.domain.density[family.leaders[own.owners]] / panels.density
        contrasts = contrasts if np.iscomplexobj(values) else contrasts.real
        parts = np.stack([tested.unknowns @ values, tested.integrals @ slopes * contrasts[:, None, None]], axis=1)
        if tables is None:
            tables = np.zeros((len(families), 2, len(models), dofs.shape[1], parts.shape[-1]), parts.dtype)
        side, moment = unroll(sizes[chosen])
        tables[:, :, kinds[own.owners[side]], first_rows[chosen][side] + moment] = parts[:, :, side, moment]
    assert tables is not None
    tables *= np.arange(tables.shape[-1]) < family.counts[models, None, None]
    return [Moments(family.leaders, kinds, dofs, models, *own) for own in tables]


def _kinds(
    family: Family, space: Space, outline: Outline, sizes: Int[ndarray, " sides"]
) -> tuple[Int[ndarray, " kinds"], Int[ndarray, " compounds"]]:
    grid, place = space.grid, unroll(np.bincount(outline.owners))[1]
    series = grid.series(outline.edges, origin=family.centres[outline.owners])
    shapes = np.zeros((len(family.leaders), place.max() + 1, series.shape[1]), complex)
    shapes[outline.owners, place] = series
    moments = np.zeros(shapes.shape[:2], int)
    moments[outline.owners, place] = sizes
    leaders = space.domain.traits[family.leaders]
    return kinds_of(shapes.reshape(len(shapes), -1), grid.rounding, moments, family.traits, leaders)
