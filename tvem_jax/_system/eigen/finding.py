"""The eigenpairs in a tile: at once in a closed domain, and pole by pole in an open one."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from .arnoldi import Eigenpairs, eigenpairs
from .matrices import Matrices
from .shifted import Shifted
from .tile import Tile
from .window import Window

_ASKEW = 0.01234  # of the half-width: a shift at a round number could be an eigenvalue
_FLATTEST = 0.02  # of the half-width: errors move real eigenvalues off the axis
_RADII = 1e-3, 3e-2, 3e-5  # of the half-width, about a pole: then for one that is far off, and one in a tight spot
_OF_ROOM = 0.02  # of the distance to a branch point
_NEAR_TERMS = 7


def in_closed(matrices: Matrices, tile: Tile, tol: float, expected: float) -> Eigenpairs | None:
    """None if they are too many. Some may lie outside the tile."""
    window, shift = matrices.window, tile.centre + _ASKEW * tile.half
    radius = max(abs(corner - shift) for corner in tile.corners) + _FLATTEST * tile.half
    varying = matrices.varying(window) + matrices.boundary_series(window)
    operator = Shifted(matrices.factorised(shift), varying, window, shift, tol)
    return eigenpairs(operator, radius, expected * radius / tile.half)


def near_poles(
    matrices: Matrices, tile: Tile, poles: Complex[ndarray, " n"], tol: float
) -> tuple[Eigenpairs, list[complex]]:
    """With all that they stand for; and the poles at which none was found."""
    values, vectors, circles, missed = [np.empty(0, complex)], [], list[tuple[complex, float]](), []
    for pole in poles.tolist():
        if any(abs(pole - centre) < radius / 2 for centre, radius in circles):
            continue
        if (near := _near(matrices, tile, pole, tol)) is None:
            missed.append(pole)
            continue
        found, *circle = near
        fresh = np.array([all(abs(s - centre) > radius for centre, radius in circles) for s in found.values])
        values.append(found.values[fresh])
        vectors.append(found.vectors[:, fresh])
        circles.append((circle[0], circle[1].real))
    return Eigenpairs(np.concatenate(values), np.hstack(vectors) if vectors else np.empty((0, 0), complex)), missed


def _near(matrices: Matrices, tile: Tile, pole: complex, tol: float) -> tuple[Eigenpairs, complex, float] | None:
    """The eigenpairs in a small circle, with its centre and radius."""
    room = min(abs(pole - point) for point in [0, *np.array([tile.low, tile.high])[list(tile.walled)]])
    for radius in dict.fromkeys(min(share * tile.half, _OF_ROOM * room) for share in _RADII):
        window, shift = Window(pole, radius, _NEAR_TERMS), pole + 0.1 * radius
        boundary = matrices.boundary_series(window)
        if max(part.roughness for part in boundary) < max(tol, 1e-12):
            operator = Shifted(matrices.factorised(shift), matrices.varying(window) + boundary, window, shift, tol)
            if (found := eigenpairs(operator, radius, 0)) is not None and len(found.values):
                return found, shift, radius
    return None
