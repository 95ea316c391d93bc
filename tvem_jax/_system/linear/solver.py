"""Solve, check the residual, refine, and fall back."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._spaces.space import truncation_errors
from tvem_jax._support.budget import fits, require
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.threads import parallel_map, serial_blas
from tvem_jax._system.blocks import multiply, to_sparse
from tvem_jax._system.system import System

from .dissection import Dissection, Eliminated
from .ordering import dissection_order
from .sparse import SparseLU

# Backward errors, in the norm that makes the matrix's entries of size 1.
_ROUNDING = 2e-16
_SETTLED = 2e-15
_ACCEPTED = 1e-13
_FAILED = 1e-9
# Beside a discretisation error, or in a block of loads, such a relative residual is not worth refining.
_SMALL_RESIDUAL = 1e-12
_MAX_REFINEMENTS = 6
_WIDE_BLOCK = 16
_DEPENDENT = 2e-14  # a singular value of loads of size 1 that is their rounding error


class Factors(Protocol):
    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None: ...


class LinearSolver:
    def __init__(self, system: System, eliminated: Eliminated | None) -> None:
        """Without `eliminated`, the sparse LU gets the whole matrix."""
        self.system = system
        self._weights = (~system.fixed / np.sqrt(system.scales.clip(1e-300)))[:, None]
        self._to_rounding = truncation_errors(system.space.waves).max() < 1e-9
        self._ahead: tuple[ndarray, list[ndarray]] | None = None
        self.factors: Factors
        try:
            self.factors = Dissection(system, eliminated) if eliminated else _whole_lu(system)
        except np.linalg.LinAlgError:
            self.factors = _fallback(system)

    def solve(
        self, loads: Complex[ndarray, "dofs+1 m"], *, transpose: bool = False
    ) -> tuple[Complex[ndarray, "dofs+1 m"], Float[ndarray, " m"]]:
        """The unknowns, and their relative residuals. Rows of fixed unknowns in `loads` hold their values."""
        if loads.shape[1] >= _WIDE_BLOCK and (factored := self._low_rank(loads)) is not None:
            basis, mixing, sizes = factored
            unknowns, residuals = self._checked(basis, transpose)
            with serial_blas():
                return unknowns @ (mixing * sizes), residuals @ np.abs(mixing)
        return self._checked(loads, transpose)

    def _low_rank(
        self, loads: Complex[ndarray, "dofs+1 m"]
    ) -> tuple[Complex[ndarray, "dofs+1 rank"], Complex[ndarray, "rank m"], Float[ndarray, " m"]] | None:
        """The loads as basis·mixing·sizes, if that spares columns: neighbours in a sweep are nearly dependent."""
        rows, system = np.flatnonzero(loads.any(axis=1)), self.system
        weights = system.scales[rows, None] ** np.where(system.fixed[rows, None], 0.5, -0.5)
        if not len(rows) or 2 * len(rows) > len(loads):
            return None
        sizes = np.linalg.norm(scaled := loads[rows] * weights, axis=0).clip(1e-300)
        with serial_blas():
            left, values, right = np.linalg.svd(scaled / sizes, full_matrices=False)
        if 2 * (rank := np.count_nonzero(values > _DEPENDENT)) > loads.shape[1]:
            return None
        basis = np.zeros((len(loads), rank), complex)
        basis[rows] = left[:, :rank] / weights
        return basis, values[:rank, None] * right[:rank], sizes

    def _checked(
        self, loads: Complex[ndarray, "dofs+1 m"], transpose: bool
    ) -> tuple[Complex[ndarray, "dofs+1 m"], Float[ndarray, " m"]]:
        ahead, self._ahead = self._ahead, None
        unknowns, residuals, errors = ahead[1] if ahead and ahead[0] is loads else self._unchecked(loads, transpose)
        error = errors.max()
        if not ((errors <= _ACCEPTED) | (residuals <= _SMALL_RESIDUAL)).all() and self._should_fall_back(error):
            self.factors = _fallback(self.system)
            return self._checked(loads, transpose)
        if not np.isfinite(error):
            raise _singular()
        if error > _FAILED:
            warn(f"The linear solve failed its residual check ({error:.1e}); do not trust the result.", AccuracyWarning)
        return unknowns, residuals

    def _should_fall_back(self, error: float) -> bool:
        """Factors that are only a little spoilt will do, where better ones do not fit."""
        if not isinstance(self.factors, Dissection):
            return False
        return not error <= _FAILED or fits(self.system.footprint.of_factors("splu"))

    def work_ahead(self, loads: Complex[ndarray, "dofs+1 m"]) -> None:
        """The arithmetic of `solve(loads)`, which any thread may do. The checks wait for that call."""
        if loads.shape[1] < _WIDE_BLOCK:
            self._ahead = loads, self._unchecked(loads, False)

    def _unchecked(self, loads: Complex[ndarray, "dofs+1 m"], transpose: bool) -> list[ndarray]:
        thorough, shares = loads.shape[1] == 1 and self._to_rounding, self.system.shares(loads.shape[1])
        with serial_blas():
            parts = parallel_map(
                lambda share: self._refined(np.ascontiguousarray(loads[:, share]), transpose, thorough), shares
            )
        return [np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)]

    def solve_roughly(self, vectors: Complex[ndarray, "dofs+1 m"]) -> None:
        """In place, with no check."""
        with np.errstate(all="ignore"):
            self.factors.solve_in_place(vectors, False)

    @np.errstate(all="ignore")
    def _refined(
        self, loads: Complex[ndarray, "dofs+1 m"], transpose: bool, thorough: bool
    ) -> tuple[Complex[ndarray, "dofs+1 m"], Float[ndarray, " m"], Float[ndarray, " m"]]:
        """Unknowns, relative residuals and backward errors."""
        system = self.system
        unknowns = np.zeros_like(loads)
        unknowns[system.fixed] = loads[system.fixed]

        def residual_now() -> Complex[ndarray, "dofs+1 m"]:
            residual = multiply(system.blocks, unknowns, transpose)
            np.subtract(loads, residual, out=residual)
            residual[system.fixed] = 0
            return residual

        residual = residual_now() if loads[system.fixed].any() else loads.copy()
        load_sizes, worst = _norms(self._weights, residual).clip(1e-300), np.inf
        for step in range(1 + _MAX_REFINEMENTS):
            self.factors.solve_in_place(residual, transpose)
            unknowns += residual
            sizes = _norms(self._weights, residual := residual_now())
            errors = sizes / (load_sizes + _norms(np.sqrt(system.scales)[:, None], unknowns))
            previous, worst = worst, errors.max()
            settled = worst <= (_ROUNDING if thorough and not step else _SETTLED)
            if settled or not worst < previous / 4 or (not thorough and (sizes <= _SMALL_RESIDUAL * load_sizes).all()):
                break
        return unknowns, sizes / load_sizes, errors


def _norms(weights: Float[ndarray, "dofs+1 1"], vectors: Complex[ndarray, "dofs+1 m"]) -> Float[ndarray, " m"]:
    parts = weights * vectors.view(float)
    return np.sqrt(np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1))


def _fallback(system: System) -> Factors:
    """The sparse LU of the whole matrix, for which the space has not been checked."""
    footprint = system.footprint
    require(
        footprint.of_factors("splu"),
        f"The sparse factors of {footprint.subject}",
        "They are needed only because a patch of cells resonates at just this k, so move k by a millionth.",
    )
    return _whole_lu(system)


def _whole_lu(system: System) -> Factors:
    """The sparse LU of the whole matrix, in the nested dissection order."""
    if not len(order := dissection_order(system)):
        return Dissection(system, Eliminated([], system.blocks))
    try:
        return SparseLU(to_sparse(system.blocks, order, system.n_dofs), order, system.scales)
    except np.linalg.LinAlgError:
        raise _singular() from None


def _singular() -> InputError:
    return InputError(
        "The problem is singular: k is a resonance of the domain, or of a cell under method='classic'. "
        "Add loss or an open boundary, or move k."
    )
