"""The topology and geometry of a mesh, without names. Points are complex numbers."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax._support.polynomials import chebyshev_tables, gauss
from tvem_jax._support.ragged import offsets_of, successors, unroll

T = TypeVar("T")
# A curved edge from vertex a to vertex b is its chord plus a bulge: a Chebyshev series in t on [-1, 1]
# that vanishes at both ends.
Bulges = Mapping[tuple[int, int], Complex[ndarray, " terms"]]

OUTLINE_SEGMENTS = 32  # chords that stand for a curved edge where a polygon is needed
_MEMO_SIZE = 32
_NODES = 32  # of the Gauss rule along a curved edge


@cache
def _gauss_tables(terms: int) -> tuple[Complex[ndarray, "terms nodes"], Complex[ndarray, "terms nodes"]]:
    values, slopes = chebyshev_tables(gauss(_NODES)[0], terms)
    return values.T.astype(complex), slopes.T.astype(complex)


def _at_gauss_nodes(series: Complex[ndarray, "n terms"]) -> tuple[Complex[ndarray, "n k"], Complex[ndarray, "n k"]]:
    values, slopes = _gauss_tables(series.shape[1])
    return series @ values, series @ slopes


class Grid:
    """Counter-clockwise cells that meet edge to edge.

    A *side* is an edge as one cell sees it. An edge runs from its lower vertex index to its higher one;
    `edge_cells` holds the cell on its left and the cell on its right, or -1.
    """

    def __init__(
        self,
        vertices: Complex[ndarray, " vertices"],
        corners: Int[ndarray, " sides"],
        offsets: Int[ndarray, " cells+1"],
        bulges: Bulges | None = None,
    ) -> None:
        self.vertices, self.corners, self.offsets = vertices, corners, offsets
        self.side_counts = np.diff(offsets)
        self.n_cells = len(self.side_counts)
        self.side_cell = np.repeat(np.arange(self.n_cells), self.side_counts)
        ends = corners[successors(offsets)]
        self._edge_keys, self.side_edge = np.unique(self._key(corners, ends), return_inverse=True)
        self.edges = np.stack(np.divmod(self._edge_keys, len(vertices)), axis=1)
        self.n_edges = len(self.edges)
        self.side_sign = np.where(corners < ends, 1, -1)
        self.edge_cells = np.full((self.n_edges, 2), -1)
        self.edge_cells[self.side_edge, (1 - self.side_sign) // 2] = self.side_cell
        self.boundary_edges = np.flatnonzero(self.edge_cells.min(axis=1) < 0)
        self._store_bulges(bulges or {})
        self._memo: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, (self.vertices, self.corners, self.offsets, self.bulges)

    def _key(self, a: Int[ndarray, " n"], b: Int[ndarray, " n"]) -> Int[ndarray, " n"]:
        return np.minimum(a, b) * len(self.vertices) + np.maximum(a, b)

    def _store_bulges(self, bulges: Bulges) -> None:
        self.bulges = dict(bulges)
        terms = np.array([len(series) for series in bulges.values()], dtype=int)
        # Row 0 stays zero, for the straight edges.
        self._bulge_table = np.zeros((len(bulges) + 1, terms.max(initial=2)), complex)
        self._bulge_row = np.zeros(self.n_edges, dtype=int)
        self.edge_terms = np.full(self.n_edges, 2)
        if bulges:
            ends, table = np.array(list(bulges), dtype=int), self._bulge_table[1:]
            table[np.arange(table.shape[1]) < terms[:, None]] = np.concatenate(list(bulges.values()))
            table[ends[:, 0] > ends[:, 1], 1::2] *= -1
            edges = self.find_edges(ends)
            table[edges < 0] = 0
            rows = (edges >= 0).nonzero()[0]
            self._bulge_row[edges[rows]], self.edge_terms[edges[rows]] = rows + 1, terms[rows]
        self.curved: Bool[ndarray, " edges"] = self._bulge_row > 0

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep what later stages derive from this grid alone, so that sweeps derive it once."""
        value = self._memo.pop(key, None)
        if value is None:
            value = compute()
        self._memo[key] = value
        for stale in list(self._memo)[:-_MEMO_SIZE]:
            self._memo.pop(stale, None)
        return value

    def latest(self, name: str, key: Hashable, compute: Callable[[], T]) -> T:
        """Like `memo`, for what is large: each name keeps the value for its last key only."""
        slot: dict[str, Any] = self.memo(name, dict)
        known, value = slot.get("last", (None, None))
        if known != key:
            value = compute()
            slot["last"] = key, value
        return value

    def find_edges(self, pairs: Int[ndarray, "n 2"]) -> Int[ndarray, " n"]:
        """The edge between each pair of vertices, or -1."""
        keys = self._key(pairs[:, 0], pairs[:, 1])
        found = np.searchsorted(self._edge_keys, keys).clip(max=self.n_edges - 1)
        return np.where(self._edge_keys[found] == keys, found, -1)

    def cells_at(self, vertex: int) -> Int[ndarray, " n"]:
        return self.side_cell[self.corners == vertex]

    def bulge(self, edge: int) -> Complex[ndarray, " terms"]:
        """An edge less its chord, from its lower vertex to its higher one."""
        return self._bulge_table[self._bulge_row[edge], : self.edge_terms[edge]]

    def series(
        self, edges: Int[ndarray, "*n"], terms: int | None = None, origin: Complex[ndarray, "*n"] | float = 0.0
    ) -> Complex[ndarray, "*n terms"]:
        """The edges as Chebyshev series, measured from `origin`."""
        terms = terms or int(self.edge_terms[edges].max(initial=2))
        start, end = self.vertices[self.edges[edges, 0]], self.vertices[self.edges[edges, 1]]
        series = np.zeros((*edges.shape, terms), complex)
        series[..., 0], series[..., 1] = ((start - origin) + (end - origin)) / 2, (end - start) / 2
        if terms > 2:
            bulge = self._bulge_table[self._bulge_row[edges], :terms]
            series[..., : bulge.shape[-1]] += bulge
        return series

    def trace(
        self,
        edges: Int[ndarray, " n"],
        t: Float[ndarray, " nodes"] | Float[ndarray, "n nodes"],
        origin: Complex[ndarray, " n"] | float = 0.0,
    ) -> tuple[Complex[ndarray, "n nodes"], Complex[ndarray, "n nodes"]]:
        """Points on edges, measured from `origin`, and their velocities dz/dt."""
        series = self.series(edges, origin=origin)
        values, slopes = chebyshev_tables(t, series.shape[1])
        if t.ndim == 1:
            return series @ values.T, series @ slopes.T
        return np.einsum("nt,nkt->nk", series, values), np.einsum("nt,nkt->nk", series, slopes)

    def over_sides(self, reduce: np.ufunc, values: ndarray) -> ndarray:
        """Reduce one value for each side to one for each cell."""
        return reduce.reduceat(values, self.offsets[:-1])

    def over_neighbours(self, values: Float[ndarray, " cells"]) -> Float[ndarray, " edges"]:
        """The larger value of the cells beside each edge."""
        return values[self.neighbours].max(axis=1)

    def between(self, labels: Int[ndarray, " cells"]) -> Bool[ndarray, " edges"]:
        """The edges on the boundary, and those between cells of different labels."""
        beside = np.append(labels, -1)[self.edge_cells]
        return beside[:, 0] != beside[:, 1]

    def around(self, values: Float[ndarray, " cells"]) -> Float[ndarray, " cells"]:
        """The largest value of each cell and of those that share an edge with it."""
        return self.over_sides(np.maximum, self.over_neighbours(values)[self.side_edge])

    @cached_property
    def neighbours(self) -> Int[ndarray, "edges 2"]:
        """`edge_cells`, with a boundary edge's one cell in both places."""
        return np.where(self.edge_cells < 0, self.edge_cells[:, ::-1], self.edge_cells)

    @cached_property
    def lengths(self) -> Float[ndarray, " edges"]:
        lengths = np.abs(self.vertices[self.edges[:, 1]] - self.vertices[self.edges[:, 0]])
        if self.bulges:
            lengths[self.curved] = (
                2 * np.abs(_at_gauss_nodes(self.series(np.flatnonzero(self.curved)))[1]) @ gauss(_NODES)[1]
            )
        return lengths

    @cached_property
    def _areas_and_centres(self) -> tuple[Float[ndarray, " cells"], Complex[ndarray, " cells"]]:
        anchor = self.vertices[self.corners[self.offsets[:-1]]]
        z, velocity = self.series(self.side_edge, 2, anchor[self.side_cell]).T
        swept = (z.conj() * velocity).imag
        moments = z * swept
        if len(sides := np.flatnonzero(self.curved[self.side_edge])):
            z, velocity = _at_gauss_nodes(self.series(self.side_edge[sides], origin=anchor[self.side_cell[sides]]))
            shares = (z.conj() * velocity).imag * gauss(_NODES)[1]
            swept[sides], moments[sides] = shares.sum(axis=1), (z * shares).sum(axis=1)
        areas = self.over_sides(np.add, swept * self.side_sign)
        return areas, anchor + self.over_sides(np.add, moments * self.side_sign) * (2 / 3) / areas

    @property
    def areas(self) -> Float[ndarray, " cells"]:
        return self._areas_and_centres[0]

    @property
    def centres(self) -> Complex[ndarray, " cells"]:
        return self._areas_and_centres[1]

    @cached_property
    def radii(self) -> Float[ndarray, " cells"]:
        """The distance from each centre to the farthest point of its cell."""
        points, offsets = self.outlines
        return np.maximum.reduceat(np.abs(points - np.repeat(self.centres, np.diff(offsets))), offsets[:-1])

    @cached_property
    def outlines(self) -> tuple[Complex[ndarray, " points"], Int[ndarray, " cells+1"]]:
        """Each cell as a polygon, with curved edges sampled."""
        if not self.bulges:
            return self.vertices[self.corners], self.offsets
        counts = np.where(self.curved[self.side_edge], OUTLINE_SEGMENTS, 1)
        side, step = unroll(counts)
        points = self.vertices[self.corners[side]]
        inner = step > 0
        along = np.where(self.side_sign[side] > 0, step, OUTLINE_SEGMENTS - step)
        row = np.cumsum(self.curved)[self.side_edge[side]] - 1
        points[inner] = self.curve_samples[row[inner], along[inner]]
        return points, offsets_of(counts)[self.offsets]

    @cached_property
    def curve_samples(self) -> Complex[ndarray, "curved samples"]:
        edges = np.flatnonzero(self.curved)
        samples = self.trace(edges, np.linspace(-1, 1, OUTLINE_SEGMENTS + 1))[0]
        samples[:, [0, -1]] = self.vertices[self.edges[edges]]
        return samples

    @cached_property
    def polygons(self) -> ndarray:
        """`outlines` as shapely polygons."""
        import shapely

        points, offsets = self.outlines
        return shapely.polygons(shapely.linearrings(as_xy(points), indices=unroll(np.diff(offsets))[0]))

    @cached_property
    def star_shaped(self) -> Bool[ndarray, " cells"]:
        """Whether each cell's centre sees all of its boundary, but for specks."""
        points, offsets = self.outlines
        spokes = points - np.repeat(self.centres, np.diff(offsets))
        hidden = np.minimum((spokes.conj() * spokes[successors(offsets)]).imag, 0)
        return -np.add.reduceat(hidden, offsets[:-1]) <= 1e-12 * self.areas

    @cached_property
    def inner_points(self) -> Complex[ndarray, " cells"]:
        """A point inside each cell: its centre, unless that may lie outside."""
        points = self.centres.copy()
        if not self.star_shaped.all():
            import shapely

            hollow = np.flatnonzero(~self.star_shaped)
            hollow = hollow[~shapely.contains_xy(self.polygons[hollow], as_xy(points[hollow]))]
            points[hollow] = shapely.get_coordinates(shapely.point_on_surface(self.polygons[hollow])) @ [1, 1j]
        return points

    @cached_property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        points = self.outlines[0]
        return float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))

    @cached_property
    def rounding(self) -> float:
        """The spacing of floating-point numbers at the largest coordinate."""
        return float(np.spacing(np.abs(as_xy(self.vertices[self.corners])).max()))

    @cached_property
    def fingerprint(self) -> bytes:
        parts = (self.vertices, self.corners, self.offsets, self._bulge_row, self._bulge_table)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
