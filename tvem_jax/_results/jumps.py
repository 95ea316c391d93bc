"""The jumps of a computed field and of its flux across edges, and its misfit in the boundary conditions.

The waves solve the equation in each cell, so these are all that is left of the residual.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.law import Law
from tvem_jax._problem.model import Model
from tvem_jax._spaces.edges import turns_on_edges
from tvem_jax._spaces.sides.seams import Seams
from tvem_jax._system.boundary.data import CIRCLE_TRACE, BoundaryData
from tvem_jax._system.boundary.outlet import Leaving
from tvem_jax._system.boundary.radiation import Outgoing
from tvem_jax._system.incident.poles import traces_of
from tvem_jax._system.panels import Panels

from .expansion import Expansion
from .integrals import resolving_panels, wave_traces

Samples = Complex[ndarray, "panels nodes"]

SCANNED = 60_000  # points at which each condition's data is searched: more than for the loads, and other ones
_UNSEEN = 9  # the weight of data that the nodes miss: no neighbour shares that misfit, and it need not average out
_SPARE_NODES = 5  # beyond the moments, so that what lies just above them is seen


class Outside(NamedTuple):
    """What the field must match beyond the boundary: on a circle, on straight sections, and on periodic sides."""

    outgoing: Outgoing | None
    leaving: list[Leaving]
    seams: Seams | None
    turns: Complex[ndarray, " directions"]


def jump_squares(expansion: Expansion, model: Model, outside: Outside) -> Float[ndarray, " edges"]:
    """∫ |[u]|² + |[∂n u]|²/s² on each edge."""
    grid, owner = expansion.domain.grid, model.condition_of_edges(expansion.domain.mesh)
    looked_at = ~_met_exactly(expansion, model, owner)
    inner = list(_inner_panels(expansion, np.flatnonzero((owner < 0) & looked_at)))
    outer = [
        (law, resolving_panels(expansion, edges, grid.neighbours[edges, 0]))
        for index, law in enumerate(model.conditions)
        if not (law.periodic or (law.radiating and outside.leaving))
        and len(edges := np.flatnonzero((owner == index) & looked_at))
    ]
    pairs = outside.seams.pairs.T.ravel() if outside.seams else None
    seams = [] if pairs is None else [resolving_panels(expansion, pairs, grid.neighbours[pairs, 0])]
    traces = _traces(expansion, [*inner, *(own for _, own in outer), *seams, *(own.panels for own in outside.leaving)])

    squares, stiffness = np.zeros(grid.n_edges), grid.over_neighbours(expansion.waves.stiffness)
    for panels in inner:
        edges = panels.edges[: len(panels.edges) // 2]
        squares[edges] = _integrated(*_across(panels, next(traces)), stiffness[edges], panels.weights[: len(edges)])
    for law, panels in outer:
        jumps, kinks, unsampled = _in_condition(law, panels, next(traces), expansion, outside.outgoing)
        squares[panels.edges] = _integrated(jumps, kinks, stiffness[panels.edges], panels.weights) + _UNSEEN * unsampled
    for panels in seams:
        jumps, kinks = _across(panels, _brought_together(next(traces) + traces_of(expansion.poles, panels), outside))
        both = panels.edges.reshape(2, -1)
        squares[both] = _integrated(jumps, kinks, stiffness[both].max(axis=0), panels.weights[: len(jumps)])
    for panels, wanted, *_ in outside.leaving:
        jumps, kinks = next(traces) - wanted
        squares[panels.edges] = _integrated(jumps, kinks, stiffness[panels.edges], panels.weights)
    return squares


def _met_exactly(expansion: Expansion, model: Model, owner: Int[ndarray, " edges"]) -> Bool[ndarray, " edges"]:
    """The edges that compounds hold; but not a pebble's outline, nor a wall whose data was only taken for zero."""
    grid, compounds = expansion.domain.grid, expansion.waves.compounds
    if compounds is None:
        return np.zeros(grid.n_edges, bool)
    silent = (owner < 0) | model.edges_with("silent", owner)
    return compounds.held & silent & ~(grid.over_neighbours(compounds.fitted) & grid.curved)


def _traces(expansion: Expansion, rules: list[Panels]) -> Iterator[Complex[ndarray, "2 panels nodes"]]:
    """Of the waves, and of the poles that end on these edges."""
    neighbours = expansion.domain.grid.neighbours
    for panels, own in zip(rules, wave_traces(expansion, rules), strict=True):
        for pole in expansion.poles:
            if (rim := pole.cells[panels.cells] & ~pole.cells[neighbours[panels.edges]].all(axis=1)).any():
                own[:, rim] += traces_of([pole], panels.only(rim))
        yield own


def _brought_together(
    traces: Complex[ndarray, "2 panels nodes"], outside: Outside
) -> Complex[ndarray, "2 panels nodes"]:
    """With the second edges of the periodic pairs moved onto the first."""
    assert outside.seams is not None
    first, second = np.split(traces, 2, axis=1)
    second = np.where(outside.seams.reversed[:, None], second[..., ::-1], second)
    return np.hstack([first, second * np.exp(-1j * outside.turns)[outside.seams.directions, None]])


def _inner_panels(expansion: Expansion, edges: Int[ndarray, " n"]) -> Iterator[Panels]:
    """In a few groups of like node counts. Each lists its edges as their left cells see them, then their right."""
    grid = expansion.domain.grid
    needed = turns_on_edges(grid, expansion.waves)[edges] + 1 + _SPARE_NODES
    counts = np.round(12 * 1.5 ** np.ceil(np.emath.logn(1.5, needed / 12).clip(0))).astype(int)
    for count in np.unique(counts).tolist():
        own = edges[counts == count]
        yield Panels.whole(expansion.domain, np.tile(own, 2), grid.edge_cells[own].T.ravel(), count)


def _across(panels: Panels, traces: Complex[ndarray, "2 panels nodes"]) -> tuple[Samples, Samples]:
    """The jumps of the values; and those of the flux, scaled to jumps of ∂n u."""
    count, inverse = len(panels.edges) // 2, 1 / panels.density[:, None]
    values, fluxes, sizes = traces[0], traces[1] * inverse, np.abs(inverse)
    kinks = (fluxes[:count] + fluxes[count:]) / ((sizes[:count] + sizes[count:]) / 2)
    return values[:count] - values[count:], kinks


def _in_condition(
    condition: Law,
    panels: Panels,
    traces: Complex[ndarray, "2 panels nodes"],
    expansion: Expansion,
    outgoing: Outgoing | None,
) -> tuple[Samples, Samples, Float[ndarray, " panels"]]:
    """Like `_across`; and the integrated square of what in the data is too fine for the nodes."""
    data, (values, slopes) = BoundaryData(panels, SCANNED), traces
    given, unsampled = data.with_rest(condition, expansion.incoming)
    misfit = condition.trace(values, slopes, panels) - given
    if condition.radiating and outgoing is not None:
        # The outgoing modes act as the cell on the other side, so that a lack of them shows too.
        outer_values, outer_slopes = outgoing.on_circle(panels.points)
        jumps, kinks = values - data.of(CIRCLE_TRACE, expansion.incoming) - outer_values, misfit - outer_slopes
    elif condition.essential:
        jumps, kinks = misfit, np.zeros_like(misfit)
    else:
        # Under a large coefficient the misfit is one of values, magnified by it.
        excess = np.abs(condition.coefficient(panels.k)) / expansion.waves.stiffness[panels.cells]
        jumps, kinks = np.zeros_like(misfit), misfit / np.maximum(1, excess)[:, None]
    return jumps, kinks, unsampled


def _integrated(
    jumps: Samples, kinks: Samples, stiffness: Float[ndarray, " n"], weights: Float[ndarray, "n nodes"]
) -> Float[ndarray, " n"]:
    return np.sum((np.abs(jumps) ** 2 + np.abs(kinks / stiffness[:, None]) ** 2) * weights, axis=1)
