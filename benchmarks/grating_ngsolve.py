"""A lamellar grating in NGSolve, from its geometry to an efficiency.

NGSolve assembles and condenses on hp-graded quadrilaterals. The Bloch phase and the exact Rayleigh condition go into
the condensed matrix, so one space serves all wavelengths and no PML is needed.
SuperLU factorises these small unsymmetric systems faster than NGSolve's UMFPACK.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen.meshing import Mesh
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from .grating_shapes import Grating

ng.ngsglobals.msg_level = 0
MEDIA = "air", "ridge", "substrate"


class Settings(NamedTuple):
    order: int
    size: float  # of an element at most, in the medium's shortest wavelength
    gap: float  # from the ridge to the Rayleigh condition
    levels: int = 0  # of geometric refinement toward the corners
    factor: float = 0.15  # by which each level shrinks
    taper: float = 0  # the order drops by this much at each level
    skin: float = 0  # an all-metal grating is cut off at this depth; 0 for a dielectric
    spared: int = 0  # levels that the groove's floor goes without, as its corners matter less
    threads: bool = False  # for the assembly


_TUNED = {
    ("metal", 1e-4): [[Settings(p, 0.34, 0.2, p - 3, 0.05, 0, 0.08) for p in (4, 5, 6)]],
    ("metal", 1e-7): [
        [Settings(p, 0.3, 0.2, p - 2, 0.12, 1.3, 0.17, 2) for p in (7, 8, 9)],
        [Settings(p, 0.3, 0.2, p - 3, 0.08, 1, 0.15, 1) for p in (7, 8)],
    ],
    ("dielectric", 1e-4): [[Settings(p, 1.2, 0.3) for p in (6, 7, 8)]],
    ("dielectric", 1e-7): [
        [Settings(p, 1.2, 0.2) for p in (11, 12, 13)],
        [Settings(p, 0.7, 0.2) for p in (9, 10, 11)],
    ],
    ("spectrum", 1e-4): [[Settings(p, 0.4, 0.2, n, 0.14, 1, 0.09) for p, n in ((5, 2), (5, 3), (6, 3))]],
}
# Each ladder rises in cost. "spectrum" is the metal's. Threads pay only on an idle machine, so both ways are listed.
LADDERS = {
    key: [[s._replace(threads=threads) for s in ladder] for ladder in ladders for threads in (False, True)]
    for key, ladders in _TUNED.items()
}
REFERENCES = {
    "metal": Settings(13, 0.3, 0.15, 10, 0.17, 0.5, 0.25),
    "dielectric": Settings(12, 0.6, 0.2, 2),
    "spectrum": Settings(8, 0.4, 0.2, 5, 0.12, 1, 0.17, 1),
}


def _mesh(g: Grating, s: Settings) -> tuple[Any, np.ndarray, np.ndarray]:
    """The mesh, each element's level, and the grid's columns. The period starts at the ridge's left wall."""

    def split(start: float, end: float, index: float) -> list[float]:
        n = max(2 if s.levels else 1, int(np.ceil((end - start) * index / (s.size * g.wavelength))))
        return [start + (end - start) * i / n for i in range(n)]

    ridge = sorted({0, s.skin, g.width - s.skin}) if s.skin else split(0, g.width, g.ridge.real)
    xs = [*ridge, *split(g.width, g.period, 1), g.period]
    ys = [*split(0, g.depth - s.skin, 1), g.depth - s.skin] if s.skin else split(0, g.depth, g.ridge.real)
    ys = [-(s.skin or s.gap), *ys, g.depth, g.depth + s.gap]
    corners = {complex(x, y) for x in (0, g.width, g.period) for y in (0, g.depth)}
    cells = []
    for y0, y1 in pairwise(ys):
        for x0, x1 in pairwise(xs):
            if s.skin and x0 == s.skin and x1 < g.width and y1 < g.depth:
                continue  # No field reaches the ridge's core.
            medium = 2 if y1 <= 0 else int(x1 <= g.width and y1 <= g.depth)
            z, level = [complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1)], 0
            at = next((i for i in range(4) if z[i] in corners), None)
            while at is not None and level < s.levels - s.spared * (y1 < g.depth and y0 <= 0):
                a, b, c, d = z[at:] + z[:at]
                z, at = [a + s.factor * (p - a) for p in (a, b, c, d)], 0
                cells += [(medium, level, z[1], b, c, z[2]), (medium, level, z[2], c, d, z[3])]
                level += 1
            cells.append((medium, level, *z))
    table = np.array(sorted(cells, key=lambda cell: cell[0]))
    # Sorted vertices give all edges of a side one direction, and so the same basis.
    points, quads = np.unique(table[:, 2:].ravel(), return_inverse=True)
    mesh, quads = Mesh(dim=2), quads.reshape(-1, 4).astype(np.int32)
    mesh.AddPoints(np.column_stack([points.real, points.imag, 0 * points.real]))
    for medium, name in enumerate(MEDIA):
        mesh.AddElements(2, mesh.AddRegion(name, dim=2), quads[table[:, 0] == medium])
    keys, counts = np.unique(
        np.sort([quads, np.roll(quads, 1, axis=1)], axis=0).T @ [len(points), 1], return_counts=True
    )
    rim = np.column_stack(np.divmod(keys[counts == 1], len(points))).astype(np.int32)
    z = points[rim].mean(axis=1)
    sides = {"left": z.real == 0, "right": z.real == g.period, "top": z.imag == ys[-1]}
    for name, on in ({"cut" if s.skin else "bottom": ~np.any([*sides.values()], axis=0)} | sides).items():
        mesh.AddElements(1, mesh.AddRegion(name, dim=1), rim[on])
    return ng.Mesh(mesh), table[:, 1].real, np.array(xs)


def efficiencies(gratings: Sequence[Grating], settings: Settings) -> np.ndarray:
    """The measured efficiency of each of `gratings`, which differ only in wavelength."""
    with ng.TaskManager() if settings.threads else nullcontext():
        return _efficiencies(gratings, settings)


def _efficiencies(gratings: Sequence[Grating], s: Settings) -> np.ndarray:
    g = min(gratings, key=lambda grating: grating.wavelength)
    mesh, levels, xs = _mesh(g, s)
    eps = np.real_if_close(np.array([1, g.ridge, g.substrate]) ** 2)  # Real forms assemble faster.
    space = ng.H1(mesh, order=s.order, complex=np.iscomplexobj(eps), low_order_space=False)
    if s.taper:
        orders = np.maximum(1, np.ceil(s.order - s.taper * levels)).astype(int)
        lowered = [(i, int(orders[i])) for i in np.argsort(-orders).tolist() if orders[i] < s.order]
        # An edge keeps the lower order of its two elements.
        for node, p in {
            n: p for i, p in lowered for n in (ng.NodeId(ng.FACE, i), *mesh[ng.ElementId(i)].edges)
        }.items():
            space.SetOrder(node, p)
        space.UpdateDofTables()
        space.FinalizeUpdate()
    (u, v), k0, a = space.TnT(), ng.Parameter(1), 1 / eps if g.polarization == "Hz" else np.ones(3)
    form = ng.BilinearForm(space, condense=True, keep_internal=False, symmetric=True)
    for name, weight, mass in zip(MEDIA, a.tolist(), (a * eps).tolist(), strict=True):
        form += (weight * (ng.grad(u) * ng.grad(v)) - mass * k0 * k0 * (u * v)) * ng.dx(name)
    if s.skin:  # The metal's impedance lets the cut come close to the surface.
        form += complex(-1j * g.ridge * a[1]) * k0 * u * v * ng.ds("cut")
    dofs: dict[str, list[list[int]]] = {}
    for element in space.Elements(ng.BND):
        dofs.setdefault(element.mat, []).append(element.dofs)
    left, right = np.concatenate(dofs.pop("left")), np.concatenate(dofs.pop("right"))
    free, shifted = np.arange(space.ndof) < space.FreeDofs(coupling=True).NumSet(), np.zeros(space.ndof, dtype=int)
    free[right], shifted[right] = False, 1
    number = np.cumsum(free) - 1
    number[right] = number[left]

    # Orders that are left out decay by exp(-2·order) on their way to the boundary and back.
    reach = int(g.period * np.hypot(s.order / (2 * np.pi * s.gap), 1 / g.wavelength)) + 2
    n, widths = np.arange(-reach, reach + 1), np.diff(xs)[:, None]
    rule = ng.IntegrationRule(ng.SEGM, 2 * s.order + int(4 * reach * widths.max() / g.period))
    t, segment = np.array(rule.points)[:, 0], space.GetFE(ng.ElementId(ng.BND, mesh.GetNE(ng.BND) - 1))
    shapes = np.array([segment.CalcShape(p).NumPy().copy() for p in t]) * np.array(rule.weights)[:, None]
    x = xs[1:, None] - widths * t  # NGSolve's segments start at t = 1.
    harmonics = np.exp(-2j * np.pi / g.period * n[:, None, None] * x) * widths / g.period
    ports = {side: np.ravel(numbers) for side, numbers in dofs.items() if side != "cut"}
    results = []
    for grating in gratings:
        k = 2 * np.pi / grating.wavelength
        k0.Set(k)
        rows, columns, values = (part.NumPy() for part in form.Assemble().mat.COO())
        along = k * np.sin(g.angle)
        phase = np.exp(1j * along * g.period) ** shifted
        blocks = [(values * phase.conj()[rows] * phase[columns], number[rows], number[columns])]
        traces = ((harmonics * np.exp(-1j * along * x)) @ shapes).reshape(len(n), -1) * phase[ports["top"]]
        flux = a[:, None] * np.sqrt(k * k * eps[:, None] - (along + 2 * np.pi * n / g.period) ** 2 + 0j)
        flux = {"top": flux[0], "bottom": flux[2]}
        for side, port in ports.items():
            block, i = -1j * g.period * (traces.conj().T * flux[side]) @ traces, number[port]
            blocks.append((block.ravel(), np.repeat(i, len(i)), np.tile(i, len(i))))
        values, rows, columns = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        matrix, load = csc_array((values, (rows, columns))), np.zeros(free.sum(), dtype=complex)
        np.add.at(load, number[ports["top"]], -2j * g.period * flux["top"][reach] * traces[reach].conj())
        field = splu(matrix, "MMD_AT_PLUS_A", 0.001, relax=1, panel_size=4, options={"SymmetricMode": True}).solve(load)
        amplitude = traces[reach + g.order] @ field[number[ports[g.side]]] - (g.side == "top" and g.order == 0)
        results.append(abs(amplitude) ** 2 * flux[g.side][reach + g.order].real / flux["top"][reach].real)
    return np.array(results)
