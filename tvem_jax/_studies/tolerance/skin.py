"""Mesh only the skin of a medium in which the field dies out. The cells behind it are *dark*: they hold no waves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.errors import TooLargeError
from tvem_jax._support.ragged import distinct_rows

if TYPE_CHECKING:
    from tvem_jax.mesh._making.bands import Band

# Lengths are in skin depths, 1/Im k.
DEEPEST_RADIUS = 16  # across a larger cell, the waves grow so much that rounding spoils them
_WORTH_A_SKIN = 2 * DEEPEST_RADIUS  # a smaller cell is halved, which is cheaper at corners
_CELL_WIDTH = 18
_MARGIN = 3.5  # beyond the depth at which the field has fallen to the tolerance
_UNKNOWNS_PER_CELL = 60
_WIDENING = 4  # from each row of cells to the next, in the media beside a skin


def with_skins(model: Model, domain: Domain, tol: float, max_dofs: int) -> tuple[Domain, Bool[ndarray, " cells"]]:
    """The domain to start from, and its dark cells."""
    grid = domain.grid
    deep = domain.k.imag * grid.radii > _WORTH_A_SKIN
    if domain.pieces is not None or not deep.any():
        return domain, np.zeros(grid.n_cells, bool)
    from tvem_jax.mesh._making.bands import with_bands
    from tvem_jax.mesh._making.redraw import Template

    media = distinct_rows(domain.traits)[1]
    opaque = np.isin(media, media[deep])
    skins = [_skin(model, domain, media == medium, tol, max_dofs) for medium in np.unique(media[deep])]
    mesh, parents, in_rows = with_bands(Template(domain.mesh, domain.traits), skins + _beside(skins, domain, ~opaque))
    return domain.refined(mesh, parents), opaque[parents] & ~in_rows


def _skin(model: Model, domain: Domain, cells: Bool[ndarray, " cells"], tol: float, max_dofs: int) -> Band:
    """Along all through which a field can enter the medium, and around a source."""
    from tvem_jax.mesh._making.bands import Band

    grid, length = domain.grid, 1 / domain.k[cells.argmax()].imag
    driving = [own.open or own.periodic or not own.silent for own in model.conditions]
    entries = np.array([*driving, False])[model.condition_of_edges(domain.mesh)] | domain.interfaces
    edges = np.flatnonzero(entries & grid.over_neighbours(cells))
    depth, width = (_MARGIN - np.log(tol)) * length, _CELL_WIDTH * length
    rows = int(np.ceil(depth / width))
    if (count := _UNKNOWNS_PER_CELL * rows * grid.lengths[edges].sum() / width) > max_dofs:
        raise TooLargeError(
            f"a skin that is {length:.3g} deep takes about {count:.3g} unknowns, and max_dofs is {max_dofs}. Make that "
            "medium a hole with Impedance(0, -1j * k * density_outside / density), whose error is about the skin depth "
            "over the radius of curvature."
        )
    sources = [complex(*model.incident.position)] if isinstance(model.incident, PointSource) else []
    if not len(edges):  # a medium that nothing enters still gets a few cells, for there may be no others
        sources.append(grid.inner_points[cells.argmax()])
    return Band(cells, edges, np.array(sources, complex), np.linspace(0, depth, rows + 1)[1:], np.full(rows, width))


def _beside(skins: list[Band], domain: Domain, clear: Bool[ndarray, " cells"]) -> list[Band]:
    """Widening rows in the other media, where a large cell would hold many short edges in one dense matrix."""
    grid, finest = domain.grid, min(skins, key=lambda skin: skin.widths[0])
    edges = np.unique(np.concatenate([skin.edges for skin in skins]))
    edges = edges[grid.over_neighbours(clear)[edges]]
    if (
        not len(edges)
        or (rows := int(np.emath.logn(_WIDENING, grid.lengths[edges].max() / (3 * finest.widths[0])))) < 1
    ):
        return []
    widths = finest.widths[0] * _WIDENING ** np.arange(1, rows + 1)
    return [
        finest._replace(cells=clear, edges=edges, points=np.empty(0, complex), depths=np.cumsum(widths), widths=widths)
    ]
