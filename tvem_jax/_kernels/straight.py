"""The stable cell matrix of plane waves on straight edges, from the moments that the edges have found already."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Inexact, Int

from .plane import exp_i
from .stable import operator, orthonormal


def cell_operator(
    _: None,
    moments: Float[Array, "rows waves"],
    odd: Bool[Array, " rows"],
    middles: Complex[Array, " rows"],
    normals: Complex[Array, " rows"],
    roots: Float[Array, " rows"],
    n_waves: Int[Array, ""],
    stiffness: Float[Array, ""],
    density: Inexact[Array, ""],
    k: Float[Array, ""],
    directions: Float[Array, "waves 2"],
) -> tuple[Array, ...]:
    """Like `stable.cell_operator`. Each row comes with its edge's middle, outward normal and √length, or 0 to pad."""

    def project(vectors: Complex[Array, " rows"]) -> Float[Array, "rows waves"]:
        return k * (vectors.real[:, None] * directions[:, 0] + vectors.imag[:, None] * directions[:, 1])

    sizes = roots[:, None] * moments * (np.arange(len(directions)) < n_waves)
    d = sizes * jnp.where(odd, 1j, 1)[:, None] * exp_i(project(middles))
    matrix, *rest = operator(orthonormal(d, 1j * project(normals) * d, stiffness), roots > 0)
    return matrix * (1 / density), *rest
