"""The stable formulation's kernels.

The cell matrix A satisfies A·D = N to rounding. Each of these would lose up to ten digits: symmetrising
A, inverting ÑᴴQ, or multiplying R⁻¹ into another matrix before it is applied to a vector.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Inexact, Int

from tvem_jax._spaces.resonant import IN_STEP, MODE_REGULARISATION, RESONANCE

from .bases import Basis
from .batching.compiler import BATCH_AXIS
from .batching.outlines import OutlineShape
from .dense import adjoint, eigh, inverse_root, is_definite, product, qr_and_divide, squared

REGULARISATION = 1e-15


class Operator(NamedTuple):
    matrix: Inexact[Array, "rows rows"]
    projector: Inexact[Array, "waves rows"]  # Qᴴ
    triangle: Inexact[Array, "waves waves"]  # R


class Orthonormal(NamedTuple):
    """The waves, combined so that their moments are orthonormal."""

    values: Inexact[Array, "rows waves"]  # Q
    fluxes: Inexact[Array, "rows waves"]  # Ñ
    triangle: Inexact[Array, "waves waves"]  # R
    penalty: Float[Array, ""]  # σ


class Cell(NamedTuple):
    """The arguments of both cell kernels. The basis's own parameters follow them."""

    points: Complex[Array, " nodes"]
    normals: Complex[Array, " nodes"]
    roots: Float[Array, " nodes"]
    tests: Float[Array, "nodes moments"]
    node_sides: Int[Array, " nodes"]
    row_sides: Int[Array, " rows"]
    row_moments: Int[Array, " rows"]
    n_waves: Int[Array, ""]
    stiffness: Float[Array, ""]
    density: Inexact[Array, ""]
    mode_slope: Float[Array, ""]  # as `mode_slopes` gives it: 0 if the cell cannot resonate


def _moments(
    static: tuple[Basis, OutlineShape], arrays: tuple[Array, ...]
) -> tuple[Cell, Inexact[Array, "rows waves"], Inexact[Array, "rows waves"]]:
    """D and N: the moments of the waves, and of their outward derivatives."""
    basis, shape = static
    cell, parameters = Cell(*arrays[: len(Cell._fields)]), arrays[len(Cell._fields) :]
    values, dx, dy = basis(shape.order, cell.points.real, cell.points.imag, *parameters)
    weights = (jnp.arange(shape.width) < cell.n_waves)[:, None] * cell.roots
    values, slopes = weights * values, weights * (dx * cell.normals.real + dy * cell.normals.imag)
    columns = jnp.take(cell.tests.T, cell.row_moments, axis=0, mode="clip")
    tests = jnp.where(cell.row_sides[:, None] == cell.node_sides, columns, 0)

    def moments(samples: Array) -> Array:
        if jnp.iscomplexobj(samples):  # two real products cost half of one complex product
            return lax.complex(moments(samples.real), moments(samples.imag))
        return tests @ samples.T

    return cell, moments(values), moments(slopes)


def cell_moments(static: tuple[Basis, OutlineShape], *arrays: Array) -> tuple[Array, ...]:
    """D and N alone, from the fields of a `Cell`."""
    return _moments(static, arrays)[1:]


def cell_operator(static: tuple[Basis, OutlineShape], *arrays: Array) -> tuple[Array, ...]:
    """An `Operator`, from the fields of a `Cell`. A shape with room for modes gives what `_with_modes` does."""
    cell, d, n = _moments(static, arrays)
    if most := static[1].modes:
        matrix, *rest = _with_modes(d, n, cell.row_sides >= 0, cell.stiffness, cell.mode_slope, most)
    else:
        matrix, *rest = operator(orthonormal(d, n, cell.stiffness), cell.row_sides >= 0)
    return matrix * (1 / cell.density), *rest


def compound_operator(
    most: int,
    d: Inexact[Array, "rows waves"],
    n: Inexact[Array, "rows waves"],
    used: Bool[Array, " rows"],
    stiffness: Float[Array, ""],
    density: Inexact[Array, ""],
    mode_slope: Float[Array, ""],
) -> tuple[Array, ...]:
    """Like `cell_operator` with room for `most` modes, from the moments."""
    matrix, *rest = _with_modes(d, n, used, stiffness, mode_slope, most)
    return matrix * (1 / density), *rest


def orthonormal(
    d: Inexact[Array, "rows waves"],
    n: Inexact[Array, "rows waves"],
    stiffness: Float[Array, ""],
    *constraints: Inexact[Array, "modes waves"],
) -> Orthonormal:
    sizes = column_sizes(d, n / stiffness)
    q, r, flux = qr_and_divide(jnp.vstack([d, *constraints, penalty_rows(sizes, REGULARISATION)]), n, len(d))
    growth = jnp.sqrt(squared(flux).sum(axis=0).max()) / stiffness
    # σ must outweigh Ñ, as the penalty of a discontinuous Galerkin method must, or sharp cells ring.
    return Orthonormal(q, flux, r, stiffness * jnp.clip(3 * growth, 2, 20))


def operator(waves: Orthonormal, used: Bool[Array, " rows"]) -> Operator:
    (q, flux, r, sigma), qh = waves, adjoint(waves.values)
    # A = Ñ Qᴴ + (Q Ñᴴ + σ P) P. The second P must meet the rounded first one, to cancel its rounding.
    p = jnp.diag(used) - product(q, qh)
    matrix = sigma * p + product(jnp.hstack([flux, q]), jnp.vstack([qh, product(adjoint(flux) - sigma * qh, p)]))
    return Operator(matrix, qh, r)


def column_sizes(values: Inexact[Array, "rows waves"], slopes: Inexact[Array, "rows waves"]) -> Float[Array, " waves"]:
    return jnp.sqrt(jnp.sum(squared(values) + squared(slopes), axis=0))


def penalty_rows(sizes: Float[Array, " waves"], share: float) -> Float[Array, "waves waves"]:
    """Rows that make a QR factor invertible without a rank decision. Padding waves get a 1."""
    return jnp.diag(jnp.where(sizes > 0, share * jnp.sqrt(jnp.sum(sizes > 0)) * sizes, 1))


def _resonant_modes(
    values: Inexact[Array, "rows waves"], slopes: Inexact[Array, "rows waves"], most: int, search: Bool[Array, ""]
) -> tuple[Inexact[Array, "waves most"], Int[Array, ""]]:
    """The sums of waves whose values are small beside their slopes, padded with zeros; and their number.

    Gram matrices lose half of the digits, but any sum of waves is a consistent mode.
    """
    of_slopes = product(adjoint(slopes), slopes)
    penalty = penalty_rows(column_sizes(values, slopes), MODE_REGULARISATION)
    whitening = inverse_root(product(adjoint(values), values) + of_slopes + penalty**2)
    shares, vectors = eigh(product(product(whitening, of_slopes), adjoint(whitening)))
    resonant = (shares[:most] > 1 - RESONANCE**2) & search
    return product(adjoint(whitening), vectors[:, :most] * resonant), jnp.sum(resonant)


def _hides_flux(waves: Orthonormal, stiffness: Float[Array, ""], mode_slope: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether some sum of waves has a flux that lies mostly outside the span of the waves' values."""
    q, flux = waves.values, waves.fluxes
    in_step, identity = product(adjoint(q), flux), jnp.eye(q.shape[1])
    # Where Q has short columns, the sums have unknowns of their own or are mere rounding.
    excused = (stiffness / RESONANCE) ** 2 * (identity - product(adjoint(q), q))
    allowed = mode_slope**2 * identity + (1 + IN_STEP) * product(adjoint(in_step), in_step) + excused
    return ~is_definite(allowed - product(adjoint(flux), flux))


def _with_modes(
    d: Inexact[Array, "rows waves"],
    n: Inexact[Array, "rows waves"],
    used: Bool[Array, " rows"],
    stiffness: Float[Array, ""],
    mode_slope: Float[Array, ""],
    most: int,
) -> tuple[Array, ...]:
    """With one more unknown for each mode that nearly vanishes on the outline.

    Returns the matrix, Qᴴ Z, R, the damping that the cell needs, the modes' wave coefficients and moments, and the
    number of modes.
    """
    may_resonate = mode_slope > 0
    any_may = lax.pmax(mode_slope, BATCH_AXIS) > 0  # one answer for the chunk, or both branches would run
    modes, count = lax.cond(
        any_may,
        lambda: _resonant_modes(d, n / stiffness, most, may_resonate),
        lambda: (jnp.zeros((d.shape[1], most), d.dtype), jnp.zeros((), int)),
    )
    d_modes, n_modes = product(d, modes), product(n, modes)
    waves = orthonormal(d, n, stiffness, product(adjoint(n_modes), n) / stiffness**2)
    matrix, qh, r = operator(waves, used)
    hides = lax.cond(any_may, lambda: _hides_flux(waves, stiffness, mode_slope) & may_resonate, lambda: False)
    solvability = adjoint(n_modes) - product(adjoint(product(qh, n_modes)), qh)
    # All three act on Z·unknowns, which is the moments less those of the modes.
    on_moments = jnp.vstack([matrix, solvability, qh])
    on_modes = (-product(on_moments, d_modes)).at[: len(d)].add(n_modes)
    matrix, projector = jnp.split(jnp.hstack([on_moments, on_modes]), [len(on_moments) - len(qh)])
    return matrix, projector, r, hides * waves.penalty, modes, d_modes, count
