"""The term of the periodic sides. The flux through them is an unknown, and its rows say that the field repeats."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.sides.seams import Seams
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import offsets_of, padded_ranges, scatter_add
from tvem_jax._system.blocks import Block, times
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.incident.poles import traces_of
from tvem_jax._system.panels import Panels, Tested, nodes_for


class SeamBlock(Block):
    """It has a member for each moment, with the first side's unknown, the second side's, and the flux."""


class Seam:
    """Only this block depends on the Bloch vector, so the cells and their patches stay real, and can be kept."""

    def __init__(
        self, space: Space, edge_space: EdgeSpace, seams: Seams, turns: Complex[ndarray, " directions"], first_free: int
    ) -> None:
        self._space, self._edge_space, self._pairs = space, edge_space, seams.pairs
        sizes, cells = edge_space.sizes[seams.pairs[:, 0]], space.grid.neighbours[seams.pairs, 0]
        self.n_dofs, width = first_free + int(sizes.sum()), int(sizes.max())
        self._fluxes = padded_ranges(first_free + offsets_of(sizes)[:-1], sizes, width)
        self._scales = (space.waves.stiffness / np.abs(space.domain.density))[cells].mean(axis=1)[:, None]
        signs = np.where(seams.reversed[:, None], (-1) ** np.arange(width), 1)
        self._factors = np.exp(1j * turns)[seams.directions, None] * signs

        dofs = np.stack([*(edge_space.dofs(edges) for edges in seams.pairs.T), self._fluxes], axis=-1)
        matrices = np.zeros((*self._fluxes.shape, 3, 3), complex)
        matrices[..., 2, 0], matrices[..., 0, 2] = self._scales * self._factors, self._scales / self._factors
        matrices[..., 2, 1] = matrices[..., 1, 2] = -self._scales
        used = self._fluxes >= 0
        self.blocks: list[Block] = [
            SeamBlock(np.full(used.sum(), -1), dofs[used], matrices[used], np.arange(used.sum()))
        ]

    def add_load(self, load: Complex[ndarray, "dofs+1 1"], incoming: Incoming | None) -> None:
        """It is the total field that repeats, with the lifted poles."""
        if incoming is None or not incoming.lifted:
            return
        grid = self._space.grid
        for edges, factors in zip(self._pairs.T, (self._factors, -1), strict=True):
            panels = Panels.on_boundary(self._space.domain, edges, nodes_for(grid, self._edge_space, edges))
            tested, (values, slopes) = Tested(panels, self._edge_space), traces_of(incoming.lifted, panels)[..., None]
            scatter_add(load, tested.dofs, -times(tested.integrals, slopes) / panels.density[:, None, None])
            scatter_add(load, self._fluxes, -(self._scales * factors)[..., None] * times(tested.unknowns, values))
