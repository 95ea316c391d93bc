"""The singular part of a point source's field, and its traces on edges that pass close by."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.polynomials import gauss
from tvem_jax._system.panels import Panels
from tvem_jax._system.sampling import projected
from tvem_jax.mesh._geometry.nearest import feet_of

_RATIO = 3  # of the lengths of successive intervals
_DIGITS = 37  # -log of the rounding error


class Pole(NamedTuple):
    """`strength`·(i/4)·H₀⁽¹⁾(k|x - `position`|) in some cells, and zero in the others."""

    position: complex
    k: complex
    strength: complex
    cells: Bool[ndarray, " cells"]
    residue: complex = 0  # what rounding took from the position; a hair from a wall, an image must be exact

    def moved(self, step: complex) -> Pole:
        position = self.position + step
        return self._replace(position=position, residue=self.residue + step - (position - self.position))

    def parts(self, offsets: Complex[ndarray, "*shape"], count: int) -> Complex[ndarray, "count *shape"]:
        """At `offsets` from the pole: the value, and with three parts its x and y derivatives."""
        z, factor = (self.k if self.k.imag else self.k.real) * np.abs(offsets), 0.25j * self.strength
        values = factor * _hankel(0, z)
        if count == 1:
            return values[None]
        outward, direction = -factor * self.k * _hankel(1, z), np.sign(offsets)
        return np.stack([values, outward * direction.real, outward * direction.imag])


def _hankel(order: int, z: Inexact[ndarray, "*shape"]) -> Complex[ndarray, "*shape"]:
    """Of order 0 or 1, and NaN at 0. For real arguments, the real functions are several times faster."""
    from scipy.special import hankel1, j0, j1, y0, y1

    if np.iscomplexobj(z):
        return hankel1(order, z)
    z = np.where(z, z, np.nan)
    return j1(z) + 1j * y1(z) if order else j0(z) + 1j * y0(z)


def traces_of(poles: Sequence[Pole], panels: Panels) -> Complex[ndarray, "2 panels nodes"]:
    """Values and outward derivatives of the poles' sum, as samples that the panels' own rule integrates exactly.

    Where a pole is too close for that rule, they are the samples of its projection onto polynomials.
    """
    result = np.zeros((2, *panels.points.shape), complex)
    nodes = result.shape[2]
    reach = panels.grid.lengths[panels.edges] / 2 * np.sinh(_DIGITS / nodes)
    for pole in poles:
        held = pole.cells[panels.cells]
        near = held & (feet_of(panels.grid, pole.position).distances[panels.edges] < reach)
        if (far := held & ~near).any():
            result[:, far] += _along(pole.parts(panels.points[far] - pole.position, 3), panels.normals[far])
        if near.any():
            rule = GradedRule(panels.only(near), pole.position)
            samples = _along(pole.parts(rule.offsets(pole), 3), rule.normals)
            result[:, near] += projected(samples, rule.rows, rule.local, rule.shares, nodes)
    return result


def _along(parts: Complex[ndarray, "3 *shape"], normals: Complex[ndarray, "*shape"]) -> Complex[ndarray, "2 *shape"]:
    return np.stack([parts[0], parts[1] * normals.real + parts[2] * normals.imag])


class GradedRule:
    """Gauss rules on intervals that shrink toward the point of each panel that is nearest to `target`.

    Positions are summed up from the nearer vertex, so that they keep their digits at any distance from the target.
    """

    def __init__(self, panels: Panels, target: complex) -> None:
        self._panels, grid = panels, panels.grid
        t, distances = (values[panels.edges] for values in feet_of(grid, target))
        least = np.maximum(distances, grid.rounding) * 2 / grid.lengths[panels.edges]
        gaps = least[:, None] * _RATIO ** np.arange(max(0, np.log(2 / least.min()) / np.log(_RATIO)) + 1)
        stops = np.hstack([-gaps[:, ::-1], gaps]).clip(*(panels.spans.T - t)[..., None])
        self.rows, interval = np.nonzero(np.diff(stops))
        low, widths = stops[self.rows, interval, None], np.diff(stops)[self.rows, interval, None]
        nodes, weights = gauss(len(panels.rule[0]) + 6)
        self._edges, self._feet = panels.edges[self.rows], t[self.rows, None]
        self._steps = low + widths * (nodes + 1) / 2
        spans = panels.spans[self.rows]
        self.local = (2 * (self._feet + self._steps) - spans.sum(axis=1, keepdims=True)) / np.diff(spans)
        self.shares = widths * weights / np.diff(spans)
        self.points, self._velocities = grid.trace(self._edges, self._feet + self._steps)
        self.weights = widths * weights * np.abs(self._velocities)

    @property
    def cells(self) -> Int[ndarray, " intervals"]:
        return self._panels.cells[self.rows]

    @cached_property
    def normals(self) -> Complex[ndarray, "intervals nodes"]:
        on_left = self._panels.grid.edge_cells[self._edges, 0] == self.cells
        return np.where(on_left, -1j, 1j)[:, None] * np.sign(self._velocities)

    def offsets(self, pole: Pole) -> Complex[ndarray, "intervals nodes"]:
        """`points` less the pole's position, without cancellation."""
        grid, ends = self._panels.grid, np.where(self._feet > 0, 1.0, -1.0)
        vertices = grid.vertices[grid.edges[self._edges, (ends[:, 0] > 0).astype(int)], None]
        feet = (vertices - pole.position) + self._chords(ends, self._feet - ends) - pole.residue
        return feet + self._chords(self._feet, self._steps)

    def _chords(
        self, starts: Float[ndarray, "intervals 1"], steps: Float[ndarray, "intervals n"]
    ) -> Complex[ndarray, "intervals n"]:
        """z(start + step) - z(start), as the integral of the velocity."""
        grid = self._panels.grid
        nodes, weights = gauss((grid.edge_terms[self._edges].max() + 1) // 2)
        t = starts[..., None] + steps[..., None] * (nodes + 1) / 2
        return steps * (grid.trace(self._edges, t.reshape(len(t), -1))[1].reshape(t.shape) @ weights)
