"""Predict a solve's peak memory from its edges, and refuse one that will not fit before any of it is built.

The bytes for each entry count the arrays that each stage has at once. The factors for padding and pivoting are
fitted to the peak resident memory of varied problems, and a test holds the prediction to that peak.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._support.budget import fits, require, room
from tvem_jax._support.errors import TooLargeError
from tvem_jax._support.threads import worker_count

from .bisection import Tree, stage_heights, tree_of
from .compounds.setting import Setting
from .fronts import FrontSizes, Unknowns, dense_fronts, sparse_fronts, unknowns_of
from .sides.sides import Sides
from .waves import Waves

SPLU_ENTRIES = (2**31 - 1) // 30  # SuperLU counts in 32 bits, and starts with room for 30 times the entries

_REAL, _COMPLEX, _INDEX = 8, 16, 4
_STORED = _COMPLEX + _INDEX  # an entry of a sparse matrix or of its factors
_ASSEMBLED = 2 * _STORED + _INDEX  # while it is turned from coordinates into columns, or scaled
_PIVOTING = 1.3  # by which the sparse LU's row exchanges and supernodes add to its factors
_PER_UNKNOWN = 40 * _COMPLEX  # the vectors of the solve, of the duals and of the estimate; and the plan's indices
_PER_SPARSE_UNKNOWN = 40 * _COMPLEX  # SuperLU's panel of 20 columns, with its indices
_GROUP_PADDING = 1.15  # of fronts, to the largest in their group
_CELL_PADDING, _LEAST_PADDING = 1.15, 8  # of a cell's rows and waves, to a kernel's shape
_KERNEL_COPIES = 20  # of its cell's matrix, that a running kernel takes
_PORT_TABLES, _CIRCLE_TABLES = 6, 2  # copies of the modes at the nodes, for their slopes, duals and moments
_EXTRA_HARMONICS, _SPARE_NODES = 1000, 14  # that the boundary terms take beyond those of the waves that propagate
_AT_WORST = 100  # bytes for the square of the unknowns: a matrix with no zero, in all its copies
_SHARE_OF_CAUSE = 0.3  # from which a part is named as the cause
_MANY_COMPOUNDS = 100  # from which they are named as the cause
_VAST = 4e6  # waves; at a usual degree, the fronts of their cells take about a second to count


class _Factors(NamedTuple):
    peak: float  # bytes
    entries: float  # of the matrix that splu gets


@dataclass(frozen=True, eq=False)
class Footprint:
    """`sizes` counts the moments on each edge. With `for_modes`, the waves' coefficients are unknowns too."""

    setting: Setting
    waves: Waves
    sides: Sides
    sizes: Int[ndarray, " edges"]
    for_modes: bool = False

    def check(self, solver: str, *, refining: bool, besides: float = 0) -> None:
        """Raise `TooLargeError` unless a solve fits, with `besides` bytes more. `refining` says that `tol` is given."""
        if _AT_WORST * self._at_most**2 + besides < min(room(), _AT_WORST * SPLU_ENTRIES):
            return
        factors = self._factors(solver)
        if fits(peak := self._without_factors + factors.peak + besides) and factors.entries <= SPLU_ENTRIES:
            return
        advice = self._advice(solver, refining, peak)
        require(peak, self.subject, advice)
        raise TooLargeError(
            f"{self.subject} leave {factors.entries:.3g} entries to SciPy's splu, which takes "
            f"{SPLU_ENTRIES:.3g}. {advice}"
        )

    def of_factors(self, solver: str) -> float:
        """The most bytes that the factorisation has at once."""
        return self._factors(solver).peak

    @property
    def _without_factors(self) -> float:
        return self._of_cells + self._of_boundary + _PER_UNKNOWN * self.n_dofs

    @property
    def subject(self) -> str:
        return _subject(self.waves)

    @property
    def n_dofs(self) -> float:
        return float(self._unknowns.sizes.sum() + self._unknowns.multipliers.sum())

    @cached_property
    def rows(self) -> Float[ndarray, " cells"]:
        """The moments around each cell. A compound's are with its leader."""
        grid, waves = self.sides.grid, self.waves
        around = grid.over_sides(np.add, self.sizes[grid.side_edge]) * waves.lit
        return np.bincount(waves.leaders, around, grid.n_cells)

    @cached_property
    def columns(self) -> Float[ndarray, " cells"]:
        """The waves in each cell. A compound's are with its leader."""
        return self.waves.counts * (self.rows > 0).astype(float)

    @property
    def _at_most(self) -> float:
        """A quick bound on the unknowns, which spares small problems the count."""
        sides = self.sides
        rays = sides.layers.count * sum(len(own.vertices) for own in sides.sections) if sides.layers else 0
        fluxes = self.sizes[sides.seams.pairs[:, 0]].sum() if sides.seams else 0
        return float(self.sizes.sum() + rays + fluxes + self.for_modes * self.waves.counts.sum())

    @cached_property
    def _coupled(self) -> list[Int[ndarray, " n"]]:
        """The edges of each port, or of the radiating circle."""
        if self.sides.sections:
            return [section.edges for section in self.sides.sections if section.closed]
        circle = np.flatnonzero(self._edges_with("radiating"))
        return [circle] if len(circle) else []

    @cached_property
    def _coupled_sizes(self) -> Float[ndarray, " n"]:
        return np.array([self.sizes[edges].sum() for edges in self._coupled], float)

    def _edges_with(self, trait: str) -> Bool[ndarray, " edges"]:
        return self.setting.model.edges_with(trait, self.setting.owner) != 0

    @cached_property
    def _tree(self) -> Tree:
        return tree_of(self.sides.grid, self.waves)

    @cached_property
    def _unknowns(self) -> Unknowns:
        free = self.sizes * ~self._edges_with("essential")
        return unknowns_of(self._tree, self.sides, free, self.columns * self.for_modes, self._coupled)

    @cached_property
    def entry_bytes(self) -> int:
        """The bytes for an entry of a cell's matrix."""
        lossy = np.iscomplexobj(self.waves.k) or np.iscomplexobj(self.setting.domain.density)
        return _COMPLEX if lossy or self.waves.basis != "circular" else _REAL

    @property
    def _of_cells(self) -> float:
        """Matrices, projectors and triangles; and what the kernels take for the largest cells."""
        rows, columns = ((_CELL_PADDING * own + _LEAST_PADDING) * (own > 0) for own in (self.rows, self.columns))
        working = _KERNEL_COPIES * np.sum(np.sort(rows)[-worker_count() :] ** 2)
        return float(self.entry_bytes * (np.sum(rows**2 + rows * columns + columns**2) + working))

    @cached_property
    def _strip_entries(self) -> float:
        layers = self.sides.layers
        boxed = [own.edges for own in self.sides.sections if not own.closed]
        return sum(len(edges) * (2.0 * layers.count + self.sizes[edges].max()) ** 2 for edges in boxed) if layers else 0

    @property
    def _of_boundary(self) -> float:
        """The blocks of ports, of a circle and of an open box's strips; and the tables of their modes."""
        sides, tables = self.sides, 0.0
        reaches = [reach for section, reach in zip(sides.sections, sides.reaches, strict=True) if section.closed]
        for index, edges in enumerate(self._coupled):
            lengths, cells = sides.grid.lengths[edges], sides.grid.neighbours[edges, 0]
            if reaches:
                reach, copies = reaches[index], _PORT_TABLES
            else:
                most = np.abs(self.waves.k[cells]).max() + 2 * np.pi * _EXTRA_HARMONICS / lengths.sum()
                reach, copies = min(self.waves.stiffness[cells].max(), most), _CIRCLE_TABLES
            nodes = len(edges) * (max(self.sizes[edges].max(), reach * lengths.max() / 2) + _SPARE_NODES)
            tables += copies * nodes * reach * lengths.sum() / np.pi
        return float(_COMPLEX * (np.sum(self._coupled_sizes**2) + self._strip_entries + tables))

    def _factors(self, solver: str) -> _Factors:
        tree, blocks = self._tree, float(np.sum(self._coupled_sizes**2))
        if solver == "splu":
            entries = np.sum((self.rows + self.columns * self.for_modes) ** 2) + blocks + self._strip_entries
            return self._sparse(-1, float(entries))
        stages = stage_heights(tree, self.sides, to_root=bool(self._unknowns.deferred.any()))
        kept, peak, inflow = 0.0, 0.0, 0.0
        for fronts in dense_fronts(tree, self._unknowns, stages):
            entry = _GROUP_PADDING * self._entries_at(fronts)
            kept, outflow = kept + entry @ fronts.factor_entries, entry @ fronts.outer**2
            # A thread has a front; and the values and places of one inflow, or the copies that the inverse takes.
            whole = (fronts.inner + fronts.outer) ** 2
            working = entry * (whole + np.maximum(whole, 2 * fronts.inner**2))
            peak, inflow = max(peak, kept + inflow + outflow + np.sort(working)[-worker_count() :].sum()), outflow
        if np.count_nonzero(fronts.outer) > 2:
            rest = self._sparse(stages[-1], np.sum(fronts.outer**2) + blocks)
        else:
            left = sum(own.inner.sum() for own in sparse_fronts(tree, self._unknowns, stages[-1]))
            rest = _Factors(_ASSEMBLED * left**2, left**2)
        return _Factors(float(max(peak, kept + inflow + rest.peak)), rest.entries)

    def _sparse(self, done: int, entries: float) -> _Factors:
        fronts = sparse_fronts(self._tree, self._unknowns, done)
        factors = sum(
            _PIVOTING * _STORED * own.factor_entries.sum() + _PER_SPARSE_UNKNOWN * own.inner.sum() for own in fronts
        )
        return _Factors(float(max(_ASSEMBLED * entries, _STORED * entries + factors)), entries)

    @cached_property
    def _complex_leaves(self) -> Int[ndarray, " n"]:
        """Those beside an impedance, or beside the strips of an open box."""
        edges = self._edges_with("constant") | self._edges_with("per_k") | self.sides.opened * bool(self.sides.layers)
        return self._tree.leaves[self.sides.grid.neighbours[edges, 0]]

    def _entries_at(self, fronts: FrontSizes) -> Float[ndarray, " patches"]:
        """The bytes for an entry of each front."""
        entries = np.full(len(fronts.inner), float(self.entry_bytes))
        entries[self._complex_leaves >> fronts.height] = _COMPLEX
        return entries

    def _advice(self, solver: str, refining: bool, peak: float) -> str:
        """What takes the `peak` bytes, and what would take less."""
        waves, coupled = self.waves, self._coupled_sizes.sum()
        if solver == "splu" and self.of_factors(solver) - self.of_factors("dissection") > _SHARE_OF_CAUSE * peak:
            return "solver='splu' takes far more than the default, so leave it out."
        if coupled and _ASSEMBLED * coupled**2 + self._of_boundary > _SHARE_OF_CAUSE * peak:
            if self.sides.sections:
                cause, remedy = "ports", "Make them shorter, or end the domain with an open box or with Absorbing()."
            else:
                cause, remedy = "radiating circle", "Make it smaller, or make the domain a Rectangle."
            return f"The {coupled:.0f} unknowns on the {cause} form a dense matrix. {remedy}"
        small = np.median(np.abs(waves.k) * waves.radii) < 1
        compounds = len(np.unique(waves.leaders[~waves.plain]))
        if self.setting.domain.mesh.drawn and (compounds > _MANY_COMPOUNDS or (refining and small)):
            return (
                "Most cells are there for the corners and small details of the shapes. Use fewer of those, and draw a "
                "curve as a Circle or a Curve, or else with fewer vertices."
            )
        if not refining:
            return "Lower the degree or use fewer cells."
        return "Use fewer and larger cells." if small else "Make the domain fewer wavelengths wide."


def check_if_vast(waves: Waves) -> None:
    """Refuse a vast space by its waves alone, since `Footprint`'s own count would take seconds and much memory."""
    # Whatever its degree, a cell has a moment for each radian of its radius.
    if (counts := np.maximum(waves.counts, waves.bandwidth * waves.radii)).sum() > _VAST:
        counts = counts[waves.plain]
        size = np.sum(3 * _REAL * counts**2 + _PER_UNKNOWN * counts / 2)  # each edge has two cells
        require(float(size), _subject(waves), "Lower the degree or use fewer cells.", at_least=True)


def _subject(waves: Waves) -> str:
    return f"{len(waves.k)} cells at degree {waves.order.max()} and k up to {np.abs(waves.k).max():.4g}"
