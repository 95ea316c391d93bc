"""The circular cell kernel's algebra on stacked NumPy arrays, with the same groups, chunks and threads.

It leaves out the search for resonant modes, which the kernel makes in the largest cells.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from tvem_jax._kernels.batching.outlines import OutlineGroup, outline_groups
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space, legendre_sizes
from tvem_jax._support.threads import parallel_map, serial_blas


def cell_matrices(space: Space, chunk: int) -> list[list[tuple[np.ndarray, ...]]]:
    groups = outline_groups(space, EdgeSpace(legendre_sizes(space)), space.waves.lit)
    with serial_blas():
        return [
            parallel_map(
                partial(_chunk, space, group),
                [slice(start, start + chunk) for start in range(0, len(group.models), chunk)],
            )
            for group in groups
        ]


def _waves(order: int, z: np.ndarray, span: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and normal derivatives, as (waves, cells, points), in units of the radius."""
    half = span * np.abs(z) / 2
    quarter, size = half * half, span.max()
    radial = np.empty((order + 2, *z.shape))
    current, above, total = np.ones_like(half), np.ones_like(half), np.zeros_like(half)
    for m in range(order + 1 + int(max(size + 12 * np.cbrt(size) + 3 - order, 3 + 6 * np.cbrt(size))), -1, -1):
        current, above = current - quarter * above / ((m + 1) * (m + 2)), current
        if m % 2 == 0:
            total = 2 * current + total * quarter / ((m + 1) * (m + 2))
        if m < len(radial):
            radial[m] = current
    table = np.empty(radial.shape, complex)
    table[0] = 1 / (total - current)
    for m in range(1, len(table)):
        np.multiply(table[m - 1], z, out=table[m])
    table *= radial
    m = np.arange(order + 1.0)[:, None, None]
    gain = np.maximum(1, (span / 2) ** m / np.cumprod(m.clip(1), axis=0))
    slopes = table[1:] * normals.conj() * (-gain * span**2 / 4 * np.where(m > 0, 1 / (m + 1), 2))
    slopes[1:] += table[:-2] * normals * (gain * m)[1:]
    return tuple(
        np.stack([part.imag, part.real], axis=1).reshape(-1, *z.shape)[1:] for part in (gain * table[:-1], slopes)
    )


def _chunk(space: Space, group: OutlineGroup, part: slice) -> tuple[np.ndarray, ...]:
    shape, cells = group.shape, group.models[part]
    points, normals, roots, tests, node_sides, row_sides, row_moments = (array[part] for array in group.outlines)
    radii, s = space.waves.radii[cells, None], space.waves.stiffness[cells, None, None]
    tests = tests.mT[np.arange(len(cells))[:, None], row_moments]
    tests *= (row_sides[..., None] == node_sides[:, None]) * roots[:, None]
    d, n = (
        tests @ np.ascontiguousarray(table.transpose(1, 2, 0))
        for table in _waves(shape.order, points / radii, space.waves.k[cells, None] * radii, normals / radii)
    )
    sizes = np.sqrt(np.sum(d * d + (n / s) ** 2, axis=1))
    q, r = np.linalg.qr(
        np.concatenate([d, 1e-15 * np.sqrt(shape.width) * sizes[:, None] * np.eye(shape.width)], axis=1)
    )
    q, flux = q[:, : shape.rows], np.ascontiguousarray(n.mT)
    for row in range(shape.width):
        flux[:, row, None] = (flux[:, row, None] - r[:, None, :row, row] @ flux[:, :row]) / r[:, row, row, None, None]
    qh = np.ascontiguousarray(q.mT)
    sigma = np.clip(3 * np.linalg.norm(flux, axis=2).max(axis=1)[:, None, None], 2 * s, 20 * s)
    p = (row_sides >= 0)[:, None] * np.eye(shape.rows) - q @ qh
    return (
        sigma * p + np.concatenate([flux.mT, q], axis=2) @ np.concatenate([qh, (flux - sigma * qh) @ p], axis=1),
        qh,
        r,
    )
