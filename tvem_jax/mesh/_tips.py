"""A line that ends freely bounds no face. Dividers continue it to the rim of the face that it lies in."""

from __future__ import annotations

import numpy as np
import shapely
from jaxtyping import Complex
from numpy import ndarray

from .._checks import as_xy
from ._strokes import Stroke, chords_of

_OVERSHOOT = 0.01  # makes sure of a crossing; what is left over bounds no face, and so vanishes


def tip_dividers(
    kept: list[Stroke], loose: Complex[ndarray, "n 2"], polygons: ndarray, tolerance: float
) -> Complex[ndarray, "tips 2"]:
    """A divider from each free end of the `kept` strokes. `loose` are all the segments that bound no face."""
    if not kept or not len(loose):
        return np.empty((0, 2), complex)
    chords = shapely.STRtree(shapely.linestrings(as_xy(chords_of(kept)[0])))
    probes = np.append(loose, loose.mean(axis=1, keepdims=True), axis=1)
    near = chords.query(shapely.points(as_xy(probes.ravel())), "dwithin", distance=4 * tolerance)[0]
    lost = loose[np.isin(np.arange(probes.size), near).reshape(-1, 3).all(axis=1)]
    _, first, counts = np.unique(lost, return_index=True, return_counts=True)
    tips, behind = lost.ravel()[first[counts == 1]], lost.ravel()[first[counts == 1] ^ 1]
    dividers = []
    for tip, face in shapely.STRtree(polygons).query(shapely.points(as_xy(tips)), "within").T:
        start, direction, rim = tips[tip], np.sign(tips[tip] - behind[tip]), polygons[face].boundary
        ray = shapely.LineString(as_xy(start + direction * np.array([0, rim.length])))
        crossing = min(shapely.get_coordinates(ray.intersection(rim)) @ [1, 1j], key=lambda z: abs(z - start))
        # The rim may be the chords of a curve, which move a little when the divider is added.
        dividers.append([start, crossing + direction * _OVERSHOOT * np.sqrt(polygons[face].area)])
    return np.array(dividers, complex).reshape(-1, 2)
