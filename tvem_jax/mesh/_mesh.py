"""The public mesh: a grid with named regions and boundaries."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from ._geometry.named import Groups, NamedGrid, read_only
from ._geometry.validate import checked_grid
from ._stretches import warn_of_loose_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Predicate = Callable[[Float[ndarray, "n 2"]], Bool[ndarray, " n"]]

# So that a solution on an unchanged mesh gives back the very object that the user passed in.
_MESHES: WeakValueDictionary[NamedGrid, Mesh] = WeakValueDictionary()


class Mesh:
    """An immutable mesh of polygons, with names for groups of its cells and edges.

    Call this for polygons of your own. Most meshes come from `tv.mesh.from_shapes` or `tv.read_mesh`.

    Args:
        points: The (n, 2) coordinates of the vertices.
        cells: For each polygon, the indices of its vertices in order, in either orientation. Cells may be non-convex
            and may leave holes.
        weld: Whether to join, with a warning, cells that touch without sharing their nodes (duplicate or hanging
            nodes). `False` keeps such slits open, as walls.

    Example:
        >>> tv.Mesh([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0.5)], [[0, 1, 2, 3], [1, 4, 2]])
        Mesh(2 cells, 6 edges, regions=[], boundaries=[])
    """

    def __init__(self, points: ArrayLike, cells: Any, *, weld: bool = True) -> None:
        self._wrap(NamedGrid(checked_grid(points, cells, weld=weld)[0]))

    def _wrap(self, named: NamedGrid) -> None:
        self._named, self._grid = named, named.grid
        _MESHES[named] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return as_mesh, (self._named,)

    @property
    def points(self) -> Float[ndarray, "points 2"]:
        """The coordinates of the vertices, as a read-only (n, 2) array.

        Example:
            >>> tv.mesh.rectangle(1, 1, (0, 0, 2, 1)).points.tolist()
            [[0.0, 0.0], [2.0, 0.0], [0.0, 1.0], [2.0, 1.0]]
        """
        return read_only(checks.as_xy(self._grid.vertices))

    @property
    def cells(self) -> tuple[Int[ndarray, " corners"], ...]:
        """For each cell, an array of its vertices as indices into `points`, counter-clockwise.

        Example:
            >>> print(tv.mesh.rectangle(1, 1).cells[0])
            [0 1 3 2]
        """
        return self._cells

    @cached_property
    def _cells(self) -> tuple[Int[ndarray, " corners"], ...]:
        return tuple(np.split(read_only(self._grid.corners), self._grid.offsets[1:-1]))

    @property
    def n_cells(self) -> int:
        """The number of cells.

        Example:
            >>> tv.mesh.rectangle(3, 2).n_cells
            6
        """
        return self._grid.n_cells

    @property
    def edges(self) -> Int[ndarray, "edges 2"]:
        """The two ends of each edge, as an (n, 2) array of indices into `points`.

        Example:
            >>> tv.mesh.rectangle(2, 1).edges.shape
            (7, 2)
        """
        return read_only(self._grid.edges)

    @property
    def centers(self) -> Float[ndarray, "cells 2"]:
        """The centroid of each cell, as an (n, 2) array.

        Example:
            >>> tv.mesh.rectangle(2, 1, (0, 0, 2, 1)).centers.round(3).tolist()
            [[0.5, 0.5], [1.5, 0.5]]
        """
        return checks.as_xy(self._grid.centres)

    @property
    def areas(self) -> Float[ndarray, " cells"]:
        """The area of each cell, following its curved edges if it has any.

        Example:
            >>> print(f"{tv.mesh.from_shapes(tv.Circle((0, 0), 1)).areas.sum():.6f}")
            3.141593
        """
        return read_only(self._grid.areas)

    @property
    def regions(self) -> Groups:
        """A mapping from each region's name to the indices of its cells. Media are given by these names.

        Example:
            >>> print(tv.mesh.rectangle(2, 2).with_regions(air=lambda x: x[:, 1] > 0).regions["air"])
            [2 3]
        """
        return MappingProxyType(self._named.regions)

    @property
    def boundaries(self) -> Groups:
        """A mapping from each boundary's name to its indices into `edges`. Conditions are given by these names.

        Example:
            >>> list(tv.mesh.rectangle(2, 2).boundaries)
            ['left', 'right', 'bottom', 'top']
        """
        return MappingProxyType(self._named.boundaries)

    def with_regions(self, /, **predicates: Predicate) -> Mesh:
        """Name groups of cells, so that they can be given a medium.

        Args:
            **predicates: For each new name, a function from (n, 2) points to n booleans. It sees one point inside
                every cell, and so takes or leaves whole cells.

        Returns:
            A copy of the mesh with these regions added.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2).with_regions(water=lambda x: x[:, 1] < 0, air=lambda x: x[:, 1] > 0)
            >>> list(mesh.regions)
            ['water', 'air']
        """
        inside = self._grid.inner_points
        added = {name: np.flatnonzero(_select(name, test, inside, "cell")) for name, test in predicates.items()}
        return as_mesh(self._named.with_names(regions=added))

    def with_boundaries(self, /, **predicates: Predicate) -> Mesh:
        """Name parts of the boundary, so that they can be given a condition.

        Args:
            **predicates: For each new name, a function from (n, 2) points to n booleans. It takes or leaves each
                boundary edge by its midpoint. If it describes a stretch that ends within an edge, there is a warning:
                draw a vertex there.

        Returns:
            A copy of the mesh with these boundaries added.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2).with_boundaries(walls=lambda x: abs(x[:, 1]) > 0.99)
            >>> len(mesh.boundaries["walls"])
            4
        """
        edges = self._grid.boundary_edges
        middles = self._grid.trace(edges, np.zeros(1))[0][:, 0]
        added = {}
        for name, test in predicates.items():
            chosen = _select(name, test, middles, "edge")
            warn_of_loose_ends(name, partial(_answers, name, test, "edge"), self._grid, chosen)
            added[name] = edges[chosen]
        return as_mesh(self._named.with_names(boundaries=added))

    def plot(self, values: ArrayLike | None = None, *, ax: Axes | None = None, label: str = "") -> Axes:
        """Draw the cells, coloured by region or by one value each.

        Beyond 12 regions, they are also numbered. If the legend has no room for all, it names the largest and counts
        the rest. Long names are shortened in the middle.

        Args:
            values: One real number for each cell, to show with a colour bar instead of the regions.
            ax: The Matplotlib axes to draw in. By default, those of a new figure.
            label: The text beside the colour bar.

        Returns:
            The axes. `ax.figure.savefig(path)` writes the picture.

        Example:
            >>> mesh = tv.mesh.voronoi(12)
            >>> ax = mesh.plot(mesh.areas, label="area")
        """
        from ._plot import plot_mesh

        return plot_mesh(self._named, values, ax, label)

    def __repr__(self) -> str:
        return (
            f"Mesh({self.n_cells} cells, {self._grid.n_edges} edges, "
            f"regions={list(self._named.regions)}, boundaries={list(self._named.boundaries)})"
        )


def named_grid_of(mesh: Any) -> NamedGrid:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, got {checks.show(mesh)}; see tv.mesh and tv.read_mesh.")
    return mesh._named


def as_mesh(named: NamedGrid) -> Mesh:
    if (mesh := _MESHES.get(named)) is None:
        mesh = Mesh.__new__(Mesh)
        mesh._wrap(named)
    return mesh


def _select(name: str, test: Predicate, points: Complex[ndarray, " n"], kind: str) -> Bool[ndarray, " n"]:
    if not (chosen := _answers(name, test, kind, points)).any():
        raise InputError(f"{name} selects no {kind}; check the predicate against the mesh's coordinates.")
    return chosen


def _answers(name: str, test: Predicate, kind: str, points: Complex[ndarray, " n"]) -> Bool[ndarray, " n"]:
    if not callable(test):
        raise InputError(f"{name} must be a function of (n, 2) points, got {checks.show(test)}.")
    chosen = np.asarray(test(checks.as_xy(points)))
    if chosen.dtype != bool or chosen.shape != points.shape:
        raise InputError(
            f"{name} must return {len(points)} booleans, one for each {kind}, "
            f"but returned {chosen.dtype} of shape {chosen.shape}."
        )
    return chosen
