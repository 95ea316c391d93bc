"""Solve, check the residual, refine, and fall back."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from .._assembly.blocks import multiply, to_sparse
from .._assembly.system import System
from .._errors import AccuracyWarning, InputError, warn
from .._spaces.space import truncation_errors
from .._threads import serial_blas
from .dissection import Dissection
from .sparse import SparseLU
from .tree import heights_of, tree_of

# Backward errors, in the norm that makes the matrix's entries of size 1.
_ROUNDING = 2e-16
_SETTLED = 2e-15
_NEGLIGIBLE = 2e-14  # beside a discretisation error, or in a block of loads, which is solved for speed
_ACCEPTED = 1e-13
_FAILED = 1e-9
_MAX_REFINEMENTS = 6


class Factors(Protocol):
    def solve_in_place(self, vectors: Complex[ndarray, "dofs+1 m"], transpose: bool) -> None: ...


class LinearSolver:
    def __init__(self, system: System, solver: str = "dissection") -> None:
        self.system = system
        self._weights = (~system.fixed / np.sqrt(system.scales.clip(1e-300)))[:, None]
        self._to_rounding = truncation_errors(system.space.waves).max() < 1e-9
        self.factors: Factors
        try:
            self.factors = Dissection(system) if solver == "dissection" else _whole_lu(system)
        except np.linalg.LinAlgError:
            self.factors = _whole_lu(system)

    def solve(
        self, loads: Complex[ndarray, "dofs+1 m"], *, transpose: bool = False
    ) -> tuple[Complex[ndarray, "dofs+1 m"], Float[ndarray, " m"]]:
        """The unknowns, and their relative residuals. Rows of fixed unknowns in `loads` hold their values."""
        with serial_blas(), np.errstate(all="ignore"):
            unknowns, residuals, error = self._refined(loads, transpose)
        if not error <= _ACCEPTED and isinstance(self.factors, Dissection):
            self.factors = _whole_lu(self.system)
            return self.solve(loads, transpose=transpose)
        if not np.isfinite(error):
            raise _singular()
        if error > _FAILED:
            warn(f"The linear solve failed its residual check ({error:.1e}); do not trust the result.", AccuracyWarning)
        return unknowns, residuals

    def _refined(
        self, loads: Complex[ndarray, "dofs+1 m"], transpose: bool
    ) -> tuple[Complex[ndarray, "dofs+1 m"], Float[ndarray, " m"], float]:
        system = self.system
        free = ~system.fixed[:, None]
        unknowns = np.where(free, 0, loads)
        residual = (loads - multiply(system.blocks, unknowns, transpose)) * free if unknowns.any() else loads.copy()
        load_size = _norms(self._weights, residual).clip(1e-300)
        error, goal = np.inf, _ROUNDING if loads.shape[1] == 1 and self._to_rounding else _NEGLIGIBLE
        for _ in range(1 + _MAX_REFINEMENTS):
            self.factors.solve_in_place(residual, transpose)
            unknowns += residual
            residual = multiply(system.blocks, unknowns, transpose)
            np.subtract(loads, residual, out=residual)
            residual[system.fixed] = 0
            size = _norms(self._weights, residual)
            previous, error = error, float(np.max(size / (load_size + _norms(np.sqrt(system.scales)[:, None], unknowns))))
            if error <= goal or not error < previous / 4:
                break
            goal = max(goal, _SETTLED)
        return unknowns, size / load_size, error


def _norms(weights: Float[ndarray, "dofs+1 1"], vectors: Complex[ndarray, "dofs+1 m"]) -> Float[ndarray, " m"]:
    parts = weights * vectors.view(float)
    return np.sqrt(np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1))


def _whole_lu(system: System) -> Factors:
    """The sparse LU of the whole matrix, in the nested dissection order."""
    heights, leaves = heights_of(tree_of(system.space.grid), system.blocks, system.n_dofs)
    order = np.lexsort((heights, leaves | ((1 << heights) - 1)))
    if not len(order := order[~system.fixed[order]]):
        return Dissection(system)
    try:
        return SparseLU(to_sparse(system.blocks, order, system.n_dofs), order, system.scales)
    except np.linalg.LinAlgError:
        raise _singular() from None


def _singular() -> InputError:
    return InputError(
        "The problem is singular: k is a resonance of the domain, or of a cell under method='classic'. "
        "Add loss or an open boundary, or move k."
    )
