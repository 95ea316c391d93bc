"""Dense factorisations that cannot deadlock.

On a CPU, jaxlib 0.10 spreads a batched LAPACK call over XLA's thread pool, and waits for it from inside
that pool. As many such calls as there are cores, from one kernel or from several threads, wait for ever.
A batch of one runs inline, so the CPU loops over the batch; other devices keep the batched call.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Inexact


def looped_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        full = [a if has else jnp.broadcast_to(a, (size, *a.shape)) for a, has in zip(arrays, batched, strict=True)]
        results = lax.platform_dependent(
            *full, cpu=lambda *rows: lax.map(lambda row: function(*row), rows), default=jax.vmap(function)
        )
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def adjoint(matrix: Inexact[Array, "m n"]) -> Inexact[Array, "n m"]:
    return matrix.conj().T


def squared(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    return (values.conj() * values).real


def qr_and_divide(
    matrix: Inexact[Array, "m n"], other: Inexact[Array, "rows n"], keep: int
) -> tuple[Inexact[Array, "keep n"], Inexact[Array, "n n"], Inexact[Array, "rows n"]]:
    """Of the thin factors Q and R of `matrix`: the first `keep` rows of Q, R, and `other`·R⁻¹."""

    # The loop hands over transposes, which are in LAPACK's order already.
    @looped_on_cpu
    def transposed(matrix: Array, other: Array) -> tuple[Array, Array, Array]:
        q, r = lax.linalg.qr(matrix.T, full_matrices=False)
        return q[:keep].T, r.T, lax.linalg.triangular_solve(r, other.T, left_side=False, lower=False).T

    q, r, quotient = transposed(matrix.T, other.T)
    return q.T, r.T, quotient.T


@looped_on_cpu
def eigh(matrix: Inexact[Array, "n n"]) -> tuple[Float[Array, " n"], Inexact[Array, "n n"]]:
    """Eigenvalues in descending order, and eigenvectors."""
    vectors, values = lax.linalg.eigh(-matrix, symmetrize_input=False)
    return -values, vectors


@looped_on_cpu
def solve(matrix: Inexact[Array, "n n"], right: Inexact[Array, "n m"]) -> Inexact[Array, "n m"]:
    return jnp.linalg.solve(matrix, right)
