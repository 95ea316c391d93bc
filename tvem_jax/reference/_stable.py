"""The stable formulation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray
from scipy.linalg import solve_triangular

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.resonant import IN_STEP, MODE_REGULARISATION, RESONANCE, mode_slopes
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
    slopes = mode_slopes(space)
    return edges, [_cell(space, edges, cell, slopes[cell]) for cell in np.flatnonzero(space.waves.plain).tolist()]


def compound_operators(space: Space, edges: EdgeSpace) -> Iterator[tuple[int, Int[ndarray, " rows"], Local]]:
    """Each compound's leader, unknowns and matrix."""
    slopes = mode_slopes(space)
    for family in space.waves.compounds.families if space.waves.compounds else ():
        leaders, kinds, dofs, _, values, fluxes = moments_of(family, space, edges)
        for leader, kind, own, count in zip(leaders, kinds, dofs, family.counts, strict=True):
            d, n = (table[kind, own >= 0, :count] for table in (values, fluxes))
            yield leader, own[own >= 0], _of_moments(d, n, space, leader, slopes[leader])


def _edge_basis(phases: Complex[ndarray, " traces"], tolerance: float) -> Float[ndarray, "polynomials moments"]:
    nodes = resolving_polynomials(np.abs(phases).max())
    series = legendre_analysis(nodes, nodes).T @ np.exp(1j * np.outer(gauss(nodes)[0], phases))
    series /= np.linalg.norm(series, axis=0)
    vectors, values, _ = np.linalg.svd(np.hstack([series.real, series.imag]), full_matrices=False)
    return vectors[:, values > tolerance * values[0]]


def _cell(space: Space, edge_space: EdgeSpace, cell: int, mode_slope: float) -> Local:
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
    return _of_moments(d, n, space, cell, mode_slope)


def _of_moments(
    d: Inexact[ndarray, "rows waves"], n: Inexact[ndarray, "rows waves"], space: Space, cell: int, mode_slope: float
) -> Local:
    s, density, compounds = space.waves.stiffness[cell], space.domain.density[cell], space.waves.compounds
    modes = _resonant_modes(d, n / s) if mode_slope else np.zeros((d.shape[1], 0))
    d_modes, n_modes = d @ modes, n @ modes
    q, r, flux = _orthonormal(d, n, n_modes.conj().T @ n / s**2, s)
    qh = q.conj().T
    p = np.eye(len(d)) - q @ qh
    sigma = s * np.clip(3 * np.linalg.norm(flux, axis=0).max() / s, 2, 20)
    matrix = (flux @ qh + (q @ flux.conj().T + sigma * p) @ p) / density
    if mode_slope and not (compounds and compounds.separable[cell]) and _hides_flux(q, flux, s, mode_slope):
        matrix = matrix - 1j * sigma / abs(density) * p
    if not modes.size:
        return Local(matrix, qh, r)
    z = np.hstack([np.eye(len(d)), -d_modes])
    fluxes = matrix @ z + np.hstack([np.zeros_like(matrix), n_modes / density])
    solvability = n_modes.conj().T @ (z - q @ (qh @ z)) / density
    return Local(np.vstack([fluxes, solvability]), qh @ z, r, Modes(modes[None], d_modes[None]))


def _orthonormal(
    d: Inexact[ndarray, "rows waves"],
    n: Inexact[ndarray, "rows waves"],
    constraints: Inexact[ndarray, "modes waves"],
    s: float,
) -> tuple[Inexact[ndarray, "rows waves"], Inexact[ndarray, "waves waves"], Inexact[ndarray, "rows waves"]]:
    """Q, R and Ñ."""
    sizes = np.linalg.norm(np.vstack([d, n / s]), axis=0)
    q, r = np.linalg.qr(np.vstack([d, constraints, np.diag(1e-15 * np.sqrt(len(sizes)) * sizes)]))
    return q[: len(d)], r, solve_triangular(r, n.T, trans="T", check_finite=False).T


def _hides_flux(
    q: Inexact[ndarray, "rows waves"], flux: Inexact[ndarray, "rows waves"], s: float, mode_slope: float
) -> bool:
    in_step, identity = q.conj().T @ flux, np.eye(q.shape[1])
    excused = (s / RESONANCE) ** 2 * (identity - q.conj().T @ q)
    allowed = mode_slope**2 * identity + (1 + IN_STEP) * in_step.conj().T @ in_step + excused
    return bool(np.linalg.eigvalsh(allowed - flux.conj().T @ flux)[0] <= 0)


def _resonant_modes(
    values: Inexact[ndarray, "samples waves"], slopes: Inexact[ndarray, "samples waves"]
) -> Inexact[ndarray, "waves modes"]:
    sizes = np.linalg.norm(stacked := np.vstack([values, slopes]), axis=0)
    penalty = MODE_REGULARISATION * np.sqrt(len(sizes)) * np.eye(len(sizes))
    left, singular, right = np.linalg.svd(np.vstack([stacked / sizes, penalty]), full_matrices=False)
    _, shares, directions = np.linalg.svd(left[len(values) : len(stacked)], full_matrices=False)
    return (right.conj().T / singular / sizes[:, None]) @ directions[shares**2 > 1 - RESONANCE**2].conj().T
