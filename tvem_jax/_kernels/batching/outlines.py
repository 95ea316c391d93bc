"""Cells as the stable kernels see them: one list of nodes around the outline, whatever its sides are like.

So a kernel's shape depends on the degree, and not on how many sides a cell has or whether they are curved.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.resonant import may_resonate
from tvem_jax._spaces.space import Space
from tvem_jax._support.congruence import kinds_of
from tvem_jax._support.polynomials import weighted_legendre
from tvem_jax._support.ragged import distinct_rows, offsets_of, padded_ranges, round_up, unroll
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.nodes import EdgeNodes, edge_nodes

from .shapes import COARSE, bucket, hosted, pays_to_be_fine

# Nodes beyond an edge's moments. With these, the rule's error is far below that of the moments left out.
_SPARE_NODES, _SPARE_ON_CURVES = 5, 3
_REMEMBERED_CELLS = 1000  # a larger mesh would hold on to too much memory
_SPARE_MODES = 4  # a large cell has some 0.4 resonant modes for each degree; a sharp one has a few more


class OutlineShape(NamedTuple):
    order: int
    rows: int  # moments on all edges together
    nodes: int  # on all edges together
    moments: int  # on one edge
    modes: int = 0  # resonant ones

    @property
    def width(self) -> int:
        return 2 * self.order + 1

    @property
    def work(self) -> float:
        plain = self.width * (self.rows * (self.rows + 3 * self.width) + self.nodes * (self.rows // 2 + 20))
        return 1.5 * plain if self.modes else plain

    @property
    def footprint(self) -> int:
        return 8 * ((4 * self.width + self.rows) * self.nodes + 3 * self.rows**2)


class Outlines(NamedTuple):
    """One row for each kind of cell. Padding nodes have no weight, and padding rows are on side -1."""

    points: Complex[ndarray, "kinds nodes"]  # measured from the centre
    normals: Complex[ndarray, "kinds nodes"]  # outward, and as long as ds/(h dt/2)
    roots: Float[ndarray, "kinds nodes"]  # √(h·weight)
    tests: Float[ndarray, "kinds nodes moments"]  # √weight times the edge functions
    node_sides: Int[ndarray, "kinds nodes"]
    row_sides: Int[ndarray, "kinds rows"]
    row_moments: Int[ndarray, "kinds rows"]


class OutlineGroup(NamedTuple):
    """Cells of one shape. Congruent cells are of one kind, and `models` holds one cell of each kind."""

    shape: OutlineShape
    cells: Int[ndarray, " cells"]
    kinds: Int[ndarray, " cells"]
    dofs: Int[ndarray, "cells rows"]
    models: Int[ndarray, " kinds"]
    outlines: Outlines


def outline_groups(space: Space, edges: EdgeSpace, chosen: Bool[ndarray, " cells"]) -> list[OutlineGroup]:
    """The last answer for this grid if that still holds, as it mostly does in a sweep over k."""
    grid, searched = space.grid, may_resonate(space)
    if not chosen.any():
        return []
    if edges.bases is not None or grid.n_cells > _REMEMBERED_CELLS:
        return _groups(space, edges, np.flatnonzero(chosen), searched)
    media = distinct_rows(np.column_stack([space.waves.traits, space.domain.traits]))[1]
    key = b"".join(array.tobytes() for array in (edges.sizes, space.waves.order, media, chosen, searched))
    return grid.latest("outline groups", key, lambda: _groups(space, edges, np.flatnonzero(chosen), searched))


def _groups(
    space: Space, edges: EdgeSpace, cells: Int[ndarray, " n"], searched: Bool[ndarray, " cells"]
) -> list[OutlineGroup]:
    grid = space.grid
    if edges.bases is None:
        counts = edges.sizes + _SPARE_NODES + _SPARE_ON_CURVES * grid.curved
    else:
        counts = np.full(grid.n_edges, edges.bases.shape[1])
    rule, needs = edge_nodes(grid, counts), _needs(space, edges.sizes, counts)
    cells = cells[np.argsort(searched[cells], kind="stable")]  # a chunk without such cells skips the search
    # From the second rung on, cells often resonate. Room for modes then spares each rung a second kernel.
    with_modes = searched | ((needs[:, 0] > COARSE[0]) & (not pays_to_be_fine(space.waves)))
    needs = np.column_stack([needs, (needs[:, 0] // 2 + _SPARE_MODES) * with_modes])[cells]
    return [_group(space, edges, rule, shape, cells[own]) for shape, own in hosted(OutlineShape, needs).items()]


def _needs(space: Space, sizes: Int[ndarray, " edges"], counts: Int[ndarray, " edges"]) -> Int[ndarray, "cells 4"]:
    """The smallest shape for each cell."""
    grid, order = space.grid, space.waves.order
    rows, nodes = (grid.over_sides(np.add, values[grid.side_edge]) for values in (sizes, counts))
    moments = grid.over_sides(np.maximum, sizes[grid.side_edge])
    snug = np.column_stack([bucket(order, fine=True), round_up(rows, 8), round_up(nodes, 16), round_up(moments, 8)])
    if pays_to_be_fine(space.waves):
        return snug
    rung = np.max([np.searchsorted(*pair) for pair in zip(_LADDER.T, (order, rows, nodes, moments), strict=True)], 0)
    shapes = np.where(rung[:, None] < len(_LADDER), _LADDER[rung.clip(max=len(_LADDER) - 1)], snug)
    # A cell with very many sides needs the rows of a high rung, but not its waves.
    shapes[:, 0] = np.minimum(shapes[:, 0], np.maximum(32, bucket(2 * order)))
    return shapes


def _rung(order: int) -> OutlineShape:
    """Room for a cell of about eight sides, whose neighbours may have somewhat higher degrees."""
    rows = int(round_up(3 * order + (16 if order <= 8 else 24), 8))
    return OutlineShape(order, rows, rows + 8 * _SPARE_NODES + 8 * (order > 8), order + 8)


# Few cells all take their shapes from this one list, so that other meshes and later steps find their kernels compiled.
_LADDER = np.array([_rung(order)[:4] for order in COARSE.tolist()])


def _group(
    space: Space, edges: EdgeSpace, rule: EdgeNodes, shape: OutlineShape, cells: Int[ndarray, " cells"]
) -> OutlineGroup:
    grid = space.grid
    sides = padded_ranges(grid.offsets[cells], grid.side_counts[cells], grid.side_counts[cells].max())
    own_edges, present = grid.side_edge[np.where(sides >= 0, sides, sides[:, :1])], sides >= 0
    signs, sizes = grid.side_sign[sides] * present, edges.sizes[own_edges] * present
    row_sides, row_moments = _listed(sizes, shape.rows)
    dofs = np.where(row_sides >= 0, np.take_along_axis(edges.offsets[own_edges], row_sides, 1) + row_moments, -1)

    series = grid.series(own_edges, origin=grid.centres[cells, None]).reshape(len(cells), -1)
    functions = sizes if edges.kinds is None else edges.kinds[own_edges]
    first, kinds = kinds_of(
        series, grid.rounding, signs, functions, space.waves.traits[cells], space.domain.traits[cells]
    )
    if 2 * len(first) > len(cells):  # too few repeats to pay for the indirection
        first = kinds = np.arange(len(cells))

    node_sides, places = _listed(rule.counts[own_edges[first]] * present[first], shape.nodes)
    edge, sign = (np.take_along_axis(table[first], node_sides, 1) for table in (own_edges, signs))
    nodes = rule.offsets[edge] + places
    outlines = Outlines(
        *_geometry(grid, rule, cells[first], edge, nodes, sign * (node_sides >= 0)),
        _tests(edges, rule, edge, places, shape.moments),
        node_sides,
        row_sides[first],
        row_moments[first],
    )
    return OutlineGroup(shape, cells, kinds, dofs[:, : sizes.sum(axis=1).max()], cells[first], outlines)


def _listed(counts: Int[ndarray, "cells sides"], width: int) -> Int[ndarray, "2 cells width"]:
    """Each cell's items end to end: the side of each, or -1, and its place on that side."""
    table = np.zeros((2, len(counts), width), np.int32)
    used = np.arange(width) < counts.sum(axis=1, keepdims=True)
    slot, place = unroll(counts.ravel())
    table[0] = -1
    table[0][used], table[1][used] = slot % counts.shape[1], place
    return table


def _geometry(
    grid: Grid,
    rule: EdgeNodes,
    cells: Int[ndarray, " cells"],
    edges: Int[ndarray, "cells nodes"],
    nodes: Int[ndarray, "cells nodes"],
    signs: Int[ndarray, "cells nodes"],
) -> tuple[Complex[ndarray, "cells nodes"], Complex[ndarray, "cells nodes"], Float[ndarray, "cells nodes"]]:
    lengths = grid.lengths[rule.edges]
    points = (grid.vertices[grid.edges[:, 0]][edges] - grid.centres[cells, None]) + rule.chords[nodes]
    return (
        points,
        signs * (-2j * rule.velocities / lengths)[nodes],
        np.abs(signs) * np.sqrt(lengths * rule.weights)[nodes],
    )


def _tests(
    space: EdgeSpace,
    rule: EdgeNodes,
    edges: Int[ndarray, "cells nodes"],
    places: Int[ndarray, "cells nodes"],
    moments: int,
) -> Float[ndarray, "cells nodes moments"]:
    if space.bases is not None and space.kinds is not None:
        count = space.bases.shape[1]
        table = np.zeros((len(space.bases), count, moments))
        table[..., : space.bases.shape[2]] = weighted_legendre(count, count) @ space.bases[..., :moments]
        return table[space.kinds[edges], places]
    counts, kind = np.unique(rule.counts, return_inverse=True)
    table = np.concatenate([weighted_legendre(count, moments) for count in counts.tolist()])
    return np.take(table, offsets_of(counts)[kind][edges] + places, axis=0)
