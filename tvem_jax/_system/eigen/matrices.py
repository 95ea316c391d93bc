"""One space's matrix, as a function of s."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._kernels.batching.outlines import outline_groups
from tvem_jax._kernels.batching.runner import Runner
from tvem_jax._problem.model import Model
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.scaled import with_media_scaled
from tvem_jax._spaces.space import Space, footprint_of, legendre_sizes
from tvem_jax._support.budget import hold_arrays
from tvem_jax._support.threads import parallel_map
from tvem_jax._system.blocks import Block, CellBlock
from tvem_jax._system.boundary.terms import Boundary
from tvem_jax._system.linear.dissection import eliminate_patches
from tvem_jax._system.linear.solver import LinearSolver
from tvem_jax._system.system import System

from .cells import Cells, cells_of
from .memory import check_tile
from .pencil import Varying, varying_among
from .tables import tables_of
from .window import Window

_PIECE, _MOST_PIECES = 3 * 2**20, 7  # bytes of a table that a thread takes at once


class Matrices:
    """The cells' share is a series on the window. The boundary terms are exact at each s."""

    def __init__(self, model: Model, space: Space, window: Window, options: Options, expected: float) -> None:
        """There must be room to seek about `expected` modes at once."""
        self.model, self.space, self.window, self._options = model, space, window, options
        self.edges, self.cells = EdgeSpace(legendre_sizes(space)), list[Cells]()
        self.first_free = self.edges.n_dofs  # after the cells' unknowns
        groups = outline_groups(space, self.edges, space.waves.lit & space.waves.plain)
        self.footprint = replace(footprint_of(space, Setting(model, space.domain)), for_modes=True)
        check_tile(self.footprint, groups, window, expected, options)
        tables = tables_of(space, self.edges, groups, window.nodes, Runner(options.device))
        pieces = [
            own for table in tables for own in table.pieces(1 + min(table.moments.nbytes // _PIECE, _MOST_PIECES))
        ]
        for cells in parallel_map(lambda table: cells_of(space, table, window), pieces):
            self.cells.append(cells.numbered(self.first_free))
            self.first_free = int(self.cells[-1].constant.dofs.max()) + 1
            hold_arrays([cells.constant.matrices, cells.series, cells.values, cells.sums])

    def factorised(self, s: complex) -> LinearSolver:
        polynomials = self.window.polynomials(s)[0]
        # Plain blocks do, since nobody asks this system for loads or for waves.
        blocks = cast(list[CellBlock], [cells.varying.at(polynomials) for cells in self.cells])
        system = System(self.model, with_media_scaled(self.space, s), self.edges, blocks)
        return LinearSolver(system, eliminate_patches(system) if self._options.solver == "dissection" else None)

    def boundary(self, s: complex) -> list[Block]:
        return list(Boundary(self.model, with_media_scaled(self.space, s), self.edges, self.first_free).blocks())

    def varying(self, window: Window) -> list[Varying]:
        """The cells' series, on this window or on one within it."""
        if window == self.window:
            return [cells.varying for cells in self.cells]
        change = window.analysis @ self.window.polynomials(window.nodes)
        return [cells.varying.reexpanded(change) for cells in self.cells]

    def boundary_series(self, window: Window) -> list[Varying]:
        if not any(law.per_k or law.radiating for law in self.model.conditions):
            return []
        return varying_among([self.boundary(s) for s in window.nodes.tolist()], window.analysis)

    def coefficients(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Complex[ndarray, "m cells waves"]:
        """Of the waves as the tables scale them."""
        result = np.zeros((vectors.shape[1], self.space.grid.n_cells, self.space.waves.counts.max()), complex)
        for cells in self.cells if len(result) else ():
            own = cells.coefficients(vectors).transpose(2, 0, 1)
            result[:, cells.constant.cells, : own.shape[2]] = own
        return result
