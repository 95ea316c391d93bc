"""Mascotto and Pichler's formulation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._support.polynomials import gauss, legendre_analysis, resolving_polynomials

from ._cells import Local, all_wavevectors, edge_phases, edge_space_of, sides_of


class _Edge(NamedTuple):
    phases: Complex[ndarray, " traces"]
    combinations: Complex[ndarray, "traces moments"]

    def series(self) -> Complex[ndarray, "polynomials moments"]:
        nodes = resolving_polynomials(np.abs(self.phases).max()) + 2
        return (
            legendre_analysis(nodes, nodes).T @ np.exp(1j * np.outer(gauss(nodes)[0], self.phases)) @ self.combinations
        )


def local_operators(space: Space) -> tuple[EdgeSpace, list[Local]]:
    vectors, edges = all_wavevectors(space), []
    for edge, length in enumerate(space.grid.lengths):
        phases = edge_phases(space, edge, vectors)
        eigenvalues, eigenvectors = np.linalg.eigh(length * _gram(phases, phases))
        kept = np.flatnonzero(eigenvalues > space.filter_tolerance)[::-1]
        edges.append(_Edge(phases, eigenvectors[:, kept] * np.sqrt(length / eigenvalues[kept])))
    cells = [_cell(space, edges, cell, own) for cell, own in enumerate(vectors)]
    return edge_space_of([edge.series() for edge in edges]), cells


def _gram(tests: Complex[ndarray, " m"], trials: Complex[ndarray, " n"]) -> Complex[ndarray, "m n"]:
    return np.sinc((trials - tests.conj()[:, None]) / np.pi)


def _cell(space: Space, edges: list[_Edge], cell: int, vectors: Complex[ndarray, "waves 2"]) -> Local:
    grid = space.grid
    g, d_blocks, n_blocks = np.zeros((len(vectors),) * 2, complex), [], []
    for edge, sign in zip(*sides_of(space, cell), strict=True):
        start, end = grid.vertices[grid.edges[edge]] - space.waves.centres[cell]
        middle, half, normal = ((start + end) / 2, (end - start) / 2, -1j * sign * (end - start) / grid.lengths[edge])
        offsets, phases, across = np.array([[z.real, z.imag] for z in (middle, half, normal)]) @ vectors.T
        values = np.sqrt(grid.lengths[edge]) * np.exp(1j * offsets)
        d_blocks.append(edges[edge].combinations.conj().T @ _gram(edges[edge].phases, phases) * values)
        n_blocks.append(d_blocks[-1] * 1j * across)
        g += (1j * across * values).conj()[:, None] * _gram(phases, phases) * values
    d, b = np.vstack(d_blocks), np.vstack(n_blocks).conj().T
    projector = np.linalg.solve(g, b)
    consistency = (g @ projector).conj().T @ projector
    remainder = np.eye(len(d)) - d @ projector
    stabilisation = remainder.conj().T @ np.diag(np.diag(consistency)) @ remainder
    return Local((consistency + stabilisation) / space.domain.density[cell], b, g, wave_moments=d)
