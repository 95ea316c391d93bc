"""The bridge between JAX's transformations and solves that run outside them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NoReturn, Protocol

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, UInt32
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.tracing import reaches_tracer, untraced


class Response(Protocol):
    @property
    def size(self) -> int:
        """How many outputs there are."""

    def flattened(self, parameters: Any) -> tuple[Hashable, Float[Array, " parameters"]]:
        """What the numbers mean, and the numbers. They may be traced."""

    def evaluate(
        self, layout: Any, with_jacobian: bool, values: Float[ndarray, "batch parameters"]
    ) -> Complex[ndarray, "batch outputs columns"]:
        """The outputs; and beside them, their derivatives in each parameter."""


def bridged(response: Response) -> Callable[[Any], Complex[Array, " outputs"]]:
    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def outputs(layout: Hashable, values: Float[Array, " parameters"]) -> Complex[Array, " outputs"]:
        return _outside(partial(response.evaluate, layout, False), values, (response.size, 1))[:, 0]

    @outputs.defjvp
    def outputs_jvp(layout: Hashable, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        table = _outside(partial(response.evaluate, layout, True), primals[0], (response.size, 1 + len(primals[0])))
        return table[:, 0], table[:, 1:] @ tangents[0].astype(table.dtype)

    def function(parameters: Any) -> Complex[Array, " outputs"]:
        layout, values = response.flattened(parameters)
        if values.dtype != np.float64:
            warn(
                "JAX is in single precision, so parameters and results are rounded to 7 digits. "
                "Call jax.config.update('jax_enable_x64', True) first.",
                AccuracyWarning,
            )
        result = outputs(layout, values)
        if isinstance(values, jax.core.Tracer) and reaches_tracer(response):
            # A solve that uses that tracer raises when it runs. But jit(grad(...)) sees no dependence on it, and would
            # drop the solve and return 0. This effect keeps the solve.
            jax.debug.callback(lambda _: None, lax.stop_gradient(result))
        return result

    return function


@partial(jax.custom_jvp, nondiff_argnums=(0, 2))
def _outside(solve: Callable[[ndarray], ndarray], values: Float[Array, " n"], shape: tuple[int, int]) -> Array:
    """Call `solve` on the host. Numbers cross as raw words: a callback's thread may not have 64 bits enabled."""
    solve = untraced("A value that build takes from around it")(solve)
    real, dtype = values.dtype, np.result_type(values.dtype, np.complex64)
    if not isinstance(values, jax.core.Tracer):
        # A callback would make the CPU the default device, and turn errors and Ctrl-C into XLA's exceptions.
        return jax.device_put(solve(jax.device_get(values).astype(float)[None])[0].astype(dtype))
    per_real, count = real.itemsize // 4, len(values)

    def callback(words: UInt32[ndarray, "*batch words"], _: ndarray) -> UInt32[ndarray, "*batch words"]:
        batch = words.shape[:-1]
        result = solve(np.array(words).view(real).reshape(math.prod(batch), count).astype(float))
        return np.ascontiguousarray(result, dtype=dtype).view(np.uint32).reshape(*batch, -1)

    layout = jax.ShapeDtypeStruct((shape[0] * shape[1] * 2 * per_real,), np.uint32)
    words = lax.bitcast_convert_type(values, np.uint32).ravel()
    # JAX gives a bitcast the derivative 0. Where it has dropped the rule below, as in a scan, the unused floats make
    # the callback itself refuse to be differentiated.
    answer = jax.pure_callback(callback, layout, words, values.astype(np.float32), vmap_method="expand_dims")
    answer |= (words & 0).sum(dtype=np.uint32)  # tells shard_map that it varies over the devices as the values do
    reals = lax.bitcast_convert_type(answer.reshape((-1, 2) if per_real == 2 else -1), real)
    return lax.complex(reals[0::2], reals[1::2]).reshape(shape)


@_outside.defjvp
def _refuse_second_derivatives(*_: Any) -> NoReturn:
    raise InputError(
        "A function from tv.differentiable has only first derivatives, but JAX asks for a derivative of its derivative "
        "or of the value that comes with one, as in jax.hessian or in jax.grad of jax.value_and_grad. Take "
        "differences of gradients, or use a Gauss-Newton or quasi-Newton method. If the inner derivative is meant to "
        "be a constant, apply jax.lax.stop_gradient to its parameters."
    )
