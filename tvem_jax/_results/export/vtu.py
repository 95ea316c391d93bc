"""Fields for ParaView."""

from __future__ import annotations

import numpy as np

from tvem_jax._results.expansion import Expansion
from tvem_jax._support import checks
from tvem_jax._support.budget import require
from tvem_jax._support.errors import InputError
from tvem_jax._support.files import FilePath, replacing
from tvem_jax.mesh._geometry.quadrature import fan_points, fans_of

MAX_POINTS = 20_000_000
_BYTES_PER_POINT = 500  # measured, with the triangles and meshio's copies


def write_vtu(expansion: Expansion, path: FilePath, points_per_wavelength: float) -> None:
    """Each cell is sampled by itself, so the picture shows the jumps that the solution has."""
    import meshio

    domain, shown = expansion.domain, expansion.shown
    fans = fans_of(domain.grid)
    per_length = checks.positive("points_per_wavelength", points_per_wavelength) * np.abs(domain.k) / (2 * np.pi)
    per_length *= expansion.waves.lit
    reach = np.maximum(2 * np.abs(fans.bases[:, 1]), np.abs(fans.bases[:, 0] - fans.apexes) + np.abs(fans.bases[:, 1]))
    least = np.where(np.abs(fans.bases[:, 2:]).any(axis=1), 6, 2)
    divisions = np.maximum(np.ceil(per_length[fans.cells] * reach), least)
    with np.errstate(over="ignore"):
        count = np.sum((divisions + 1) ** 2)
    if not count <= MAX_POINTS:
        raise InputError(
            f"The VTU file would have {count:.3g} points, over {MAX_POINTS:,}; lower points_per_wavelength."
        )
    require(count * _BYTES_PER_POINT, f"The {count:,.0f} points of the VTU file", "Lower points_per_wavelength.")
    points, owners, triangles, start = [], [], [], 0
    for n in np.unique(divisions).astype(int).tolist():
        chosen = np.flatnonzero(divisions == n)
        steps = np.linspace(0, 1, n + 1)
        points.append(fan_points(fans, chosen, steps, 2 * steps - 1)[0].ravel())
        owners.append(np.repeat(fans.cells[chosen], (n + 1) ** 2))
        first = ((n + 1) * np.arange(n)[:, None] + np.arange(n)).reshape(-1, 1)
        # The row at the apex has no inner triangles.
        pattern = np.vstack([first + np.array([0, n + 1, n + 2]), first[n:] + np.array([0, n + 2, 1])])
        triangles.append((start + (n + 1) ** 2 * np.arange(len(chosen))[:, None, None] + pattern).reshape(-1, 3))
        start += len(points[-1])
    z, cells, corners = np.concatenate(points), np.concatenate(owners), np.concatenate(triangles)
    values, parents = expansion.total(cells, z)[0], shown.parents[cells[corners[:, 0]]]
    mesh = meshio.Mesh(
        np.column_stack([z.real, z.imag, np.zeros(len(z))]),
        [("triangle", corners)],
        point_data={"real": values.real.copy(), "imag": values.imag.copy(), "abs": np.abs(values)},
        cell_data={"cell": [parents], "k": [shown.domain.k.real[parents]], "degree": [shown.degree[parents]]},
    )
    with replacing(path) as draft:
        meshio.vtu.write(str(draft), mesh)
