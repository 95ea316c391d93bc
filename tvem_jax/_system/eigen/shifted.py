"""A Chebyshev series of matrices, shifted and inverted: the operator whose eigenvalues are half/(s - shift).

For an eigenvector v, its vectors hold the products of v with each polynomial. They hold them only for the unknowns
whose columns vary, and nearly as small as the terms are, or the highest ones would slow the convergence.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Inexact
from numpy import ndarray

from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import times
from tvem_jax._system.linear.solver import LinearSolver

from .pencil import Varying
from .window import Window

_DECAY = 0.8  # the power of the terms' sizes that the products are scaled by


class Shifted:
    """`linear` has the matrix at the shift, and its solves may be off by `tol`."""

    def __init__(
        self, linear: LinearSolver, varying: Sequence[Varying], window: Window, shift: complex, tol: float
    ) -> None:
        self.window, self.shift, self.tol, self._linear, self._varying = window, shift, tol, linear, varying
        moving = np.zeros(linear.system.n_dofs + 1, bool)
        for part in varying:
            moving[part.columns] = True
        self._dofs = np.flatnonzero(moving & ~linear.system.fixed)
        self._places = np.full(len(moving), -1)
        self._places[self._dofs] = np.arange(len(self._dofs))
        self._at_shift, self._differences = window.polynomials(shift)[0], window.differences(shift)
        sizes = np.max([np.abs(part.series[:1, :, 1:]).max(axis=(0, 1, 3)) for part in varying], axis=0)
        self._weights = (np.maximum.accumulate(sizes[::-1])[::-1, None, None] / sizes.max() + 1e-16) ** _DECAY
        matrices = [self._at_shift, *(block.matrices for block in linear.system.blocks)]
        self.dtype = np.result_type(*matrices, *(part.series for part in varying))
        self.size, self.n_dofs = self._weights.size * len(self._dofs), linear.system.n_dofs
        self._needs_refining: bool | None = None

    def __call__(
        self, vectors: Inexact[ndarray, "size m"]
    ) -> tuple[Inexact[ndarray, "size m"], Inexact[ndarray, "dofs+1 m"]]:
        """The products; and all unknowns of the fields that they stand for. If they are real, m must be even."""
        copies = vectors.reshape(len(self._weights), len(self._dofs), -1) / self._weights
        differences = np.zeros((len(self._differences), len(self._dofs) + 1, vectors.shape[1]), self.dtype)
        differences[:, :-1] = np.tensordot(self._differences, copies, 1)
        paired = differences.view(complex)  # two real vectors travel as one complex one
        loads = np.zeros((len(self._places), paired.shape[2]), complex)
        for part in self._varying:
            local = paired[:, self._places[part.columns]].swapaxes(0, 1).reshape(len(part.columns), -1, loads.shape[1])
            series = part.block.each(part.series.reshape(*part.series.shape[:2], -1))
            scatter_add(loads, part.block.dofs, -times(series, local))
        loads[self._linear.system.fixed] = 0
        fields = self._solved(loads).view(self.dtype)
        products = (self._at_shift[:-1, None, None] * fields[self._dofs] + differences[:-1, :-1]) * self._weights
        return products.reshape(vectors.shape), fields

    def _solved(self, loads: Complex[ndarray, "dofs+1 m"]) -> Complex[ndarray, "dofs+1 m"]:
        """The first solve tells whether the factors do without a check of the residual."""
        if self._needs_refining:
            return self._linear.solve(loads)[0]
        checked = self._linear.solve(loads)[0] if self._needs_refining is None else None
        self._linear.solve_roughly(loads)
        loads[self._linear.system.fixed] = 0
        if checked is None:
            return loads
        self._needs_refining = not np.linalg.norm(loads - checked) < self.tol / 10 * np.linalg.norm(checked)
        return checked

    def start(self, width: int) -> Inexact[ndarray, "size width"]:
        """Seeded, so that a search can be repeated."""
        noise = np.random.default_rng(0).standard_normal((len(self._dofs), width))
        return self((self._at_shift[:-1, None, None] * self._weights * noise).reshape(-1, width).astype(self.dtype))[0]
