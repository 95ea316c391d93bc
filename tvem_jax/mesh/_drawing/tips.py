"""The free ends of screens and of other lines that must be kept."""

from __future__ import annotations

import numpy as np
import shapely
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy, show_point
from tvem_jax._support.errors import warn
from tvem_jax.mesh._geometry.arcs import nearest_parameter
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.locate import probe_slack
from tvem_jax.mesh._geometry.segments import points_near

from .strokes import Stroke, chords_of
from .wraps import ray_end


def tip_dividers(
    kept: list[Stroke], loose: Complex[ndarray, "n 2"], polygons: ndarray, tolerance: float
) -> Complex[ndarray, "tips 2"]:
    """A divider from each free end of the `kept` strokes. Without one, the stroke would bound no face, and be lost.

    `loose` are all the segments that bound no face.
    """
    if not kept or not len(loose):
        return np.empty((0, 2), complex)
    probes = np.append(loose, loose.mean(axis=1, keepdims=True), axis=1)
    near = points_near(chords_of(kept)[0], probes.ravel(), 4 * tolerance)[1]
    lost = loose[np.isin(np.arange(probes.size), near).reshape(-1, 3).all(axis=1)]
    _, first, counts = np.unique(lost, return_index=True, return_counts=True)
    tips, behind = lost.ravel()[first[counts == 1]], lost.ravel()[first[counts == 1] ^ 1]
    if not len(tips):
        return np.empty((0, 2), complex)
    dividers = [
        [tips[tip], ray_end(tips[tip], np.sign(tips[tip] - behind[tip]), polygons[face])]
        for tip, face in shapely.STRtree(polygons).query(shapely.points(as_xy(tips)), "within").T
    ]
    return np.array(dividers, complex).reshape(-1, 2)


def warn_of_leaks(grid: Grid, screens: dict[str, Int[ndarray, " edges"]]) -> None:
    """Waves leak through even the narrowest gap, and rounded coordinates leave one where a screen should seal."""
    walls = np.unique(np.concatenate([grid.boundary_edges, *screens.values()]))
    free, slack = np.bincount(grid.edges[walls].ravel()) == 1, probe_slack(grid)
    middles, reaches = grid.vertices[grid.edges[walls]].mean(axis=1), grid.lengths[walls] / 2 + slack
    for name, edges in screens.items():
        for row, end in np.argwhere(free[grid.edges[edges]]):
            ends = grid.edges[edges[row]]
            tip = grid.vertices[ends[end]]
            others = walls[np.abs(middles - tip) <= reaches]
            if not len(others := others[~np.isin(grid.edges[others], ends).any(axis=1)]):
                continue
            gap = np.abs(nearest_parameter(grid.series(others), np.full(len(others), tip))[1] - tip).min()
            if gap < min(slack, grid.lengths[edges[row]]):
                warn(
                    f"screens[{name!r}] ends at {show_point(tip)}, {gap:.1e} short of a wall or a screen, and waves "
                    "will leak through the gap. To seal it, make the screen longer."
                )
