"""Integrals of a computed field: errors and energy fluxes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from numpy.typing import ArrayLike

from .. import _checks
from .._assembly.panels import Panels
from .._errors import InputError, unknown_name
from .._problem.fields import Field, gradients_of, values_of
from .._spaces.edges import turns_on_edges
from ..mesh._quadrature import cell_rules
from .expansion import Expansion, slopes_of


class Errors(NamedTuple):
    """Relative errors. The H1 norm is broken over cells, and weights values by the local |k|."""

    l2: float
    h1: float


def errors_of(expansion: Expansion, exact: Field) -> Errors:
    domain, waves = expansion.domain, expansion.waves
    # In an averaged cut cell the exact solution has a kink, so each side is integrated by itself.
    pieces = domain.pieces or domain
    owners = pieces.origins if domain.pieces else np.arange(len(waves.k))
    turns = np.maximum(waves.stiffness, waves.bandwidth)[owners] * pieces.grid.radii
    sums = np.zeros((2, 2))
    for rule in cell_rules(pieces.grid, 2 * np.ceil(0.3 * turns).astype(int) + 4):
        gradients = np.moveaxis(gradients_of(exact, rule.points), -1, 0)
        truth = np.concatenate([values_of(exact, rule.points)[None], gradients])
        for row, parts in zip(sums, (expansion.total(owners[rule.cells], rule.points, 3) - truth, truth), strict=True):
            squares = np.einsum("pfn,fn->pf", parts.real**2 + parts.imag**2, rule.weights)
            row += squares[0].sum(), squares[0] @ np.abs(pieces.k[rule.cells]) ** 2 + squares[1:].sum()
    if not sums[1].all():
        raise InputError("field is zero everywhere, so there is no error relative to it.")
    return Errors(*np.sqrt(np.abs(sums[0] / sums[1])).tolist())


def edge_nodes(expansion: Expansion, edges: Int[ndarray, " n"]) -> int:
    """Enough Gauss nodes for products of the traces on these edges."""
    return int(1.1 * turns_on_edges(expansion.domain.grid, expansion.waves)[edges].max()) + 10


def flux_through(expansion: Expansion, edges: Int[ndarray, " n"], cells: Int[ndarray, " n"]) -> float:
    """Im ∫ conj(u)·∂n u / ρ, with the normals pointing out of `cells`."""
    panels = Panels.whole(expansion.domain, edges, cells, edge_nodes(expansion, edges) + 6)
    parts = expansion.total(cells, panels.points, 3)
    density = (parts[0].conj() * slopes_of(parts, panels.normals)).imag / panels.density[:, None]
    return float(np.sum(density * panels.weights))


def named_flux(expansion: Expansion, name: str, direction: ArrayLike | None) -> float:
    mesh, grid = expansion.domain.mesh, expansion.domain.grid
    if name in mesh.boundaries:
        edges = mesh.boundaries[name]
        if direction is not None:
            forward = _checks.point("direction", direction)
            side = (np.diff(grid.vertices[grid.edges[edges]])[:, 0] / forward).imag < 0
            cells = grid.neighbours[edges, side.astype(int)]
            behind = grid.edge_cells[edges, side.astype(int)] >= 0
            signed = ((behind, 1), (~behind, -1))
            return sum(sign * flux_through(expansion, edges[on], cells[on]) for on, sign in signed if on.any())
        if grid.edge_cells[edges].min(axis=1).max() >= 0:
            raise InputError(f"flux: {name!r} runs inside the domain; say which way counts, as in direction=(0, 1).")
        return flux_through(expansion, edges, grid.neighbours[edges, 0])
    if name not in mesh.regions:
        raise unknown_name("flux", "boundary or region", name, [*mesh.boundaries, *mesh.regions])
    inside = np.isin(grid.edge_cells, mesh.regions[name])
    edges = np.flatnonzero(inside[:, 0] != inside[:, 1])
    return flux_through(expansion, edges, grid.edge_cells[edges][inside[edges]])
