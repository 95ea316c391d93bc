"""Evaluate a cell's waves, or a sum of them, at a tile of points."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float, Inexact

from .bases import Basis


def wave_values(
    static: tuple[Basis, int], x: Float[Array, " n"], y: Float[Array, " n"], *parameters: Array
) -> tuple[Inexact[Array, "waves n"]]:
    basis, order = static
    return (basis(order, x, y, *parameters)[0],)


def field(
    static: tuple[Basis, int, int],
    x: Float[Array, " n"],
    y: Float[Array, " n"],
    coefficients: Complex[Array, " waves"],
    *parameters: Array,
) -> tuple[Complex[Array, " n"], ...]:
    """The value alone (one part), or with the derivatives in x and y (three parts)."""
    basis, order, parts = static
    return tuple(_combine(coefficients, waves) for waves in basis(order, x, y, *parameters)[:parts])


def field_rate(
    static: tuple[Basis, int, int],
    x: Float[Array, " n"],
    y: Float[Array, " n"],
    coefficients: Complex[Array, " waves"],
    k: Inexact[Array, ""],
    *others: Array,
) -> tuple[Complex[Array, " n"], ...]:
    """The derivative of `field` in k, at fixed coefficients."""
    return jax.jvp(lambda k: field(static, x, y, coefficients, k, *others), (k,), (jnp.ones_like(k),))[1]


def _combine(coefficients: Complex[Array, " waves"], waves: Inexact[Array, "waves n"]) -> Complex[Array, " n"]:
    if jnp.iscomplexobj(waves):
        return coefficients @ waves
    real, imaginary = jnp.stack([coefficients.real, coefficients.imag]) @ waves
    return jax.lax.complex(real, imaginary)
