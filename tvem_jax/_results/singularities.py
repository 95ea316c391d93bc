"""Where a solution may be singular, and how strongly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Inexact
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.angular import Wedges
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.sides.seams import seams_of, stitched
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._support.ragged import distinct_rows
from tvem_jax.mesh._geometry.corners import Corner, corners_of

from .exponents import least_exponent
from .seam_corners import is_smooth, joined_corners


def singular_corners(model: Model, domain: Domain) -> dict[Corner, float]:
    """The corners of boundaries and interfaces, each with the least Re λ ≤ 1 for which r^λ can occur there."""
    grid = domain.grid
    owner = model.condition_of_edges(domain.mesh)
    essential, seams = model.edges_with("essential", owner), seams_of(model, domain.mesh)
    opened = model.edges_with("radiating", owner) & ~grid.curved
    # Every vertex of a periodic side is looked at, since its copy may be a corner.
    kinds = np.where(model.edges_with("periodic", owner), len(model.conditions) + np.arange(grid.n_edges), owner)
    corners = corners_of(grid, domain.barriers, kinds)
    wholes = {corner: corner for corner in corners if not opened[list(corner.edges)].any()}
    if seams:
        media = distinct_rows(domain.traits)[1]
        for copies, whole in joined_corners(grid, seams, corners):
            for corner in copies:
                wholes.pop(corner, None)
            if not is_smooth(whole, media, owner, opened):
                wholes |= dict.fromkeys(copies, whole)
    return {
        corner: 1.0 if whole.benign else min(map(least_exponent, _fans(whole, domain.density, essential)))
        for corner, whole in wholes.items()
    }


def _fans(corner: Corner, density: Inexact[ndarray, " cells"], essential: Bool[ndarray, " edges"]) -> Iterator[Wedges]:
    """The runs of wedges between walls. Angles are rounded, so that like corners are worked out once."""
    cells, openings = np.array(corner.cells), corner.openings.clip(1e-3).round(10)
    count, gaps = len(cells), np.flatnonzero(cells < 0)
    if not len(gaps):
        yield Wedges(tuple(openings.tolist()), tuple(density[cells].tolist()), None)
    for gap, following in zip(gaps, np.append(gaps[1:], gaps[:1] + count), strict=True):
        if len(run := np.arange(gap + 1, following) % count):
            soft = (bool(essential[corner.edges[run[0]]]), bool(essential[corner.edges[following % count]]))
            yield Wedges(tuple(openings[run].tolist()), tuple(density[cells[run]].tolist()), soft)


def warn_if_ill_posed(model: Model, domain: Domain) -> bool:
    """Densities of opposite signs can leave a problem without a solution. Returns whether they do."""
    domain = stitched(domain, model)
    grid, density = domain.grid, domain.density
    if density.real.min() > 0:
        return False
    opposite = np.abs(density[grid.neighbours].sum(axis=1)) < 1e-12 * np.abs(density[grid.neighbours[:, 0]])
    if opposite.any():
        middle = grid.trace(np.flatnonzero(opposite)[:1], np.zeros(1))[0].item()
        place, remedy = f"is -1 on the interface at {show_point(middle)}", "Add loss, or change one of them"
    elif critical := [corner for corner, exponent in singular_corners(model, domain).items() if not exponent]:
        first = show_point(grid.vertices[critical[0].vertex])
        corners = f"{len(critical)} corners, the first at {first}" if len(critical) > 1 else f"the corner {first}"
        place = f"is negative and in the critical range at {corners}"
        remedy = "Round the corners, or add loss"
    else:
        return False
    warn(
        f"The problem has no finite-energy solution: the ratio of the densities (for Hz, of the permittivities) "
        f"{place}. No mesh or degree converges there. {remedy}.",
        AccuracyWarning,
    )
    return True
