"""Integrals of a computed field: its errors and squares over cells, and its traces along edges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, gradients_of, values_of
from tvem_jax._spaces.edges import turns_on_edges
from tvem_jax._spaces.waves import Waves
from tvem_jax._support.errors import InputError
from tvem_jax._system.incident.poles import GradedRule
from tvem_jax._system.panels import Panels
from tvem_jax.mesh._geometry.quadrature import cell_rules, fans_of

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
    sums = np.zeros((2, 2))
    for rule in cell_rules(fans_of(pieces.grid), _orders(_rates(waves)[owners] * pieces.grid.radii)):
        gradients = np.moveaxis(gradients_of(exact, rule.points), -1, 0)
        truth = np.concatenate([values_of(exact, rule.points)[None], gradients])
        for row, parts in zip(sums, (expansion.total(owners[rule.cells], rule.points, 3) - truth, truth), strict=True):
            squares = np.einsum("pfn,fn->pf", parts.real**2 + parts.imag**2, rule.weights)
            row += squares[0].sum(), squares[0] @ np.abs(pieces.k[rule.cells]) ** 2 + squares[1:].sum()
    if not sums[1].all():
        raise InputError("field is zero everywhere, so there is no error relative to it.")
    return Errors(*np.sqrt(np.abs(sums[0] / sums[1])).tolist())


def _rates(waves: Waves) -> Float[ndarray, " cells"]:
    return np.maximum(waves.stiffness * waves.lit, waves.bandwidth)


def _orders(turns: Float[ndarray, " cells"]) -> Int[ndarray, " cells"]:
    return 2 * np.ceil(0.3 * turns).astype(int) + 4


def cell_orders(expansion: Expansion) -> Int[ndarray, " cells"]:
    """Enough Gauss nodes a direction for products of the waves in each cell, to rounding error."""
    return _orders(_rates(expansion.waves) * expansion.domain.grid.radii) + 4


def cell_squares(
    expansion: Expansion, cells: Bool[ndarray, " cells"], orders: Int[ndarray, " cells"]
) -> Float[ndarray, "2 cells"]:
    """∫ |u|² and ∫ |∇u|² in each of `cells`, and zero in the others."""
    squares, parents = np.zeros((2, len(cells))), expansion.shown.parents
    notched = np.bincount(parents)[parents] > 1  # the waves go on smoothly into a notch
    for rule in cell_rules(fans_of(expansion.domain.grid, notched | ~cells), orders * cells) if cells.any() else ():
        parts = np.nan_to_num(np.abs(expansion.total(rule.cells, rule.points, 3)) ** 2)
        for total, part in zip(squares, (parts[0], parts[1] + parts[2]), strict=True):
            total += np.bincount(rule.cells, np.sum(part * rule.weights, axis=1), len(cells))
    return squares


def rough_squares(
    expansion: Expansion, cells: Bool[ndarray, " cells"], orders: Int[ndarray, " cells"]
) -> Float[ndarray, "2 cells"]:
    """Like `cell_squares`; but in compounds from the vertices, since the waves cost far more in between."""
    grid, waves = expansion.domain.grid, expansion.waves
    squares = cell_squares(expansion, cells & waves.plain, orders)
    owners, points = grid.side_cell, grid.vertices[grid.corners]
    if len(sides := np.flatnonzero((cells & ~waves.plain)[owners] & (points != waves.centres[owners]))):
        parts, owners = np.abs(expansion.smooth(owners[sides], points[sides], 3)) ** 2, owners[sides]
        shares = (grid.areas / np.bincount(owners, None, grid.n_cells).clip(1))[owners]
        squares += [np.bincount(owners, shares * part, grid.n_cells) for part in (parts[0], parts[1] + parts[2])]
    return squares


def resolving_panels(
    expansion: Expansion, edges: Int[ndarray, " n"], cells: Int[ndarray, " n"], spare_nodes: int = 0
) -> Panels:
    """The edges as `cells` see them, with enough Gauss nodes for products of the traces."""
    nodes = int(1.1 * turns_on_edges(expansion.domain.grid, expansion.waves)[edges].max()) + 10
    return Panels.whole(expansion.domain, edges, cells, nodes + spare_nodes)


def wave_traces(expansion: Expansion, rules: Sequence[Panels | GradedRule]) -> list[Complex[ndarray, "2 panels nodes"]]:
    """The values and outward derivatives of the waves, without the lifted poles. One batch serves all rules."""
    cells = np.concatenate([np.repeat(rule.cells, rule.points.shape[1]) for rule in rules])
    parts = expansion.smooth(cells, np.concatenate([rule.points.ravel() for rule in rules]), 3)
    traces = np.stack([parts[0], slopes_of(parts, np.concatenate([rule.normals.ravel() for rule in rules]))])
    shares = np.split(traces, np.cumsum([rule.points.size for rule in rules])[:-1], axis=1)
    return [share.reshape(2, *rule.points.shape) for share, rule in zip(shares, rules, strict=True)]
