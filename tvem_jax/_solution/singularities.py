"""Where a solution may be singular, and how strongly."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from .._problem.problem import Problem, condition_of_edges
from .._ragged import distinct_rows
from .._spaces.domain import Domain
from ..mesh._corners import Corner, corners_of

_ELEMENTS = 8  # in each wedge; the exponent is needed to two digits


def singular_corners(problem: Problem, domain: Domain) -> dict[Corner, float]:
    """The corners of boundaries and interfaces, each with the least λ ≤ 1 for which r^λ can occur there."""
    grid = domain.grid
    owner = condition_of_edges(domain.mesh, problem.boundary)
    essential = np.array([condition._essential for condition in problem._conditions] + [False])[owner]
    media = np.append(distinct_rows(domain.traits)[1], -1)[grid.edge_cells]
    corners = corners_of(grid, media[:, 0] != media[:, 1], owner)
    return {corner: _exponent(corner, domain.density, essential) for corner in corners}


def _exponent(corner: Corner, density: Float[ndarray, " cells"], essential: Bool[ndarray, " edges"]) -> float:
    """From the eigenvalues λ² of -(φ'/ρ)' = λ² φ/ρ around the corner, by linear elements."""
    cells = np.array(corner.cells)
    if corner.benign or (cells.min() >= 0 and np.ptp(density[cells]) == 0):
        return 1.0
    steps = np.repeat(corner.openings.clip(1e-3) / _ELEMENTS, _ELEMENTS)
    weights = np.repeat(np.where(cells < 0, 0, 1 / density[cells]), _ELEMENTS)
    differences = np.roll(np.eye(len(steps)), 1, axis=1) - np.eye(len(steps))
    stiffness = differences.T @ (differences * (weights / steps)[:, None])
    masses = (weights * steps) @ np.abs(differences) / 2
    free = masses > 0
    free[::_ELEMENTS] &= ~essential[list(corner.edges)]
    scales = masses[free] ** -0.5
    squares = np.linalg.eigvalsh(scales[:, None] * stiffness[np.ix_(free, free)] * scales)
    return float(np.sqrt(squares[squares > 1e-6].min(initial=1)))
