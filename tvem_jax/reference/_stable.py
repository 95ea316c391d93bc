"""The stable formulation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray
from scipy.linalg import solve_triangular

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.resonant import MODE_REGULARISATION, RESONANCE, may_resonate
from tvem_jax._spaces.space import Space, legendre_sizes
from tvem_jax._support.polynomials import gauss, legendre_analysis, resolving_polynomials
from tvem_jax._system.blocks import Modes
from tvem_jax._system.compound_moments import moments_of

from ._cells import Local, all_wavevectors, edge_phases, edge_space_of, sides_of
from ._waves import wave_table


def local_operators(space: Space) -> tuple[EdgeSpace, list[Local]]:
    edges = EdgeSpace(legendre_sizes(space))
    if space.waves.basis == "plane":
        vectors = all_wavevectors(space)
        edges = edge_space_of(
            [
                np.eye(size) if curved else _edge_basis(edge_phases(space, edge, vectors), space.filter_tolerance)
                for edge, (size, curved) in enumerate(zip(edges.sizes, space.sides.polynomial, strict=True))
            ]
        )
    searched = may_resonate(space)
    return edges, [_cell(space, edges, cell, searched[cell]) for cell in np.flatnonzero(space.waves.plain).tolist()]


def compound_operators(space: Space, edges: EdgeSpace) -> Iterator[tuple[int, Int[ndarray, " rows"], Local]]:
    """Each compound's leader, unknowns and matrix."""
    for family in space.waves.compounds.families if space.waves.compounds else ():
        leaders, kinds, dofs, _, values, fluxes = moments_of(family, space, edges)
        for leader, kind, own, count in zip(leaders, kinds, dofs, family.counts, strict=True):
            d, n = (table[kind, own >= 0, :count] for table in (values, fluxes))
            yield leader, own[own >= 0], _of_moments(d, n, space, leader, search=True)


def _edge_basis(phases: Complex[ndarray, " traces"], tolerance: float) -> Float[ndarray, "polynomials moments"]:
    nodes = resolving_polynomials(np.abs(phases).max())
    series = legendre_analysis(nodes, nodes).T @ np.exp(1j * np.outer(gauss(nodes)[0], phases))
    series /= np.linalg.norm(series, axis=0)
    vectors, values, _ = np.linalg.svd(np.hstack([series.real, series.imag]), full_matrices=False)
    return vectors[:, values > tolerance * values[0]]


def _cell(space: Space, edge_space: EdgeSpace, cell: int, search: bool) -> Local:
    grid, waves, s = space.grid, space.waves, space.waves.stiffness[cell]
    edges, signs = sides_of(space, cell)
    polynomials = edge_space.polynomials(edges)
    nodes = polynomials if edge_space.bases is not None else (polynomials + int(s * waves.radii[cell])) // 2 + 7
    nodes += 12 * grid.curved[edges].any()
    t = gauss(nodes)[0]
    points, velocity = grid.trace(edges, t, np.full(len(edges), waves.centres[cell]))
    roots = np.sqrt(grid.lengths[edges])[:, None, None]
    normals = -2j * signs[:, None, None] * velocity[..., None] / roots**2
    values, dx, dy = roots * wave_table(waves, cell, points.ravel()).reshape(3, len(edges), nodes, -1)
    slopes = dx * normals.real + dy * normals.imag

    tests = legendre_analysis(nodes, polynomials).T
    if edge_space.bases is not None:
        tests = edge_space.bases[edges].mT @ tests
    used = np.arange(tests.shape[-2]) < edge_space.sizes[edges, None]
    d, n = (tests @ values)[used], (tests @ slopes)[used]
    return _of_moments(d, n, space, cell, search)


def _of_moments(
    d: Inexact[ndarray, "rows waves"], n: Inexact[ndarray, "rows waves"], space: Space, cell: int, search: bool
) -> Local:
    s = space.waves.stiffness[cell]
    if search and (modes := _resonant_modes(d, n / s)).size:
        local = _cured(d, n, modes, s)
    else:
        local = _operator(d, n, np.zeros((0, d.shape[1])), s)
    return local._replace(matrix=local.matrix / space.domain.density[cell])


def _operator(
    d: Inexact[ndarray, "rows waves"],
    n: Inexact[ndarray, "rows waves"],
    constraints: Inexact[ndarray, "modes waves"],
    s: float,
) -> Local:
    sizes = np.linalg.norm(np.vstack([d, n / s]), axis=0)
    q, r = np.linalg.qr(np.vstack([d, constraints, np.diag(1e-15 * np.sqrt(len(sizes)) * sizes)]))
    q = q[: len(d)]
    flux = solve_triangular(r, n.T, trans="T", check_finite=False).T
    p = np.eye(len(d)) - q @ q.conj().T
    growth = np.linalg.norm(flux, axis=0).max() / s
    sigma = s * np.clip(3 * growth, 2, 20)
    return Local(flux @ q.conj().T + (q @ flux.conj().T + sigma * p) @ p, q.conj().T, r)


def _resonant_modes(
    values: Inexact[ndarray, "samples waves"], slopes: Inexact[ndarray, "samples waves"]
) -> Inexact[ndarray, "waves modes"]:
    sizes = np.linalg.norm(stacked := np.vstack([values, slopes]), axis=0)
    penalty = MODE_REGULARISATION * np.sqrt(len(sizes)) * np.eye(len(sizes))
    left, singular, right = np.linalg.svd(np.vstack([stacked / sizes, penalty]), full_matrices=False)
    _, shares, directions = np.linalg.svd(left[len(values) : len(stacked)], full_matrices=False)
    return (right.conj().T / singular / sizes[:, None]) @ directions[shares**2 > 1 - RESONANCE**2].conj().T


def _cured(
    d: Inexact[ndarray, "rows waves"],
    n: Inexact[ndarray, "rows waves"],
    modes: Inexact[ndarray, "waves modes"],
    s: float,
) -> Local:
    d_modes, n_modes = d @ modes, n @ modes
    matrix, qh, r, *_ = _operator(d, n, n_modes.conj().T @ n / s**2, s)
    z = np.hstack([np.eye(len(d)), -d_modes])
    fluxes = matrix @ z + np.hstack([np.zeros_like(matrix), n_modes])
    solvability = n_modes.conj().T @ (z - qh.conj().T @ (qh @ z))
    return Local(np.vstack([fluxes, solvability]), qh @ z, r, Modes(modes[None], d_modes[None]))
