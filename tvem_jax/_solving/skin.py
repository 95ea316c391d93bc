"""Mesh only the skin of a medium in which the field dies out. The cells behind it are *dark*: they hold no waves."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from .._problem.fields import PointSource
from .._problem.problem import Problem, condition_of_edges
from .._ragged import distinct_rows
from .._spaces.domain import Domain
from .._spaces.memory import TooLargeError

# In decay lengths 1/Im k. Across a larger cell the waves grow so much that rounding spoils them.
DEEPEST_RADIUS = 16
_CELL_WIDTH = 18
_MARGIN = 3  # beyond the depth at which the field has fallen to the tolerance
_UNKNOWNS_PER_CELL = 30


def with_skins(problem: Problem, domain: Domain, tol: float, max_dofs: int) -> tuple[Domain, Bool[ndarray, " cells"]]:
    """The domain to start from, and its dark cells."""
    grid, decay = domain.grid, domain.k.imag
    deep = decay * grid.radii > DEEPEST_RADIUS
    if domain.pieces is not None or not deep.any():
        return domain, np.zeros(grid.n_cells, bool)
    from ..mesh._bands import Band, with_bands
    from ..mesh._redraw import Template

    media = distinct_rows(domain.traits)[1]
    driving = [not own._silent or (own._open and problem.incident is not None) for own in problem._conditions]
    live = np.array([*driving, False])[condition_of_edges(domain.mesh, problem.boundary)]
    live |= domain.interfaces
    sources = [complex(*problem.incident.position)] if isinstance(problem.incident, PointSource) else []
    bands = []
    for medium in np.unique(media[deep]):
        cells = media == medium
        length = 1 / decay[cells.argmax()]
        edges = np.flatnonzero(live & cells[grid.neighbours].any(axis=1))
        band = Band(cells, edges, np.array(sources, complex), (_MARGIN - np.log(tol)) * length, _CELL_WIDTH * length)
        if (count := _UNKNOWNS_PER_CELL * band.rows * grid.lengths[edges].sum() / band.width) > max_dofs:
            raise TooLargeError(
                f"a skin that is {length:.3g} deep takes about {count:.3g} unknowns, and max_dofs is {max_dofs}. Make "
                "that medium a hole with Impedance(0, -1j * k * density_outside / density), which is accurate to about "
                "the skin depth over the radius of curvature."
            )
        bands.append(band)
    mesh, parents, dark = with_bands(Template(domain.mesh, domain.traits), bands)
    return domain.refined(mesh, parents), dark
