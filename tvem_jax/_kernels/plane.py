"""Plane and evanescent waves exp(iκ·x)."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from .._spaces.waves import Waves


@dataclass(frozen=True)
class PlaneWaves:
    def parameters(self, waves: Waves, cells: Int[ndarray, " n"], order: int) -> tuple[ndarray, ...]:
        k = waves.k[cells]
        directions = waves.wavevectors(cells, 2 * order + 1) / k[:, None, None]
        return k, directions if waves.evanescent.any() else np.ascontiguousarray(directions.real)

    def __call__(
        self,
        order: int,
        x: Float[Array, " n"],
        y: Float[Array, " n"],
        k: Inexact[Array, ""],
        directions: Inexact[Array, "waves 2"],
    ) -> tuple[Complex[Array, "waves n"], Complex[Array, "waves n"], Complex[Array, "waves n"]]:
        """The waves at points measured from the centre, and their derivatives in x and y."""
        kx, ky = k * directions[:, :1], k * directions[:, 1:]
        values = exp_i(kx * x + ky * y)
        return values, 1j * kx * values, 1j * ky * values


def exp_i(phase: Inexact[Array, "*shape"]) -> Complex[Array, "*shape"]:
    turn = jnp.cos(phase.real) + 1j * jnp.sin(phase.real)
    return turn * jnp.exp(-phase.imag) if jnp.iscomplexobj(phase) else turn
