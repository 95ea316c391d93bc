"""The stable formulation's functions on each edge."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._kernels import edges as kernels
from tvem_jax._kernels.batching.runner import Job, Runner
from tvem_jax._kernels.batching.shapes import bucket
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space, legendre_sizes

from .edge_moments import edge_moments
from .edge_traces import EdgeTraces, edge_traces

_ONE_PASS = 1e-7  # the lowest filter tolerance that a single eigendecomposition resolves
# Jacobi rotations beat LAPACK up to so many nodes, and repay their longer compilation from so many edges on.
_FEW_NODES, _MANY_EDGES = 32, 500


def edge_spaces_of(spaces: Sequence[Space], runner: Runner) -> list[EdgeSpace]:
    """Plane waves bring their own edge functions; Legendre polynomials serve all others."""
    traces = {space: edge_traces(space) for space in spaces if space.waves.basis == "plane"}
    general = {space: _edge_job(space, own) for space, own in traces.items() if not _are_short(space, own)}
    results = dict(zip(general, runner.run(list(general.values())), strict=True))

    def edge_space(space: Space) -> EdgeSpace:
        if space in general:
            return _filtered(space, traces[space], *results[space])
        if space in traces:
            tolerances = np.full(len(traces[space].models), space.filter_tolerance)
            return edge_moments(kernels.short_edge_basis, traces[space], tolerances, runner)
        return EdgeSpace(legendre_sizes(space))

    return [edge_space(space) for space in spaces]


def _are_short(space: Space, traces: EdgeTraces) -> bool:
    """Whether `short_edge_basis` applies and pays. Where most edges are copies, sharing their work pays more."""
    plain = np.isrealobj(traces.phases) and not space.sides.polynomial.any()
    return plain and traces.nodes <= _FEW_NODES and len(traces.models) >= max(_MANY_EDGES, space.grid.n_edges / 2)


def _edge_job(space: Space, traces: EdgeTraces) -> Job:
    used = traces.phases.shape[1] // (1 if traces.present[:, traces.phases.shape[1] // 2 :].any() else 2)
    arguments = (traces.phases[:, :used], traces.present[:, :used].astype(float))
    tolerances = np.full(len(traces.models), space.filter_tolerance)
    shape = kernels.EdgeShape(traces.nodes, 1 if space.filter_tolerance >= _ONE_PASS else 2)
    return Job(kernels.edge_basis, shape, (*arguments, tolerances), 64 * traces.nodes * (used + traces.nodes))


def _filtered(space: Space, traces: EdgeTraces, bases: ndarray, sizes: Int[ndarray, " kinds"]) -> EdgeSpace:
    curved = space.sides.polynomial[traces.models]
    if curved.any():  # where traces are no exponentials in t, and normal derivatives leave their span
        sizes = np.where(curved, legendre_sizes(space)[traces.models], sizes)
        nodes = int(bucket(max(traces.nodes, int(sizes.max())) + 8))
        bases = np.pad(bases, [(0, 0), (0, nodes - traces.nodes), (0, nodes - traces.nodes)])
        bases[curved] = np.eye(nodes)
    return EdgeSpace(sizes[traces.kinds], bases[:, :, : sizes.max()], traces.kinds)
