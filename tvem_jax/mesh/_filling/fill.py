"""Fill the areas between strokes with cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax.mesh._drawing.faces import Drawing
from tvem_jax.mesh._drawing.network import Network, network_of
from tvem_jax.mesh._drawing.overlay import overlay
from tvem_jax.mesh._drawing.restore import Cells, cells_of
from tvem_jax.mesh._geometry.limits import MAX_FILLED_CELLS, PER_NODE, check_cells

from .gather import gathered
from .nodes import Nodes
from .scatter import scatter
from .sizes import NO_INCLUSIONS, Inclusions
from .trails import Trails
from .triangles import triangulated

_SLIVER = 0.02  # of size², below which a face that the overlay leaves is merged


def fill(drawing: Drawing, caps: Float[ndarray, " labels"], inclusions: Inclusions = NO_INCLUSIONS) -> Cells:
    """Cells about as wide as the cap of their label, and smaller where corners and curves call for it."""
    network = network_of(drawing)
    count = _least_count(network, caps)
    check_cells(f"size = {caps.min():.3g}", count, PER_NODE * count, MAX_FILLED_CELLS)
    nodes = Nodes(Trails(network, caps, inclusions.vertices, drawing.pinned), caps, inclusions.centres)
    if graded := not drawing.settled:  # whoever coarsens a mesh wants few cells above all
        nodes.grade_corners()
    scatter(nodes, lambda points: drawing.label(points, network.strokes))
    triangles = triangulated(nodes)
    polygons = gathered(nodes, triangles, graded=graded)
    if triangles.sides.min() >= 0 and polygons.sound:
        return cells_of(polygons.loops(), polygons.labels, network.strokes, drawing)

    # Where lines nearly touch, the polygons only suggest dividers.
    def least_area(points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return _SLIVER * np.minimum(nodes.size_at(points), caps.min()) ** 2

    return overlay(replace(drawing, dividers=polygons.dividers, least_area=least_area)).cells


def _least_count(network: Network, caps: Float[ndarray, " labels"]) -> float:
    """By the area, or where that is thin, by the length of the lines."""
    start, end = (network.vertices[network.links] - network.vertices[0]).T
    with np.errstate(over="ignore", invalid="ignore"):  # for an absurd size, the length still tells
        left, right = np.append(1 / caps, 0)[network.labels.T]
        by_area = (start.conj() * end).imag @ (left**2 - right**2) / 2
        return float(np.fmax(by_area, np.abs(end - start) @ (left + right) / 4))
