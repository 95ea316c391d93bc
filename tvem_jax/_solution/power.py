"""The power that a field carries through curves, and that it loses in media and at walls.

A flux Im ∫ conj(u)·∂n u / ρ can be far smaller than its integrand, as around a small particle. So wherever the
balance of energy allows it, it is taken from the losses instead, whose integrands are squares.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike

from .. import _checks
from .._assembly.panels import Panels
from .._assembly.poles import GradedRule
from .._errors import InputError, unknown_name
from ..mesh._quadrature import cell_rules
from .expansion import Expansion, slopes_of
from .integrals import cell_orders, edge_nodes


@dataclass(frozen=True)
class Power:
    """`sensitivities` say by how much an L2 error of size 1 in each cell can change the `value`."""

    value: float
    sensitivities: Float[ndarray, " cells"]

    def __add__(self, other: Power) -> Power:
        return Power(self.value + other.value, self.sensitivities + other.sensitivities)

    def __neg__(self) -> Power:
        return Power(0.0 - self.value, self.sensitivities)


def named_flux(expansion: Expansion, name: str, direction: ArrayLike | None) -> Power:
    mesh, grid = expansion.domain.mesh, expansion.domain.grid
    if name in mesh.boundaries:
        edges = mesh.boundaries[name]
        inner = grid.edge_cells[edges].min(axis=1) >= 0
        if direction is None:
            if inner.any():
                raise InputError(
                    f"flux: {name!r} runs inside the domain; say which way counts, as in direction=(0, 1)."
                )
            return outflow(expansion, edges)
        forward = _checks.point("direction", direction)
        side = ((np.diff(grid.vertices[grid.edges[edges]])[:, 0] / forward).imag < 0).astype(int)
        behind = grid.edge_cells[edges, side]
        crossing = _carried(expansion, edges[inner], behind[inner])
        return crossing + outflow(expansion, edges[~inner & (behind >= 0)]) + -outflow(expansion, edges[behind < 0])
    if name not in mesh.regions:
        raise unknown_name("flux", "boundary or region", name, [*mesh.boundaries, *mesh.regions])
    cells = np.isin(np.arange(grid.n_cells), mesh.regions[name])
    if _is_sourceless(expansion, cells):
        return -_lost_in(expansion, cells)
    inside = np.append(cells, False)[grid.edge_cells]
    outline, rim = inside[:, 0] != inside[:, 1], grid.edge_cells.min(axis=1) < 0
    crossing = _carried(expansion, np.flatnonzero(outline & ~rim), grid.edge_cells[inside & (outline & ~rim)[:, None]])
    return crossing + outflow(expansion, np.flatnonzero(outline & rim))


def outflow(expansion: Expansion, edges: Int[ndarray, " n"]) -> Power:
    """Out of the domain, through some edges of its boundary."""
    grid = expansion.domain.grid
    driven = np.isnan(expansion.walls[edges])
    others = np.setdiff1d(grid.boundary_edges, edges)
    everywhere = np.ones(grid.n_cells, bool)
    if driven.any() and not np.isnan(expansion.walls[others]).any() and _is_sourceless(expansion, everywhere):
        return -(_lost_in(expansion, everywhere) + _lost_at(expansion, others))
    return _lost_at(expansion, edges[~driven]) + _carried(expansion, edges[driven], grid.neighbours[edges[driven], 0])


def _is_sourceless(expansion: Expansion, cells: Bool[ndarray, " cells"]) -> bool:
    """Whether the cells hold no source, and no pole that spoils the quadrature of their losses."""
    if expansion.incoming is None:
        return True
    lossy, home = cells & expansion.domain.lossy, expansion.incoming.home
    return not (home >= 0 and cells[home]) and not any(pole.cells[lossy].any() for pole in expansion.poles)


def _lost_in(expansion: Expansion, cells: Bool[ndarray, " cells"]) -> Power:
    """∫ Im(k²/ρ)·|u|² - Im(1/ρ)·|∇u|²."""
    domain, waves = expansion.domain, expansion.waves
    squares = np.zeros((2, len(cells)))
    if (lossy := cells & domain.lossy & waves.lit).any():
        for rule in cell_rules(domain.grid, np.where(lossy, cell_orders(expansion), 1)):
            if (own := lossy[rule.cells]).any():
                parts = np.abs(expansion.smooth(rule.cells[own], rule.points[own], 3)) ** 2 * rule.weights[own]
                for total, part in zip(squares, (parts[0], parts[1] + parts[2]), strict=True):
                    total += np.bincount(rule.cells[own], part.sum(axis=1), len(cells))
    rates = np.stack([(domain.k**2 / domain.density).imag, -(1 / domain.density).imag])
    values, gradients = 2 * np.abs(rates) * np.sqrt(np.abs(squares))
    return Power(float(np.sum(rates * squares)), values + gradients * waves.stiffness)


def _lost_at(expansion: Expansion, edges: Int[ndarray, " n"]) -> Power:
    """-Im(α/ρ) ∫ |u|², at walls where ∂n u + α·u = 0."""
    grid = expansion.domain.grid
    rates = -(expansion.walls[edges] / expansion.domain.density[grid.neighbours[edges, 0]]).imag
    if not len(edges := edges[rates != 0]):
        return Power(0.0, np.zeros(grid.n_cells))
    rates, cells = rates[rates != 0], grid.neighbours[edges, 0]
    squares = _products(expansion, edges, cells)[0].real
    return Power(float(rates @ squares), _from_traces(expansion, cells, 4 * rates**2 * squares))


def _carried(expansion: Expansion, edges: Int[ndarray, " n"], cells: Int[ndarray, " n"]) -> Power:
    """Im ∫ conj(u)·∂n u / ρ itself, with the normals pointing out of `cells`."""
    if not len(edges):
        return Power(0.0, np.zeros(expansion.domain.grid.n_cells))
    density, (squares, mixed) = expansion.domain.density[cells], _products(expansion, edges, cells)
    gains = np.abs(expansion.waves.stiffness[cells] / density) ** 2 * squares.real
    return Power(float(np.sum((mixed / density).imag)), _from_traces(expansion, cells, gains))


def _from_traces(
    expansion: Expansion, cells: Int[ndarray, " n"], gains: Float[ndarray, " n"]
) -> Float[ndarray, " cells"]:
    """From squared sensitivities to errors on edges, which reach 1/s into their cells."""
    return np.sqrt(np.bincount(cells, gains, len(expansion.waves.k)) * expansion.waves.stiffness)


def _products(expansion: Expansion, edges: Int[ndarray, " n"], cells: Int[ndarray, " n"]) -> Complex[ndarray, "2 n"]:
    """∫ |u|² and ∫ conj(u)·∂n u on each edge."""
    panels = Panels.whole(expansion.domain, edges, cells, edge_nodes(expansion, edges) + 6)
    if not expansion.poles:
        parts, normals, weights = expansion.smooth(cells, panels.points, 3), panels.normals, panels.weights
        rows = np.arange(len(edges))
    else:
        rule = GradedRule(panels, expansion.poles[0].position)
        parts, normals, weights = expansion.smooth(rule.cells, rule.points, 3), rule.normals, rule.weights
        rows = rule.rows
        for pole in expansion.poles:
            held = pole.cells[rule.cells]
            parts[:, held] += pole.parts(rule.offsets(pole.position)[held], 3)
    products = np.sum(parts[0].conj() * np.stack([parts[0], slopes_of(parts, normals)]) * weights, axis=2)
    return np.add.reduceat(products, np.searchsorted(rows, np.arange(len(edges))), axis=1)
