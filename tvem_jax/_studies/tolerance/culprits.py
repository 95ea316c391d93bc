"""Name the corner that keeps refinement from its tolerance."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._results.singularities import singular_corners
from tvem_jax._spaces.space import Space
from tvem_jax._support.checks import show_point

_STRONG = 0.45  # an exponent below that of a screen's tip, ½, which rings of cells resolve
_AT_CORNER = 4  # radii, within which the centres of a corner's rings lie


def advice_on_corner(model: Model, space: Space, errors: Float[ndarray, " shown"]) -> str:
    """Sentences for a warning if the largest error lies at a strong singularity that no compound holds; else empty."""
    grid, worst = space.shown.domain.grid, errors.argmax()
    held = {site.star.vertex for site in space.plan.sites} if space.plan else set()
    near = [
        (exponent, corner.vertex)
        for corner, exponent in singular_corners(model, space.shown.domain).items()
        if exponent < _STRONG and corner.vertex not in held
        if abs(grid.vertices[corner.vertex] - grid.centres[worst]) < _AT_CORNER * grid.radii[worst]
    ]
    if not near:
        return ""
    exponent, vertex = min(near)
    place = np.round(grid.vertices[vertex] / grid.extent, 12) * grid.extent + 0
    return (
        f"The error arises at the corner {show_point(place)}, where the field goes like r^{exponent:.2g}, which no "
        "small cells resolve. Round that corner. Or let it have waves of its own: those need straight sides without "
        "data, the default basis, and a place clear of periodic sides and point sources."
    )
