"""Dense linear algebra that cannot deadlock on a CPU, and stays batched on an accelerator.

On a CPU, jaxlib 0.10 spreads a batched LAPACK call over XLA's thread pool, and waits for it from inside
that pool. As many such calls as there are cores, from one kernel or from several threads, wait for ever.
A batch of one runs inline, so the CPU loops over the batch.

On a GPU, jaxlib itself loops: in `orgqr` for large matrices, and in `geqrf` and `getrf` for large matrices in
small batches. So accelerators get a QR of our own. Cholesky factors are batched at any size, and so is `eigh`
from CUDA 12.6.2 on. Triangular solves go to XLA as one operation on the whole batch.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Bool, Float, Inexact

from . import householder

Routine = Callable[..., tuple[Array, ...]]


def _looped(*batches: Array, on_cpu: Routine, elsewhere: Routine) -> tuple[Array, ...]:
    return lax.map(lambda items: on_cpu(*items), batches)


def _batched(*batches: Array, on_cpu: Routine, elsewhere: Routine) -> tuple[Array, ...]:
    return jax.vmap(elsewhere)(*batches)


def _result_types(*batches: ShapedArray, on_cpu: Routine, elsewhere: Routine) -> list[ShapedArray]:
    results = jax.eval_shape(on_cpu, *(jax.ShapeDtypeStruct(batch.shape[1:], batch.dtype) for batch in batches))
    return [ShapedArray((batches[0].shape[0], *result.shape), result.dtype) for result in results]


# `lax.platform_dependent` would trace both branches for every kernel. A primitive traces only the one it lowers.
_over_batch = Primitive("over_batch")
_over_batch.multiple_results = True
_over_batch.def_abstract_eval(_result_types)
mlir.register_lowering(_over_batch, mlir.lower_fun(_batched, multiple_results=True))
mlir.register_lowering(_over_batch, mlir.lower_fun(_looped, multiple_results=True), platform="cpu")


def _by_platform(on_cpu: Routine, elsewhere: Routine) -> Routine:
    """Under one `vmap`, a CPU loops over `on_cpu`, and other devices run `elsewhere` on the whole batch."""
    routine = jax.custom_batching.custom_vmap(on_cpu)

    @routine.def_vmap
    def rule(size: int, batched: list[bool], *arrays: Array) -> tuple[tuple[Array, ...], tuple[bool, ...]]:
        full = [a if has else jnp.broadcast_to(a, (size, *a.shape)) for a, has in zip(arrays, batched, strict=True)]
        results = tuple(_over_batch.bind(*full, on_cpu=on_cpu, elsewhere=elsewhere))
        return results, (True,) * len(results)

    return routine


def adjoint(matrix: Inexact[Array, "m n"]) -> Inexact[Array, "n m"]:
    return matrix.conj().T


def squared(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    return (values.conj() * values).real


def product(left: Inexact[Array, "m k"], right: Inexact[Array, "k n"]) -> Inexact[Array, "m n"]:
    """`left @ right` from real products, which XLA does two to three times as fast on a CPU."""
    if not jnp.iscomplexobj(left):
        return lax.complex(left @ right.real, left @ right.imag) if jnp.iscomplexobj(right) else left @ right
    if not jnp.iscomplexobj(right):
        return lax.complex(left.real @ right, left.imag @ right)
    # Joining the parts also puts a transposed factor in order, without which XLA takes a slow path.
    if len(left) < len(right):  # so as not to copy the larger factor
        (ac, bc), (ad, bd) = (jnp.split(jnp.vstack([left.real, left.imag]) @ x, 2) for x in (right.real, right.imag))
        return lax.complex(ac - bd, ad + bc)
    parts = jnp.hstack([left.real, left.imag])
    return lax.complex(parts @ jnp.vstack([right.real, -right.imag]), parts @ jnp.vstack([right.imag, right.real]))


def qr_and_divide(
    matrix: Inexact[Array, "m n"], other: Inexact[Array, "rows n"], keep: int
) -> tuple[Inexact[Array, "keep n"], Inexact[Array, "n n"], Inexact[Array, "rows n"]]:
    """Of the thin factors Q and R of `matrix`: the first `keep` rows of Q, R, and `other`·R⁻¹."""

    # The loop hands over transposes, which are in LAPACK's order already.
    def transposed(qr: Routine, matrix: Array, other: Array) -> tuple[Array, ...]:
        q, r = qr(matrix.T)
        return q[:keep].T, r.T, lax.linalg.triangular_solve(r, other.T, left_side=False, lower=False).T

    routine = _by_platform(partial(transposed, _lapack_qr), partial(transposed, householder.qr))
    q, r, quotient = routine(matrix.T, other.T)
    return q.T, r.T, quotient.T


def eigh(matrix: Inexact[Array, "n n"]) -> tuple[Float[Array, " n"], Inexact[Array, "n n"]]:
    """Eigenvalues in descending order, and eigenvectors."""
    vectors, values = _by_platform(_ascending_eigh, _ascending_eigh)(-matrix)
    return -values, vectors


def solve(matrix: Inexact[Array, "n n"], right: Inexact[Array, "n m"]) -> Inexact[Array, "n m"]:
    return _by_platform(_solve_by_lu, _solve_by_qr)(matrix, right)[0]


def inverse_root(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """L⁻¹, where `matrix` = L·Lᴴ is positive definite."""

    def routine(matrix: Array) -> tuple[Array, ...]:
        root = lax.linalg.cholesky(matrix, symmetrize_input=False)
        return (lax.linalg.triangular_solve(root, jnp.eye(len(root), dtype=root.dtype), left_side=True, lower=True),)

    return _by_platform(routine, routine)(matrix)[0]


def is_definite(matrix: Inexact[Array, "n n"]) -> Bool[Array, ""]:
    """Whether a Hermitian matrix is positive definite."""

    def routine(matrix: Array) -> tuple[Array, ...]:
        return (jnp.isfinite(lax.linalg.cholesky(matrix, symmetrize_input=False)[-1, -1]),)

    return _by_platform(routine, routine)(matrix)[0]


def _lapack_qr(matrix: Inexact[Array, "m n"]) -> tuple[Array, ...]:
    return tuple(lax.linalg.qr(matrix, full_matrices=False))


def _ascending_eigh(matrix: Inexact[Array, "n n"]) -> tuple[Array, ...]:
    return tuple(lax.linalg.eigh(matrix, symmetrize_input=False))


def _solve_by_lu(matrix: Inexact[Array, "n n"], right: Inexact[Array, "n m"]) -> tuple[Inexact[Array, "n m"]]:
    return (jnp.linalg.solve(matrix, right),)


def _solve_by_qr(matrix: Inexact[Array, "n n"], right: Inexact[Array, "n m"]) -> tuple[Inexact[Array, "n m"]]:
    q, r = householder.qr(matrix)
    return (lax.linalg.triangular_solve(r, adjoint(q) @ right, left_side=True, lower=False),)
