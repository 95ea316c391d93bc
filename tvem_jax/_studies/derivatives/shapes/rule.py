"""Quadrature along the cells' sides, for integrands that are singular at corners and nearly so beside sources."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from numpy.polynomial import chebyshev

from tvem_jax._support.polynomials import gauss
from tvem_jax.mesh._geometry.segments import points_near

from .skeleton import Skeleton

_POWER = 4  # of the Gauss nodes' distances from a corner
_GRADED_SHARE, _MOST_TURN = 0.25, 3
_MOST_HALVINGS = 32


def graded_nodes(count: int, power: int = _POWER) -> Float[ndarray, "2 count+2"]:
    """Gauss nodes on [0, 1] to a power, and their weights. Both ends are added, with no weight."""
    t, weights = gauss(count)
    x, weights = np.concatenate([[0], (t + 1) / 2, [1]]), np.pad(weights, 1)
    return np.array([x**power, power * x ** (power - 1) * weights])


@dataclass(frozen=True, eq=False)
class Rule:
    """Stretches of sides, in their edges' parameters. Each has `count` Gauss nodes, and its ends with no weight."""

    skeleton: Skeleton
    sides: Int[ndarray, " panels"]
    spans: Float[ndarray, "panels 2"]
    count: int
    graded: bool = False  # whether the nodes crowd toward corners

    @classmethod
    def along(cls, skeleton: Skeleton, sides: Int[ndarray, " n"], count: int) -> Rule:
        return cls(skeleton, sides, np.tile([-1.0, 1.0], (len(sides), 1)), count)

    @property
    def edges(self) -> Int[ndarray, " panels"]:
        return self.skeleton.grid.side_edge[self.sides]

    @property
    def cells(self) -> Int[ndarray, " panels"]:
        return self.skeleton.grid.side_cell[self.sides]

    @cached_property
    def places(self) -> Int[ndarray, "panels 2"]:
        """Of the ends that are vertices, and otherwise -1."""
        return np.where(np.abs(self.spans) == 1, self.skeleton.ends(self.sides), -1)

    @cached_property
    def corners(self) -> Int[ndarray, "panels 2"]:
        """Likewise, for those that are corners."""
        return np.where(self.skeleton.corners[self.places], self.places, -1)

    def holders(self, patches: Int[ndarray, " cells"]) -> Int[ndarray, " panels"]:
        """The patch that each line lies in, or -1. An interface along the rim of a patch is one of its contours."""
        own, across = patches[self.cells], self.skeleton.across[self.sides]
        return np.where((across < 0) | (patches[across] == own), own, -1)

    def only(self, chosen: Bool[ndarray, " panels"]) -> Rule:
        return replace(self, sides=self.sides[chosen], spans=self.spans[chosen])

    def cut(self, panels: Int[ndarray, " n"], t: Float[ndarray, " n"]) -> Rule:
        everyone = np.arange(len(self.sides))
        owners, stops = np.concatenate([everyone, everyone, panels]), np.concatenate([*self.spans.T, t])
        order = np.lexsort((stops, owners))
        owners, stops = owners[order], stops[order]
        kept = (np.diff(owners) == 0) & (np.diff(stops) > 0)
        return replace(self, sides=self.sides[owners[1:][kept]], spans=np.column_stack([stops[:-1], stops[1:]])[kept])

    def cut_at(self, points: Complex[ndarray, " n"]) -> Rule:
        """Where they lie inside straight panels."""
        chords, grid = self.points[:, [0, -1]], self.skeleton.grid
        panels, point = points_near(chords, points, 1e3 * grid.rounding)
        shares = ((points[point] - chords[panels, 0]) / np.diff(chords[panels])[:, 0]).real
        inside = (np.abs(shares - 0.5) < 0.5 - 1e-9) & ~grid.curved[self.edges[panels]]
        return self.cut(panels[inside], (self.spans[panels, 0] + shares * np.diff(self.spans[panels])[:, 0])[inside])

    def shortened(self, points: Complex[ndarray, " n"], least: float = 0) -> Rule:
        """With the panels beside these points halved, down to the length `least`."""
        rule = self
        for _ in range(_MOST_HALVINGS):
            if not len(near := np.flatnonzero(rule.crowded(points) & (rule.lengths > least))):
                break
            rule = rule.cut(near, rule.spans[near].mean(axis=1))
        return rule

    def for_singularities(self, sources: Complex[ndarray, " n"]) -> Rule:
        """With panels that are short beside the sources, and graded toward the corners."""
        rule = self.shortened(sources)
        # The crowded nodes would not follow a wave along the whole of a long panel.
        turns = np.abs(self.skeleton.space.domain.k[rule.cells]) * rule.lengths
        lone = (turns < _MOST_TURN) & ~self.skeleton.space.waves.plain[rule.cells]
        panels, ends = np.nonzero((rule.corners >= 0) & ~lone[:, None])
        t = rule.spans[panels, ends] + _GRADED_SHARE * (rule.spans[panels, 1 - ends] - rule.spans[panels, ends])
        return replace(rule.cut(panels, t), graded=True)

    def crowded(self, sources: Complex[ndarray, " n"]) -> Bool[ndarray, " panels"]:
        """The panels whose middles are nearer to a source than they are long."""
        grid, images = self.skeleton.grid, np.ravel(sources[:, None] + self.skeleton.copies)
        middles = grid.trace(self.edges, self.spans.mean(axis=1, keepdims=True))[0]
        gaps = np.abs(middles - images).min(axis=1, initial=np.inf)
        return gaps < self.lengths

    @property
    def lengths(self) -> Float[ndarray, " panels"]:
        return self.skeleton.grid.lengths[self.edges] * np.diff(self.spans)[:, 0] / 2

    @cached_property
    def _nodes(self) -> Float[ndarray, "2 panels nodes"]:
        """The parameters, and their weights."""
        toward = graded_nodes(self.count)
        rules = np.array([graded_nodes(self.count, 1), toward, [1 - toward[0, ::-1], toward[1, ::-1]]])
        shares, weights = rules[(self.corners >= 0) @ [1, 2] * self.graded].swapaxes(0, 1)
        return np.array([self.spans[:, :1] + np.diff(self.spans) * shares, np.diff(self.spans) * weights])

    @property
    def parameters(self) -> Float[ndarray, "panels nodes"]:
        return self._nodes[0]

    @cached_property
    def _trace(self) -> tuple[Complex[ndarray, "panels nodes"], Complex[ndarray, "panels nodes"]]:
        grid = self.skeleton.grid
        points, velocities = grid.trace(self.edges, self.parameters)
        points[:, [0, -1]] = np.where(self.places < 0, points[:, [0, -1]], grid.vertices[grid.edges[self.edges]])
        return points, velocities

    @property
    def points(self) -> Complex[ndarray, "panels nodes"]:
        return self._trace[0]

    @cached_property
    def tangents(self) -> Complex[ndarray, "panels nodes"]:
        """Along the edges."""
        return np.sign(self._trace[1])

    @cached_property
    def normals(self) -> Complex[ndarray, "panels nodes"]:
        """Out of the cells."""
        return -1j * self.skeleton.grid.side_sign[self.sides, None] * self.tangents

    @cached_property
    def weights(self) -> Float[ndarray, "panels nodes"]:
        return self._nodes[1] * np.abs(self._trace[1])

    @property
    def curvatures(self) -> Float[ndarray, "panels nodes"]:
        """Positive where the cell is convex."""
        grid = self.skeleton.grid
        series = chebyshev.chebder(grid.series(self.edges, max(3, grid.edge_terms.max())).T, 2)
        accelerations = chebyshev.chebval(self.parameters, series[..., None], tensor=False)
        return -(accelerations * self.normals.conj()).real / (np.abs(self._trace[1]) ** 2).clip(1e-300)
