"""Which corners to grade toward, how far, and with what degrees in the rings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._results.singularities import singular_corners
from tvem_jax._spaces.domain import Domain
from tvem_jax.mesh._geometry.corners import Corner
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._making.webs import COARSE

from .layout import LEAST_DEGREE
from .spots import Spot

_MOST_LEVELS = 18  # halvings in one step
_FINEST = 1e6  # roundings of the coordinates; a smaller cell would have no digits left
_WEAK_ORDER = 3  # of the error of r²·log r, where only k jumps
_LEAST_ORDER = 0.1  # a critical corner has the order 0, and no number of rings would do
_SPOT_ORDER = 2  # of that of r·log r, as at a source on an impedance wall or at a jump in a flux
_STEEPNESS = 1.8  # at a corner, doubling the degree does as much as this many halvings
_CHEAP_DEGREE, _CHEAP_RAISE = 16, 1.4  # up to this degree, or by this factor, raising is cheaper than rings
_TIP_DEGREES = 7, 12  # of the innermost cells; below or above, other numbers of rings are cheaper
_RING_RATE = 0.57  # what one more degree leaves of the error of a cell whose radius is its distance from the corner
_IN_A_RING = 0.5  # a cell's radius over that distance, from which it is part of the web
_INNERMOST = 1.5  # times the last ring's radius, within which lie the centres of the cells at the corner
_RING_ERROR = 40  # the outermost ring's error at degree 0, over that of the cells which it replaces


class Singularity(NamedTuple):
    """A point at which the error falls like the cells' size to the power `order`."""

    corner: Corner
    cells: Int[ndarray, " n"]
    order: float
    falloff: float  # the power of the distance by which the error of a ring grows
    smallest: float = 0.0  # the field is smooth on smaller scales


class Web(NamedTuple):
    singularity: Singularity
    levels: int
    excess: float  # the error there, over the allowed one
    tip_degree: int
    ring_degree: float  # the least


def singularities_of(model: Model, domain: Domain, spots: dict[Corner, Spot]) -> list[Singularity]:
    found = {
        corner.vertex: Singularity(corner, domain.grid.cells_at(corner.vertex), *_orders(spot.exponent), spot.size)
        for corner, spot in spots.items()
    }
    for corner, exponent in singular_corners(model, domain).items():
        if exponent < 1 or corner.vertex not in found:
            found[corner.vertex] = Singularity(corner, domain.grid.cells_at(corner.vertex), *_orders(exponent))
    return list(found.values())


def _orders(exponent: float | None) -> tuple[float, float]:
    """The error of r^λ spreads with the size h^2λ, and stays in its cell with the size h^(1+λ)."""
    if exponent is None:
        return _SPOT_ORDER, _SPOT_ORDER
    return (max(2 * exponent, _LEAST_ORDER), 1 + exponent) if exponent < 1 else (_WEAK_ORDER, _WEAK_ORDER)


def algebraic_rates(singularity: Singularity, degree: Int[ndarray, " cells"]) -> Float[ndarray, " n"]:
    """What each of the next few degrees leaves of the error in the cells at a singularity."""
    return (1 + 1 / (degree[singularity.cells] + 2)) ** (-_STEEPNESS * singularity.order)


def web_for(
    singularity: Singularity, grid: Grid, degree: Int[ndarray, " cells"], excess: float, slow: bool
) -> Web | None:
    """None if degrees are the cheaper way, unless they have proved `slow`; or if rounding leaves no room."""
    cells, needed = singularity.cells, np.log2(excess) / singularity.order
    own = degree[cells].mean()
    if not slow and own * 2 ** (needed / _STEEPNESS) < max(_CHEAP_DEGREE, _CHEAP_RAISE * own):
        return None
    # The innermost cells make up with their degree for what whole rings leave to do.
    least = needed + _STEEPNESS * np.log2(own / _TIP_DEGREES[1])
    room = np.log2(grid.radii[cells].max() / max(singularity.smallest / 2, _FINEST * grid.rounding))
    levels = int(min(COARSE.levels_per_ring * max(1, np.ceil(least / COARSE.levels_per_ring)), _MOST_LEVELS, room))
    tip = np.clip(own * 2 ** ((needed - levels) / _STEEPNESS), _least_degree(excess), _TIP_DEGREES[1])
    return Web(singularity, levels, excess, int(np.ceil(tip)), _least_degree(excess)) if levels > 0 else None


def ring_for(singularity: Singularity, degree: Int[ndarray, " cells"]) -> Web:
    """About a compound whose neighbours are too large. The singularity is as strong as ever, so the degrees stay."""
    kept = int(degree[singularity.cells].max())
    return Web(singularity, COARSE.levels_per_ring, 1.0, kept, kept)


def _least_degree(excess: float) -> float:
    """Small cells' errors spread, and so matter more than their size suggests. One degree gains about a digit."""
    return min(_TIP_DEGREES[0], LEAST_DEGREE + np.log10(excess))


def web_degrees(grid: Grid, finer: Grid, webs: list[Web]) -> Int[ndarray, " finer"]:
    """The singular part shrinks toward its corner, so inner rings need lower degrees than outer ones."""
    wanted = np.zeros(finer.n_cells)
    for (corner, cells, _, falloff, _), levels, excess, tip_degree, ring_degree in webs:
        gaps = np.abs(finer.centres - grid.vertices[corner.vertex])
        distances, nearness = np.minimum(gaps / grid.radii[cells].max(), 1), np.minimum(finer.radii / gaps, 1)
        errors = _RING_ERROR * excess * distances**falloff * nearness
        least = np.where(distances < _INNERMOST * 0.5**levels, tip_degree, ring_degree * (nearness > _IN_A_RING))
        wanted = np.maximum(wanted, np.maximum(np.log(errors) / -np.log(_RING_RATE * nearness), least))
    return np.ceil(wanted).astype(int)
