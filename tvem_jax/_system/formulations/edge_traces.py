"""The plane and evanescent waves that meet on each edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact, Int
from numpy import ndarray

from tvem_jax._kernels.batching.shapes import bucket, pays_to_be_fine
from tvem_jax._spaces.space import Space
from tvem_jax._support.congruence import kinds_of
from tvem_jax._support.polynomials import resolving_polynomials
from tvem_jax._support.ragged import distinct_rows


class EdgeTraces(NamedTuple):
    """For each kind of edge, the traces exp(i·phase·t): one cell's waves, then the other's, in equal halves."""

    kinds: Int[ndarray, " edges"]
    models: Int[ndarray, " kinds"]
    phases: Inexact[ndarray, "kinds traces"]
    present: Bool[ndarray, "kinds traces"]  # a wave that both cells hold counts once
    nodes: int  # enough to resolve every trace
    families: Int[ndarray, " cells"]  # equal for cells that hold the same waves
    beside: Int[ndarray, "kinds 2"]  # the families of the two halves


def edge_traces(space: Space) -> EdgeTraces:
    grid, waves = space.grid, space.waves
    examples, family = distinct_rows(waves.traits)
    beside = np.sort(family[grid.neighbours], axis=1)
    halves = np.diff(grid.vertices[grid.edges]) / 2
    models, kinds = kinds_of(halves, grid.rounding, beside, space.sides.polynomial * np.arange(1, grid.n_edges + 1))

    fine = pays_to_be_fine(waves)
    width = 2 * int(bucket(int(waves.order.max()), fine=fine)) + 1
    pairs, pair = distinct_rows(beside[models])
    cells = examples[beside[models[pairs]]]
    vectors = waves.wavevectors(cells, width)
    present = np.arange(width) < waves.counts[cells][..., None]
    gaps = np.abs(vectors[:, 1, :, None] - vectors[:, 0, None]).sum(axis=-1)
    present[:, 1] &= ~((gaps < 1e-12 * waves.bandwidth[cells[:, 0], None, None]) & present[:, :1]).any(axis=2)
    vectors, half = vectors.reshape(len(pairs), -1, 2)[pair], halves[models]
    phases = vectors[..., 0] * half.real + vectors[..., 1] * half.imag
    needed = resolving_polynomials(np.max(grid.over_neighbours(waves.bandwidth) * grid.lengths) / 2)
    nodes = int(bucket(needed, fine=fine))
    return EdgeTraces(kinds, models, phases, present.reshape(len(pairs), -1)[pair], nodes, family, beside[models])
