"""Circular waves J_m(kr)·cos mθ and J_m(kr)·sin mθ. For real k they are real, and so is all that follows."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact, Int
from numpy import ndarray

from tvem_jax._spaces.waves import Waves

from .batching.compiler import BATCH_AXIS


@dataclass(frozen=True)
class CircularWaves:
    """Ordered J_0, then sine and cosine for each m, and divided by min(1, (|k|R/2)^m / m!)."""

    def parameters(self, waves: Waves, cells: Int[ndarray, " n"], order: int) -> tuple[ndarray, ...]:
        return waves.k[cells], waves.radii[cells]

    @staticmethod
    def divisors(spans: Inexact[ndarray, " n"], order: int) -> Float[ndarray, "n 2*order+1"]:
        """Times these, the waves of cells with k·R = `spans` are entire functions of k."""
        steps = np.log(np.abs(spans[:, None]) / 2 / np.arange(1, order + 1))
        return np.pad(
            np.repeat(np.exp(-np.cumsum(steps, axis=1).clip(0)), 2, axis=1), [(0, 0), (1, 0)], constant_values=1
        )

    def __call__(
        self, order: int, x: Float[Array, " n"], y: Float[Array, " n"], k: Inexact[Array, ""], radius: Float[Array, ""]
    ) -> tuple[Inexact[Array, "waves n"], Inexact[Array, "waves n"], Inexact[Array, "waves n"]]:
        """The waves at points measured from the centre, and their derivatives in x and y."""
        x, y, span = x / radius, y / radius, k * radius
        radial = _scaled_bessel(order + 1, span, jnp.sqrt(x * x + y * y))
        turn = np.array([[1.0], [-1.0]])

        def rotated(pairs: Array) -> Array:
            """(Im, Re) of i times a number, from its (Im, Re)."""
            return turn * pairs[..., ::-1, :]

        one = jnp.zeros((2, len(x))).at[1].set(1)
        _, powers = lax.scan(lambda power, _: (x * power + y * rotated(power), power), one, length=order + 2)
        table = radial[:, None] * powers

        m = np.arange(order + 1.0)[:, None, None]
        log_factorial = np.cumsum(np.log(m.clip(1)), axis=0)
        gain = jnp.exp(jnp.maximum(0, m * jnp.log(jnp.abs(lax.stop_gradient(span)) / 2) - log_factorial))
        # A derivative mixes the orders m - 1 and m + 1; at m = 0 the two coincide.
        lower = gain * m / radius * table[np.arange(-1, order).clip(0)]
        upper = gain * (span * k / 4) * np.where(m > 0, 1 / (m + 1), 2) * table[1:]
        parts = (gain * table[:-1], lower - upper, rotated(lower + upper))
        values, dx, dy = (part.reshape(2 * order + 2, -1)[1:] for part in parts)  # without sin 0θ
        return values, dx, dy


def _scaled_bessel(top: int, span: Inexact[Array, ""], r: Float[Array, " n"]) -> Inexact[Array, "top+1 n"]:
    """F_m = J_m(z)·m!/(z/2)^m for z = span·r and m up to `top`, by Miller's backward recurrence.

    F_m(0) = 1, so nothing underflows for tiny z. The scale comes from 1 = J_0 + 2ΣJ_2m; or, since that sum
    cancels under loss, from exp(-iz) = J_0 + 2Σ(-i)^m J_m.
    """
    half = span * r / 2
    lossy = jnp.iscomplexobj(half)
    quarter, ratio = half * half, -1j * half if lossy else half

    def step(state: tuple[Array, Array, Array], m: Array) -> tuple[tuple[Array, Array, Array], Array]:
        next_up, two_up, total = state
        current = next_up - quarter * (1 / ((m + 1.0) * (m + 2))) * two_up
        weight = 2 if lossy else 2 - 2 * (m % 2)
        return (current, next_up, weight * current + total * ratio * (1 / (m + 1.0))), current

    size = jnp.abs(lax.stop_gradient(span))
    lead = jnp.maximum(size + 12 * jnp.cbrt(size) + 4 - top, 3 + 6 * jnp.cbrt(size))
    lead = lax.pmax(lead.astype(int), BATCH_AXIS)  # one trip count for the chunk keeps the loop vectorised
    state = (jnp.ones_like(half), jnp.ones_like(half), jnp.zeros_like(half))
    state = lax.fori_loop(0, lead, lambda index, state: step(state, top + lead - index)[0], state)
    (first, _, total), orders = lax.scan(step, state, jnp.arange(top + 1), reverse=True)
    return orders * ((jnp.exp(-2j * half) if lossy else 1) / (total - first))
