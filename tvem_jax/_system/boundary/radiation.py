"""Outgoing waves beyond a circle, and the Dirichlet-to-Neumann map that they define."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.space import Space
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import Block, times
from tvem_jax._system.panels import Panels, Tested, nodes_for

_MAX_EXTRA_MODES = 1000
_ALTERNATIVE = "Use Absorbing() instead, or make the domain a Circle or a Rectangle with tv.mesh.from_shapes."


def hankel_ratios(z: Complex[ndarray, "*shape"] | complex, top: int) -> Complex[ndarray, "top+1 *shape"]:
    """H_(n+1)(z) / H_n(z). The upward recurrence is stable, and the ratios do not overflow as H_n does."""
    from scipy.special import hankel1e

    ratios = [hankel1e(1, z) / hankel1e(0, z)]
    for n in range(1, top + 1):
        ratios.append(2 * n / z - 1 / ratios[-1])
    return np.array(ratios)


@dataclass(frozen=True)
class Exterior:
    """The medium outside a circle."""

    centre: complex
    radius: float
    k: complex

    def symbol(self, top: int) -> Complex[ndarray, " 2*top+1"]:
        """The outward derivative of each outgoing mode of unit trace."""
        half = np.arange(top + 1) / self.radius - self.k * hankel_ratios(self.k * self.radius, top)
        return np.concatenate([half[:0:-1], half])


@dataclass(frozen=True, eq=False)
class Outgoing:
    """An outgoing field, by the Fourier coefficients -N..N of its trace on the circle."""

    exterior: Exterior
    modes: Complex[ndarray, " 2*top+1"]

    @property
    def top(self) -> int:
        return len(self.modes) // 2

    def _fourier_sum(self, modes: Complex[ndarray, " 2*top+1"], angles: Float[ndarray, "*n"]) -> Complex[ndarray, "*n"]:
        return np.polyval(modes[::-1], np.exp(1j * angles)) * np.exp(-1j * self.top * angles)

    def on_circle(self, points: Complex[ndarray, "*n"]) -> tuple[Complex[ndarray, "*n"], Complex[ndarray, "*n"]]:
        """Values and outward derivatives."""
        angles, slopes = np.angle(points - self.exterior.centre), self.exterior.symbol(self.top) * self.modes
        return self._fourier_sum(self.modes, angles), self._fourier_sum(slopes, angles)

    def values(self, points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
        from scipy.special import hankel1e

        top, modes, offsets = self.top, self.modes, points - self.exterior.centre
        z, rim, turn = (self.exterior.k * np.abs(offsets), self.exterior.k * self.exterior.radius, np.sign(offsets))
        radial = hankel1e(0, z) / hankel1e(0, rim) * np.exp(1j * (z - rim))
        total, ratio, angular = modes[top] * radial, hankel_ratios(z, 0)[0], np.ones_like(turn)
        for n, rim_ratio in enumerate(hankel_ratios(rim, top)[:-1], start=1):
            radial, angular = radial * ratio / rim_ratio, angular * turn
            total += radial * (modes[top + n] * angular + modes[top - n] * angular.conj())
            ratio = 2 * n / z - 1 / ratio
        return total

    @cached_property
    def pattern(self) -> Complex[ndarray, " 2*top+1"]:
        """The Fourier coefficients of the far field about the circle's centre."""
        from scipy.special import hankel1

        k, rim = self.exterior.k, self.exterior.k * self.exterior.radius
        half = np.cumprod(np.append(1 / hankel1(0, rim), -1j / hankel_ratios(rim, self.top)[:-1]))
        return np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi) * np.concatenate([half[:0:-1], half]) * self.modes

    def far_field(self, angles: Float[ndarray, "*n"]) -> Complex[ndarray, "*n"]:
        delay = self.exterior.k * (np.exp(-1j * angles) * self.exterior.centre).real
        return self._fourier_sum(self.pattern, angles) * np.exp(-1j * delay)


class Radiation:
    """The boundary term of a `Radiating` condition: one dense block."""

    def __init__(self, space: Space, edge_space: EdgeSpace, edges: Int[ndarray, " n"]) -> None:
        grid = space.grid
        self.exterior = _exterior(Panels.on_boundary(space.domain, edges, 8))
        # As many modes as the cells along the circle can tell apart.
        radius, cells = self.exterior.radius, grid.neighbours[edges, 0]
        resolved = min(space.waves.stiffness[cells].max() * radius, abs(self.exterior.k) * radius + _MAX_EXTRA_MODES)
        self.top = int(resolved) + 12
        nodes = max(nodes_for(grid, edge_space, edges), int(self.top * grid.lengths[edges].max() / (2 * radius)) + 12)
        self.tested = Tested(Panels.on_boundary(space.domain, edges, nodes), edge_space)
        self.density = complex(self.tested.panels.density[0])
        self._used = self.tested.dofs >= 0
        self.dofs, self._places = np.unique(self.tested.dofs[self._used], return_inverse=True)

    @cached_property
    def _synthesis(self) -> Float[ndarray, "dofs 2*top+2"]:
        """The moments of cos nθ and sin nθ, in turn."""
        turns = np.sign(self.tested.panels.points - self.exterior.centre)[..., None]
        harmonics = np.ones((*turns.shape[:2], self.top + 1), complex)
        np.cumprod(np.broadcast_to(turns, harmonics[..., 1:].shape), axis=-1, out=harmonics[..., 1:])
        table = np.zeros((len(self.dofs), 2 * self.top + 2))
        scatter_add(table, self._places, (self.tested.integrals @ harmonics.view(float))[self._used])
        return table

    @cached_property
    def _gains(self) -> Complex[ndarray, " 2*top+2"]:
        """The symbol over each harmonic's squared norm."""
        gains = self.exterior.symbol(self.top)[self.top :] / (np.pi * self.exterior.radius)
        gains[0] /= 2
        return np.repeat(gains, 2)

    def modes(self, unknowns: Complex[ndarray, " dofs"]) -> Complex[ndarray, " 2*top+1"]:
        cos, sin = times(self._synthesis.T, unknowns[:, None]).reshape(-1, 2).T / (2 * np.pi * self.exterior.radius)
        return np.concatenate([(cos + 1j * sin)[:0:-1], cos - 1j * sin])

    def flux(self, unknowns: Complex[ndarray, " dofs"]) -> Complex[ndarray, " dofs"]:
        """The moments of the outgoing field's normal derivative, given its unknowns."""
        return times(self._synthesis, self._gains[:, None] * times(self._synthesis.T, unknowns[:, None]))[:, 0]

    @cached_property
    def block(self) -> Block:
        table, gains = self._synthesis, -self._gains / self.density
        # Only the modes that radiate, or all under loss, have an imaginary part.
        lossy = table[:, : np.flatnonzero(np.abs(gains.imag) > 1e-18 * np.abs(gains)).max(initial=0) + 1]
        matrix = np.empty((len(table),) * 2, complex)
        matrix.real, matrix.imag = ((table * gains.real) @ table.T, (lossy * gains.imag[: lossy.shape[1]]) @ lossy.T)
        return Block(np.array([-1]), self.dofs[None], matrix[None], np.array([0]))


def _exterior(panels: Panels) -> Exterior:
    points, grid = panels.points.ravel(), panels.grid
    middle = points.mean()
    offsets = points - middle
    design = np.column_stack([2 * offsets.real, 2 * offsets.imag, np.ones(len(points))])
    x, y, _ = np.linalg.lstsq(design, np.abs(offsets) ** 2)[0]
    centre = middle + complex(x, y)
    distances = np.abs(points - centre)
    radius = float(distances.mean())
    if np.ptp(distances) > 1e-11 * radius + 100 * grid.rounding:
        where = show_point(points[np.abs(distances - radius).argmax()])
        raise InputError(
            f"Radiating() needs an exactly circular boundary or straight sides, but this one is off by "
            f"{np.ptp(distances):.2g} near {where}. {_ALTERNATIVE}"
        )
    outward = ((panels.points - centre).conj() * panels.normals).real.min() > 0
    encloses = np.abs(grid.outlines[0] - centre).max() < radius * (1 + 1e-9) + 100 * grid.rounding
    if not (outward and encloses) or abs(panels.weights.sum() / (2 * np.pi * radius) - 1) > 1e-6:
        raise InputError(f"Radiating() must cover one whole circle, with the domain inside it. {_ALTERNATIVE}")
    if (panels.k != panels.k[0]).any() or (panels.density != panels.density[0]).any():
        raise InputError(
            "Radiating() needs one medium all along its circle. Make the domain a Rectangle, or use Absorbing()."
        )
    return Exterior(centre, radius, complex(panels.k[0]))
