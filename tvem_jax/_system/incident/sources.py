"""Place a point source: its own pole, and those that a wall or an interface close to it adds.

The poles are subtracted from the field, so that the cells' waves only have to match a smoother remainder. Any choice
of poles leaves the problem as it is; a good one makes it converge sooner.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.corners import corners_of
from tvem_jax.mesh._geometry.nearest import feet_of, frames_at, nearest_edge

from .poles import Pole

_NUDGE = 200  # roundings of the coordinates, by which a source on a wall is moved into the medium
_IMAGE_RANGE = 2  # cell radii; from a wall that is farther off, the waves match the image by themselves


class Placed(NamedTuple):
    """`home` is the cell that holds the source. The first pole is the source's own."""

    home: int
    poles: tuple[Pole, ...]


class _Wedge(NamedTuple):
    """One medium's share of the angle about a point."""

    cell: int
    opening: float
    bisector: complex


@dataclass(frozen=True, eq=False)
class Site:
    """A source in a domain. Cells of equal `media` are of one medium, and `soft` edges have an essential condition."""

    source: PointSource
    domain: Domain
    media: Int[ndarray, " cells"]
    soft: Bool[ndarray, " edges"]
    opened: Bool[ndarray, " edges"]

    @cached_property
    def position(self) -> complex:
        return complex(*self.source.position)

    @cached_property
    def barriers(self) -> Bool[ndarray, " edges"]:
        """Boundaries and interfaces."""
        return self.domain.grid.between(self.media)

    @cached_property
    def _touching(self) -> float:
        return max(1e-12 * self.domain.grid.extent, 4 * _NUDGE * self.domain.grid.rounding)

    @cached_property
    def _nearest(self) -> tuple[int, float, float]:
        """The nearest barrier, the parameter of its nearest point, and the distance."""
        edge = nearest_edge(self.domain.grid, self.position, self.barriers)
        t, distances = feet_of(self.domain.grid, self.position)
        return edge, float(t[edge]), float(distances[edge])

    @cached_property
    def _cell(self) -> int:
        from tvem_jax.mesh._geometry.locate import locate

        return int(locate(self.domain.grid, np.array([self.position]))[0])

    @cached_property
    def on_barrier(self) -> bool:
        """Rounded coordinates may also put a source that is meant for a wall just behind it."""
        from tvem_jax.mesh._geometry.locate import probe_slack

        edge, _, distance = self._nearest
        behind = self._cell < 0 and not self.opened[edge] and distance <= probe_slack(self.domain.grid)
        return behind or distance <= self._touching

    @property
    def inside(self) -> bool:
        return self._cell >= 0 or self.on_barrier

    @property
    def in_hole(self) -> bool:
        """For a source outside the mesh: whether the open boundary winds around it."""
        grid = self.domain.grid
        edges = np.flatnonzero(self.opened)
        if self.opened[self._nearest[0]] or not len(edges):
            return False
        spokes = grid.trace(edges, np.linspace(-1, 1, 9))[0] - self.position
        turns = np.angle(spokes[:, 1:] / spokes[:, :-1]).sum(axis=1) * np.where(grid.edge_cells[edges, 0] < 0, -1, 1)
        return bool(turns.sum() > 6.28)

    def placed(self, mirrors: Bool[ndarray, " edges"]) -> Placed:
        """With images in the barriers that are `mirrors`."""
        if self.on_barrier:
            return self._on_barrier(mirrors)
        own = self._pole(self.position, self._cell, 1)
        return Placed(self._cell, (own, *(self._images(own) if mirrors[self._nearest[0]] else ())))

    def from_outside(self) -> tuple[Pole, ...]:
        """A source beyond an open boundary needs its pole only if it is close."""
        grid, (edge, _, distance) = self.domain.grid, self._nearest
        cell = grid.neighbours[edge, 0]
        close = self.opened[edge] and distance < _IMAGE_RANGE * grid.radii[cell]
        return (self._pole(self.position, cell, 1),) if close else ()

    def repeated(
        self, poles: tuple[Pole, ...], home: int, shifts: Complex[ndarray, " n"], turns: Complex[ndarray, " n"]
    ) -> tuple[Pole, ...]:
        """The copies of these poles in the next periods, in the cells of their medium that come close to them."""
        grid, copies = self.domain.grid, {}
        for steps in product((-1, 0, 1), repeat=len(shifts)):
            if abs(shift := shifts @ steps) > 1e-6 * grid.extent:
                copies[np.round(shift / grid.extent, 6)] = shift, np.exp(1j * turns @ steps)
        found = []
        for shift, phase in copies.values():
            distances = self._cell_distances(self.position + shift)
            if distances.min() < _IMAGE_RANGE * grid.radii[home]:
                for pole in poles:
                    cells = (distances < _IMAGE_RANGE * grid.radii) & np.isin(self.media, self.media[pole.cells])
                    found.append(pole.moved(shift)._replace(strength=phase * pole.strength, cells=cells))
        return tuple(found)

    def _pole(self, position: complex, cell: int, share: complex) -> Pole:
        """In those cells of `cell`'s medium that can be reached without a long way round, such as behind a screen."""
        grid = self.domain.grid
        distances = feet_of(grid, position).distances
        tolls, beyond = np.where(self.barriers, np.inf, distances)[grid.side_edge], grid.neighbours[grid.side_edge]
        # For each cell, the least distance from the pole within which a path from `cell` can stay.
        detours, previous = np.where(np.arange(grid.n_cells) == cell, 0, np.inf), np.empty(0)
        while not np.array_equal(detours, previous):
            through = np.maximum(detours[beyond].min(axis=1), tolls)
            detours, previous = np.minimum(detours, grid.over_sides(np.minimum, through)), detours
        reached = detours <= 2 * self._cell_distances(position) + 10 * self._touching
        return Pole(position, complex(self.domain.k[cell]), share * self.source.amplitude, reached)

    def _cell_distances(self, point: complex) -> Float[ndarray, " cells"]:
        grid = self.domain.grid
        return grid.over_sides(np.minimum, feet_of(grid, point).distances[grid.side_edge])

    def _image(self, own: Pole, step: complex, share: complex) -> Pole:
        """Behind a thin wall the domain goes on, and an image must keep clear of it."""
        from tvem_jax.mesh._geometry.locate import locate

        grid, position = self.domain.grid, own.position + step
        limits = np.maximum(self._cell_distances(own.position), abs(step) / 2) / 2
        cells = own.cells & (self._cell_distances(position) >= limits - self.on_barrier * self._touching)
        if not self.on_barrier and (holder := locate(grid, np.array([position]))[0]) >= 0:
            cells[holder] = False
        return own.moved(step)._replace(strength=share * self.source.amplitude, cells=cells)

    def _images(self, own: Pole) -> tuple[Pole, ...]:
        """Those of electrostatics: exact at a flat hard or soft wall, and leaving a weaker singularity elsewhere."""
        grid, (edge, t, distance) = self.domain.grid, self._nearest
        foot, velocity, curvature = (part.item() for part in frames_at(grid, np.array([edge]), np.array([t])))
        offset = (self.position - foot) / np.sign(velocity)
        here, across = grid.edge_cells[edge, :: 1 if offset.imag > 0 else -1]
        beside_corner = here < 0 or abs(offset.real) > 1e-3 * distance + self._touching
        bend = curvature * offset.imag
        if beside_corner or abs(bend) > 0.5 or distance > _IMAGE_RANGE * grid.radii[here] or own.k.imag * distance > 1:
            return ()
        others = [across] if across >= 0 else []
        gain = 0 if self.soft[edge] else self._gain([_Wedge(cell, np.pi, 0) for cell in (here, *others)])
        if gain is None:
            return ()
        step = -1j * np.sign(velocity) * offset.imag * (1 + 1 / (1 - bend))  # a reflection in the circle of curvature
        return self._image(own, step, gain - 1), *(self._pole(own.position, cell, gain) for cell in others)

    def _gain(self, wedges: list[_Wedge]) -> complex | None:
        """How many times its free field a source makes from the tip of the first wedge; None if that is infinite."""
        density = self.domain.density
        shares = np.array([wedge.opening * density[wedges[0].cell] / density[wedge.cell] for wedge in wedges])
        return 2 * np.pi / complex(shares.sum()) if abs(shares.sum()) > 1e-9 * np.abs(shares).sum() else None

    def _on_barrier(self, mirrors: Bool[ndarray, " edges"]) -> Placed:
        """The source is moved a hair into one wedge, and gets the strength that makes the choice immaterial."""
        grid = self.domain.grid
        point, wedges = self._wedges()
        edges = np.flatnonzero(feet_of(grid, point).distances <= self._touching)
        if self.soft[edges].any():
            raise self._refusal("on a sound-soft (Dirichlet) boundary, where it makes no field. Move it off the wall")
        open_media = self.media[grid.neighbours[self.opened, 0]]
        wedges.sort(key=lambda wedge: (wedge.opening < 0.1, self.media[wedge.cell] not in open_media, -wedge.opening))
        home, gain = wedges[0], self._gain(wedges)
        if home.opening < 0.01 or gain is None:
            raise self._refusal("at a cusp, or where densities of opposite signs cancel. Move it into one medium")
        nudge = _NUDGE * grid.rounding * home.bisector / (np.sin(home.opening / 2) if home.opening < 6.2 else 1)
        if not mirrors[edges].any():
            return Placed(home.cell, (self._pole(point, home.cell, 1).moved(nudge),))
        total = 2 * np.pi / sum(wedge.opening for wedge in wedges)
        own = self._pole(point, home.cell, total / gain).moved(nudge)
        images = [self._image(own, -2 * nudge, total - total / gain)] if home.opening < 6.2 else []
        return Placed(
            home.cell, (own, *images, *(self._pole(point, wedge.cell, total).moved(nudge) for wedge in wedges[1:]))
        )

    def _wedges(self) -> tuple[complex, list[_Wedge]]:
        """The point of the barrier that the source lies on, and the wedges about it."""
        grid, (edge, t, _) = self.domain.grid, self._nearest
        point, velocity, _ = (part.item() for part in frames_at(grid, np.array([edge]), np.array([t])))
        walls = grid.boundary_edges[feet_of(grid, point).distances[grid.boundary_edges] <= self._touching]
        if len(walls) > 2 or (len(walls) == 2 and not self._meet_at(walls, point)):
            raise self._refusal("on a screen or a slit. Move it slightly toward the side on which it should sound")
        for corner in corners_of(grid, self.barriers):
            if abs(grid.vertices[corner.vertex] - point) <= self._touching:
                bisectors = np.exp(1j * (corner.angles + corner.openings / 2))
                wedges = map(_Wedge, corner.cells, corner.openings, bisectors)
                return complex(grid.vertices[corner.vertex]), [wedge for wedge in wedges if wedge.cell >= 0]
        if abs((end := complex(grid.vertices[grid.edges[edge, int(t > 0)]])) - point) <= self._touching:
            point = end
        sides = zip(grid.edge_cells[edge].tolist(), (1j, -1j), strict=True)
        return point, [_Wedge(cell, np.pi, turn * np.sign(velocity)) for cell, turn in sides if cell >= 0]

    def _meet_at(self, edges: Int[ndarray, " 2"], point: complex) -> bool:
        shared = np.intersect1d(*self.domain.grid.edges[edges])
        return bool((np.abs(self.domain.grid.vertices[shared] - point) <= 2 * self._touching).any())

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"incident: {self.source} lies {reason}.")
