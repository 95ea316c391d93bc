"""A space's walls, interfaces and corners, with its periodic sides glued together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.space import Space
from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.rim import lowest_linked

_SMOOTH = 1e-7  # radians
_NOISE = 30  # roundings of the coordinates
_SMALL = 0.05  # of that reach
_CLEAR = 1.1  # radii: a cell that is nearer to a source may have it on its outline
_OF_DISTANCE = 0.2  # toward the next singular point: a corner's patch takes the cells that come this near


@dataclass(frozen=True, eq=False)
class Skeleton:
    """It is made of the cells' sides. A *line* is a wall, or an interface as seen from the side of the smaller k."""

    model: Model
    space: Space

    @property
    def grid(self) -> Grid:
        return self.space.grid

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.model, self.space.domain)

    @property
    def noise(self) -> float:
        """A displacement that may be mere rounding."""
        return _NOISE * self.grid.rounding

    def with_law(self, trait: str) -> Bool[ndarray, " sides"]:
        return self.model.edges_with(trait, self.setting.owner)[self.grid.side_edge] != 0

    @cached_property
    def across(self) -> Int[ndarray, " sides"]:
        """The cell on the other side, or -1."""
        grid, partners = self.grid, np.full(self.grid.n_edges, -1)
        if seams := self.space.sides.seams:
            partners[seams.pairs] = grid.neighbours[seams.pairs[:, ::-1], 0]
        return np.maximum(grid.edge_cells[grid.side_edge, (grid.side_sign > 0).astype(int)], partners[grid.side_edge])

    @cached_property
    def barriers(self) -> Bool[ndarray, " sides"]:
        media = self.setting.media
        return np.where(self.across < 0, ~self.with_law("radiating"), media[self.grid.side_cell] != media[self.across])

    @cached_property
    def gripping(self) -> Bool[ndarray, " sides"]:
        """The walls on which it matters how their points slide: those that yield, or have data."""
        return (self.across < 0) & (self.with_law("constant") | self.with_law("per_k") | ~self.with_law("silent"))

    @cached_property
    def lines(self) -> Int[ndarray, " lines"]:
        ranks = np.argsort(np.lexsort((self.setting.media, np.abs(self.space.domain.k))))
        return np.flatnonzero(self.barriers & ((self.across < 0) | (ranks[self.grid.side_cell] < ranks[self.across])))

    @cached_property
    def places(self) -> Int[ndarray, " vertices"]:
        """One number for the vertices that are one point: on both faces of a screen, or on periodic sides."""
        grid = self.grid
        _, first, same = np.unique(grid.vertices, return_index=True, return_inverse=True)
        links = [np.column_stack([np.arange(len(same)), first[same]])]
        if seams := self.space.sides.seams:
            one, other = grid.edges[seams.pairs.T]
            links.append(
                np.column_stack([one.ravel(), np.where(seams.reversed[:, None], other[:, ::-1], other).ravel()])
            )
        return lowest_linked(len(same), np.concatenate(links))

    def ends(self, sides: Int[ndarray, " n"]) -> Int[ndarray, "n 2"]:
        """Their places, in the order of their edges."""
        return self.places[self.grid.edges[self.grid.side_edge[sides]]]

    @cached_property
    def opened(self) -> Bool[ndarray, " vertices"]:
        """The places on a radiating boundary."""
        return np.isin(np.arange(len(self.places)), self.ends(np.flatnonzero(self.with_law("radiating"))))

    @cached_property
    def corners(self) -> Bool[ndarray, " vertices"]:
        """The places where the lines end, bend, branch or change their kind."""
        grid, count = self.grid, len(self.places)
        edges, places = grid.side_edge[self.lines], self.ends(self.lines)
        leaving = np.sign(grid.trace(edges, np.array([-1.0, 1.0]))[1]) * [1, -1]
        media = np.append(self.setting.media, -1)
        kinds = media[grid.side_cell[self.lines]] + np.pi * media[self.across[self.lines]]
        kinds = 2 + np.sin(kinds + np.e * self.setting.owner[edges] * (self.across[self.lines] < 0))
        first, pulls, turns = np.zeros((3, count), complex)
        first[places] = leaving
        # The direction of a very short edge is only known roughly.
        slack = np.full(count, _SMOOTH)
        np.add.at(slack, places, 1e3 * grid.rounding / grid.lengths[edges, None])
        np.add.at(pulls, places, leaving * kinds[:, None])
        np.add.at(turns, places, np.abs((leaving * first[places].conj()).imag))
        # Two lines that only touch leave in the same directions, like the faces of a screen, but for other places.
        branches = np.bincount(np.unique(np.vstack([places, places[:, ::-1]]), axis=0)[:, 0], minlength=count)
        return ((np.abs(pulls) + turns.real > 4 * slack) | (branches > 2)) & ~self.opened

    @cached_property
    def copies(self) -> Complex[ndarray, " copies"]:
        """The shifts to the neighbouring periods, and first 0."""
        return self.copies_toward(np.empty(0, complex))

    def copies_toward(self, points: Complex[ndarray, " n"]) -> Complex[ndarray, " copies"]:
        """`copies`, and the shifts to the periods that hold one of `points` or are next to it."""
        if not (seams := self.space.sides.seams):
            return np.zeros(1, complex)
        periods = seams.shifts[:2]
        steps = as_xy(points - self.grid.vertices.mean()) @ np.linalg.pinv(as_xy(periods))
        shifts = np.append(0, np.unique(steps.round() @ periods))
        for shift in seams.shifts.tolist():
            shifts = np.ravel(np.array([0, shift, -shift])[:, None] + shifts)
        return shifts[np.sort(np.unique((shifts / self.grid.extent).round(9), return_index=True)[1])]

    @property
    def topology(self) -> tuple[int, int]:
        """How many bodies of one medium there are, and how many separate sets of lines."""
        inner, ends = np.flatnonzero(~self.barriers & (self.across >= 0)), self.ends(self.lines)
        bodies = lowest_linked(self.grid.n_cells, np.column_stack([self.grid.side_cell[inner], self.across[inner]]))
        return len(np.unique(bodies)), len(np.unique(lowest_linked(len(self.places), ends)[ends]))

    def around(self, patches: Int[ndarray, " cells"]) -> Int[ndarray, " n"]:
        """The sides on the patches' rims, but for walls."""
        own, others = patches[self.grid.side_cell], np.append(patches, -1)[self.across]
        return np.flatnonzero((own >= 0) & (own != others) & ~(self.barriers & (self.across < 0)))

    def patches(self, chosen: Int[ndarray, " n"], sources: Complex[ndarray, " m"]) -> Int[ndarray, " cells"]:
        """For each cell, the chosen corner whose patch it is in, or -1. A patch touches no other corner.

        It is the corner's compound, if that is large enough. Otherwise it reaches out to where the field is accurate.
        """
        grid, owners = self.grid, np.full(self.grid.n_cells, -1)
        at_corners = np.where(self.corners[places := self.places[grid.corners]], places, -1)
        singular = np.append(grid.vertices[self.corners[self.places]], sources)
        clear = np.abs(grid.centres[:, None] - sources).min(axis=1, initial=np.inf) > _CLEAR * grid.radii
        for corner in chosen.tolist():
            cells = grid.over_sides(np.logical_or, places == corner)
            taken = grid.over_sides(np.logical_or, (at_corners >= 0) & (places != corner))
            if (cells & taken).any():
                continue
            points, waves = grid.vertices[self.places == corner], self.space.waves
            gaps = np.abs(singular[:, None] - points).min(axis=1)
            reach = _OF_DISTANCE * gaps[gaps > 0].min(initial=grid.extent)
            # Deep in graded cells even curved sides are straight, and may get a compound that is far too small.
            if waves.plain[cells].any() or waves.radii[cells].max() < _SMALL * reach:
                near = np.abs(grid.vertices[grid.corners, None] - points).min(axis=1) < reach
                cells |= grid.over_sides(np.logical_or, near) & ~taken & clear
            owners[cells & (owners < 0)] = corner
        return owners
