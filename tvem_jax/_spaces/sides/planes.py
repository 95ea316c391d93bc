"""Reference planes: where the uniform medium or guide that goes on beyond a section begins.

Under loss a mode's power changes along its way, so it is taken there. That does not depend on where the mesh ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._support.polynomials import gauss
from tvem_jax._support.ragged import unroll
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.opposites import outward_normals

from .modes import Modes
from .sections import OUT_OF_TRUE, Section

_FADED = 2  # e-foldings from the plane to the side; going back over more would cost a digit
_NODES = 16  # on a panel twice as long as its distance from a corner, Gauss's error is (1 + √2)^(-2·nodes)
_ZOOM, _ZOOMS = np.linspace(-1, 1, 33), 6  # the error in a curve's summit falls 256-fold with each


class Cut(NamedTuple):
    """A quadrature rule across a guide, at a `depth` behind its side."""

    depth: float
    points: Complex[ndarray, " nodes"]
    t: Float[ndarray, " nodes"]  # along the side
    weights: Float[ndarray, " nodes"]
    layers: Int[ndarray, " nodes"]

    def amplitudes(self, modes: Modes, field: Complex[ndarray, " nodes"]) -> Complex[ndarray, " modes"]:
        """Of the modes in a field, whichever way they go."""
        weighted = field * self.weights / modes.shapes.stack.densities[self.layers]
        return modes.duals.profiles(self.t)[0] @ weighted / modes.norms


@dataclass(frozen=True, eq=False)
class ReferencePlane:
    """It lies at a `depth` behind the section. Without loss any plane will do, and that is 0."""

    grid: Grid
    section: Section
    modes: Modes  # the listed ones, at the section
    depth: float

    def among(self, modes: Modes) -> Int[ndarray, " n"]:
        """The places of its own modes among all of the section's, which may be those of slightly other media."""
        return np.flatnonzero(np.isin(modes.numbers, self.modes.numbers))

    @property
    def faded(self) -> Bool[ndarray, " modes"]:
        """The modes of a port that are too weak at the side to be measured there. Its `cut` serves for them."""
        return (self.modes.shapes.along.imag * self.depth > _FADED) & self.section.closed

    @cached_property
    def cut(self) -> Cut:
        """One e-folding from the plane, to be clear of the corners that may lie on that."""
        section, stack = self.section, self.modes.shapes.stack
        gap = 1 / self.modes.shapes.along.imag.max()
        counts = np.ceil(np.diff(stack.bounds) / (2 * min(gap, 1 / np.abs(stack.k).max()))).astype(int)
        layers, places = unroll(counts)
        (nodes, weights), widths = gauss(_NODES), (np.diff(stack.bounds) / counts)[layers, None]
        depth = self.depth - gap
        t = np.ravel(stack.bounds[layers, None] + widths * (places[:, None] + (nodes + 1) / 2)) + self._shear(depth)
        points = section.origin + t * section.tangent - depth * section.normal
        return Cut(depth, points, t, np.ravel(widths * weights), np.repeat(layers, _NODES))

    def _shear(self, depth: float) -> float:
        """How far along the side a slanted periodic cell has moved at a depth."""
        if not self.section.periodic:
            return 0.0
        t, n = self.section.coordinates(self.grid.vertices[self.grid.edges[self.grid.boundary_edges]])
        crossing = (n[:, 0] < -depth) != (n[:, 1] < -depth)
        t, n = t[crossing], n[crossing] + depth
        return float(np.min(t[:, 0] - n[:, 0] * np.diff(t)[:, 0] / np.diff(n)[:, 0]) - self.section.stops[0])


def reference_plane(setting: Setting, section: Section, modes: Modes) -> ReferencePlane:
    """For those of a section's `modes` that are listed."""
    modes = modes.only(modes.listed)
    depth = _depth(setting, section) if modes.shapes.along.imag.any() else 0.0
    return ReferencePlane(setting.domain.grid, section, modes, depth)


def _depth(setting: Setting, section: Section) -> float:
    """To the nearest interface, wall, source or change in a wall that interrupts the guide.

    If nothing does, both of its sides get one plane: that through (0, 0) in a periodic cell, else that in the middle.
    """
    grid, slack = setting.domain.grid, OUT_OF_TRUE * (section.stops[-1] - section.stops[0])
    edges = np.flatnonzero(setting.barriers & ~setting.model.edges_with("periodic", setting.owner))
    edges = np.setdiff1d(edges, section.edges)
    t, n = section.coordinates(grid.vertices[grid.edges[edges]])
    drift, run = np.abs(t[:, 1] - t[:, 0]), np.abs(n[:, 1] - n[:, 0])
    lengthwise = ~grid.curved[edges] & (drift <= OUT_OF_TRUE * run + 8 * grid.rounding)
    # Interfaces that run along the guide are its layers, or begin at one that does not.
    edges = edges[~(lengthwise & (grid.edge_cells[edges].min(axis=1) >= 0))]
    summits, radiating = _summits(grid, section, edges, slack), setting.model.edges_with("radiating", setting.owner)
    heights = [summits[~radiating[edges]].max(initial=-np.inf)]
    if not section.periodic:
        heights += [_end_of_wall(setting, section, end, slack) for end in (0, 1)]
    if isinstance(source := setting.model.incident, PointSource):
        t, n = section.coordinates(np.array([complex(*source.position)]))
        heights += n[_behind(section, t, n, slack)].tolist()
    if (opposite := summits[radiating[edges]].max(initial=-np.inf)) < max(heights) - slack:
        return max(0.0, -float(max(heights)))
    return section.height if section.periodic else -float(opposite) / 2


def _behind(section: Section, t: Float[ndarray, "*n"], n: Float[ndarray, "*n"], margin: float) -> Bool[ndarray, "*n"]:
    """Whether points lie in the strip behind the section, widened by a margin."""
    within = (t > section.stops[0] - margin) & (t < section.stops[-1] + margin)
    return (within | section.periodic) & (n < abs(margin))


def _summits(grid: Grid, section: Section, edges: Int[ndarray, " n"], slack: float) -> Float[ndarray, " n"]:
    """How far out each edge reaches in the strip behind the section; -∞ if it at most touches that."""
    samples, reach = np.tile(_ZOOM, (len(edges), 1)), 1.0
    t, n = section.coordinates(grid.trace(edges, _ZOOM)[0])
    inside = _behind(section, t, n, -slack).any(axis=1, keepdims=True)
    for _ in range(_ZOOMS if grid.curved[edges].any() else 0):
        highest = np.where(_behind(section, t, n, slack), n, -np.inf).argmax(axis=1)
        reach *= _ZOOM[1] - _ZOOM[0]
        samples = np.clip(np.take_along_axis(samples, highest[:, None], 1) + reach * _ZOOM, -1, 1)
        t, n = section.coordinates(grid.trace(edges, samples)[0])
    return np.where(_behind(section, t, n, slack) & inside, n, -np.inf).max(axis=1)


def _end_of_wall(setting: Setting, section: Section, end: int, slack: float) -> float:
    """The height down to which what lies at one end of the section runs on straight, unchanged and without data."""
    grid, own = setting.domain.grid, section.laws[end]
    alike = np.array([*(law.operator_key == own.operator_key for law in setting.model.conditions), False])
    edges = np.flatnonzero(alike[setting.owner] & (setting.quiet | own.radiating) & ~grid.curved)
    t, n = section.coordinates(grid.vertices[grid.edges[edges]])
    facing = (outward_normals(grid, edges) / section.tangent).real * (2 * end - 1) > 0.5
    in_line = facing & (np.abs(t - section.stops[-end]) <= slack + OUT_OF_TRUE * np.abs(n)).all(axis=1)
    outer, inner = np.where(n[:, 0] > n[:, 1], grid.edges[edges].T, grid.edges[edges, ::-1].T)[:, in_line].tolist()
    onward, vertex = dict(zip(outer, inner, strict=True)), int(section.vertices[-end])
    while vertex in onward:
        vertex = onward[vertex]
    return float(section.coordinates(grid.vertices[[vertex]])[1][0])
