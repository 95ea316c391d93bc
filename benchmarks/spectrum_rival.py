"""The far field of the unit disc at any wave number, in NGSolve.

Only the disc is meshed, and the exact Dirichlet-to-Neumann map closes it. That is far faster than a PML, which must be
thick and fine to place the sharp resonances. The matrix is real, and the map is a small dense correction to it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from scipy.special import h1vp, hankel1, jv

from .rivals import Condensed


def far_fields(
    index: float, angles: np.ndarray, size: float, order: int, top: int, threads: bool
) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """The map has the Fourier modes up to `top`."""
    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), 1)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size, curvaturesafety=1))
    mesh.Curve(order)
    space = ng.H1(mesh, order=order)
    (u, v), theta = space.TnT(), ng.atan2(ng.y, ng.x)
    orders = np.append(np.arange(top + 1), np.arange(1, top + 1))
    phases = np.where(np.arange(len(orders)) > top, np.pi / 2, 0)  # cosines, and then sines
    norms = np.sqrt(np.where(orders, np.pi, 2 * np.pi))
    loads = ng.MultiVector(ng.GridFunction(space).vec, len(orders))
    fields = ng.MultiVector(loads[0], len(orders))
    for place, (m, phase, norm) in enumerate(zip(orders.tolist(), phases.tolist(), norms.tolist(), strict=True)):
        form = ng.LinearForm(ng.cos(m * theta - phase) / norm * v * ng.ds(bonus_intorder=top))
        loads[place] = form.Assemble().vec

    def at(k: float) -> np.ndarray:
        factors = Condensed(space, (ng.grad(u) * ng.grad(v) - (index * k) ** 2 * u * v) * ng.dx)
        fields[:] = factors.inverse * loads
        to_trace, outgoing = np.array(ng.InnerProduct(loads, fields)), hankel1(orders, k)
        wave = np.where(orders, 2, 1) * 1j**orders * norms * (phases == 0)
        slopes = k * h1vp(orders, k) / outgoing
        trace = np.linalg.solve(np.eye(len(orders)) - to_trace * slopes, to_trace @ (-2j / np.pi * wave / outgoing))
        pattern = (trace - wave * jv(orders, k)) / outgoing * (-1j) ** orders / norms
        return np.sqrt(-2j / (np.pi * k)) * np.cos(np.outer(angles, orders) - phases) @ pattern

    def evaluate(wave_numbers: np.ndarray) -> dict[str, np.ndarray]:
        with ng.TaskManager() if threads else nullcontext():
            return {"far": np.array([at(k) for k in wave_numbers.tolist()])}

    return evaluate
