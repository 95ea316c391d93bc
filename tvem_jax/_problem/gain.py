"""Find walls that feed power in, which in sound and light nearly always means the other sign of time.

Where ∂n u + c·u = 0, the power that a wall takes in is Im(ū ∂n u / ρ) = -|u|² Im(c / ρ), with the ρ beside it.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Complex, Int, Num
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import warn
from tvem_jax.mesh._geometry.grid import Grid

from .fields import Field
from .law import Law
from .media import Distribution
from .model import Model

_ROUNDING = 100 * np.finfo(float).eps  # a lossless wall beside a lossy medium has a c that is a real multiple of ρ
_NODES = np.linspace(-1, 1, 33)[1::2]  # on each edge, where a `Piecewise` medium is looked up
# How far from the wall that is, in lengths of the edge. Beside a curved one it must clear the chords of the shapes.
_STRAIGHT_STEP, _CURVED_STEP = 1e-6, 1e-2


def warn_of_gain(model: Model) -> None:
    walls = {index: law for index, law in enumerate(model.conditions) if _may_be_mistaken(law)}
    owner = model.condition_of_edges(model.mesh) if walls else None
    for index, law in walls.items():
        edges = np.flatnonzero(owner == index)
        if (
            len(edges)
            and _gains(law, *(_beside(own, model.mesh.grid, edges) for own in (model.k, model.density))).any()
        ):
            warn(_message("boundary" if model.names is None else f"boundary {model.names[index]!r}", law))


def _may_be_mistaken(law: Law) -> bool:
    """The default coefficient with a known solution as its data is the paper's test, which either sign passes."""
    return not law.open and bool(law.constant or (law.per_k and not isinstance(law.data, Field)))


def _gains(law: Law, k: Num[ndarray, " n"], density: Num[ndarray, " n"]) -> Bool[ndarray, " n"]:
    ratio = law.coefficient(k) / density
    return np.asarray(ratio.imag > _ROUNDING * np.abs(ratio))


def _beside(medium: Distribution, grid: Grid, edges: Int[ndarray, " edges"]) -> Num[ndarray, " n"]:
    """Its values at some points beside the edges, on both faces of a screen."""
    rows, faces = np.nonzero(grid.edge_cells[edges] >= 0)
    if medium.outlines is None:
        return medium.values[grid.edge_cells[edges[rows], faces]].repeat(len(_NODES))
    from tvem_jax.mesh._making.covers import covers_of

    strokes = [stroke for outline in medium.outlines for stroke in outline.strokes]
    return medium.values[covers_of([medium.outlines], strokes, _points_beside(grid, edges[rows], faces))[0]]


def _points_beside(grid: Grid, edges: Int[ndarray, " n"], faces: Int[ndarray, " n"]) -> Complex[ndarray, " points"]:
    """To the left of each edge for the face 0, and to its right for 1."""
    points, velocities = grid.trace(edges, _NODES)
    steps = np.where(grid.curved[edges], _CURVED_STEP, _STRAIGHT_STEP) * grid.lengths[edges] * (1 - 2 * faces)
    return (points + 1j * np.sign(velocities) * steps[:, None]).ravel()


def _message(where: str, law: Law) -> str:
    if law.per_k:
        return (
            f"{where}: the default coefficient of Impedance, +ik, feeds power in, since time goes as exp(-iωt) here. "
            "Give the coefficient -ik/ζ for a wall of relative impedance ζ, or use Absorbing() for an open boundary."
        )
    return (
        f"{where}: the coefficient {checks.show(law.constant)} feeds power in, which is gain. Time goes as exp(-iωt) "
        "here, so a wall that absorbs has Im(coefficient / density) < 0, as with -ik/ζ for a relative impedance ζ: "
        "conjugate values that assume exp(+iωt)."
    )
