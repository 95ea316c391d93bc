"""What multiplies the velocities in Hadamard's formula, for the field u and one adjoint field z.

With T = (∇u⊗∇z + ∇z⊗∇u - (∇u·∇z - k²uz)·I)/ρ, an output changes by the sum over the cells of ∮ V·Tn. T has no
divergence. So in a patch about a corner, the corner's own velocity is taken off V, and its share is integrated round
the patch instead, where nothing is singular.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._results.expansion import slopes_of
from tvem_jax._results.result import Result
from tvem_jax.mesh._geometry.locate import locate, locate_probes

from .rule import Rule
from .spokes import Spokes

_NUDGE = 1e-7, 0.01  # of the domain and of the distance from a panel's end: into the cell, to find it in another mesh


class Kernel(NamedTuple):
    normal: Complex[ndarray, "panels nodes"]
    corners: Complex[ndarray, "2 vertices"]  # for the velocities' x and y
    linings: Complex[ndarray, " conditions"]  # for the rates of the walls' coefficients


class Kernels:
    """`lines` runs along walls and interfaces, and `contours` round the `patches`."""

    def __init__(
        self,
        lines: Rule,
        contours: Rule,
        patches: Int[ndarray, " cells"],
        sources: Complex[ndarray, " n"],
        result: Result,
    ) -> None:
        self._lines, self._contours, self._patches, self._result = lines, contours, patches, result
        self._spokes = Spokes.of(lines, patches, sources)
        skeleton = lines.skeleton
        domain, cells, across = skeleton.space.domain, lines.cells, skeleton.across[lines.sides]
        walls, owners = across < 0, skeleton.setting.owner[lines.edges]
        media = np.array([domain.density, 1 / domain.density, domain.k**2 / domain.density])
        self._contrasts = (media[:, cells] - media[:, across] * ~walls)[..., None]
        self._density, self._owners = domain.density[cells, None], np.where(walls, owners, -1)
        self._impedances = np.array(
            [skeleton.setting.impedance(edge) if wall else 0 for edge, wall in zip(lines.edges, walls, strict=True)],
            complex,
        )[:, None]
        self._curvatures = lines.curvatures if self._impedances.any() else 0
        self._gripping, self._holders = skeleton.gripping[lines.sides, None], lines.holders(patches)
        self._u = self._traces(result)

    def _traces(self, result: Result) -> list[Complex[ndarray, "3 _ nodes"]]:
        """Values, and derivatives along the normals and the tangents: on the lines, the contours and the spokes."""
        rules, expansion = (self._lines, self._contours, self._spokes.rule), result.expansion
        points, normals, tangents, cells = (
            np.concatenate([getattr(rule, name) for rule in rules])
            for name in ("points", "normals", "tangents", "cells")
        )
        if (grid := expansion.domain.grid) is self._lines.skeleton.grid:
            parts = expansion.total(cells, points, 3)
        else:
            room = np.abs(points[..., None] - points[:, None, [0, -1]]).min(axis=2)
            inside = points - normals * np.minimum(_NUDGE[0] * grid.extent, _NUDGE[1] * room)
            found = locate(grid, inside.ravel())
            found = np.where(found < 0, locate_probes(grid, points.ravel()), found)
            parts = expansion.total(found, points.ravel(), 3).reshape(3, *points.shape)
        traces = np.nan_to_num(np.array([parts[0], slopes_of(parts, normals), slopes_of(parts, tangents)]))
        return np.split(traces, np.cumsum([len(rule.sides) for rule in rules[:-1]]), axis=1)

    def of(self, adjoint: Result) -> Kernel:
        lines, density = self._lines, self._density
        z_on_lines, z_on_contours, z_on_spokes = self._traces(adjoint)
        (u, u_n, u_t), (z, z_n, z_t), (of_fluxes, of_slopes, of_values) = self._u[0], z_on_lines, self._contrasts
        pressures = (of_fluxes * u_n * z_n / density**2 - of_slopes * u_t * z_t + of_values * u * z) * lines.weights
        shears = self._gripping * (u_t * z_n + z_t * u_n) / density * lines.weights
        products = u * z / density

        corners = np.zeros((2, len(lines.skeleton.places) + 1), complex)
        _add(corners, self._holders[:, None], -pressures, lines.normals)
        _add(corners, self._holders[:, None], -shears, lines.tangents)
        # A wall that yields gets longer or shorter as its ends slide.
        _add(corners, lines.corners, -(self._impedances * products)[:, [0, -1]], lines.tangents[:, [0, -1]] * [-1, 1])
        pulls = _tractions(self._contours, self._u[1], z_on_contours).sum(axis=2)
        np.add.at(corners.T, self._patches[self._contours.cells], -pulls.T)
        for driven, other in ((self._result, adjoint), (adjoint, self._result)):
            self._add_source(corners, driven, other)

        linings = np.zeros(len(lines.skeleton.model.conditions) + 1, complex)
        np.add.at(linings, self._owners, -np.sum(products * lines.weights, axis=1))
        stretching = self._impedances * self._curvatures * products * lines.weights
        return Kernel(pressures - stretching + self._jumps(z_on_spokes), corners[:, :-1], linings[:-1])

    def _jumps(self, z_traces: Complex[ndarray, "3 spokes nodes"]) -> Complex[ndarray, "panels nodes"]:
        """Of T across the spokes, at the nodes that those start from."""
        spokes, jumps = self._spokes, np.zeros(self._lines.points.shape, complex)
        x, y = np.sum(_tractions(spokes.rule, self._u[2], z_traces) * spokes.shares, axis=2)
        normals = self._lines.normals[spokes.panels, spokes.nodes]
        np.add.at(jumps, (spokes.panels, spokes.nodes), x * normals.real + y * normals.imag)
        return jumps

    def _add_source(self, corners: Complex[ndarray, "2 vertices+1"], driven: Result, other: Result) -> None:
        """The patch would carry a source along, which in truth stays where it is."""
        incoming, domain = driven.expansion.incoming, self._lines.skeleton.space.domain
        if incoming is None or not isinstance(source := incoming.source, PointSource):
            return
        point = np.array([complex(*source.position)])
        (cell,) = locate_probes(domain.grid, point)
        if cell >= 0 and self._patches[cell] >= 0:
            gradient = other.expansion.total(locate_probes(other.expansion.domain.grid, point), point, 3)[1:, 0]
            corners[:, self._patches[cell]] -= source.amplitude / domain.density[cell] * gradient


def _tractions(
    rule: Rule, u_traces: Complex[ndarray, "3 panels nodes"], z_traces: Complex[ndarray, "3 panels nodes"]
) -> Complex[ndarray, "2 panels nodes"]:
    """The x and y of Tn, times the weights."""
    (u, u_n, u_t), (z, z_n, z_t) = u_traces, z_traces
    domain, cells = rule.skeleton.space.domain, rule.cells[:, None]
    pressures, shears = u_n * z_n - u_t * z_t + domain.k[cells] ** 2 * u * z, u_t * z_n + z_t * u_n
    parts = [pressures * part(rule.normals) + shears * part(rule.tangents) for part in (np.real, np.imag)]
    return np.array(parts) * rule.weights / domain.density[cells]


def _add(
    corners: Complex[ndarray, "2 vertices+1"],
    holders: Int[ndarray, "panels #nodes"],
    sizes: Complex[ndarray, "panels nodes"],
    directions: Complex[ndarray, "panels nodes"],
) -> None:
    for row, part in zip(corners, (directions.real, directions.imag), strict=True):
        np.add.at(row, np.broadcast_to(holders, sizes.shape).ravel(), (sizes * part).ravel())
