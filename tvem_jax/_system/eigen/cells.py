"""Cell matrices that are analytic in s. Their unknowns are the moments u and the wave coefficients c.

With r = u - D(s)·c, the flux is N(s)·c + σ·r, and c obeys Wᴴ·r = 0. Unlike the projector of the stable formulation,
the tests W and the penalty σ are the same throughout a window.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import offsets_of, padded_ranges
from tvem_jax._system.blocks import Block, times

from .pencil import Varying
from .tables import Table
from .window import Window

_PENALTY = 4.0  # σ over the waves' largest ratio of slope to size
_REGULARISATION = 1e-13  # sums of waves that cancel by more than this are left out


class Traces(NamedTuple):
    """Of some fields on the cells' outlines. Values and fluxes are series in s, at fixed coefficients."""

    moments: Complex[ndarray, "n rows m"]
    values: Complex[ndarray, "terms n rows m"]
    fluxes: Complex[ndarray, "terms n rows m"]
    penalties: Inexact[ndarray, "#n 1 1"]  # σ/ρ

    def misfits(self, polynomials: Inexact[ndarray, "m terms"]) -> Complex[ndarray, "n rows m"]:
        return self.moments - summed(self.values, polynomials)


def summed(
    series: Complex[ndarray, "terms n rows m"], polynomials: Inexact[ndarray, "m terms"]
) -> Complex[ndarray, "n rows m"]:
    """Each field at its own s."""
    return np.einsum("tnrm,mt->nrm", series, polynomials)


@dataclass(frozen=True, eq=False)
class Cells:
    """The unknowns c are those of sums of waves whose values and slopes are orthonormal at the window's centre."""

    constant: Block  # with the columns of c left zero
    series: Inexact[ndarray, "kinds rows+sums terms sums"]  # those columns
    values: Inexact[ndarray, "kinds rows terms sums"]  # D
    sums: Inexact[ndarray, "kinds waves sums"]
    last_terms: Float[ndarray, " 2"]  # of the series, relative to the waves

    @cached_property
    def _rows(self) -> int:
        return self.values.shape[1]

    @property
    def varying(self) -> Varying:
        return Varying(self.constant, self._rows, self.series)

    def numbered(self, first_free: int) -> Cells:
        """With the unknowns c starting there."""
        dofs = self.constant.dofs
        moved = (dofs >= 0) & (np.arange(dofs.shape[1]) >= self._rows)
        return replace(self, constant=replace(self.constant, dofs=dofs + first_free * moved))

    def sizes(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Float[ndarray, "n m"]:
        """About ∮ |u|² + |∂n u / s|² around each cell."""
        return np.sum(np.abs(vectors[self.constant.dofs[:, self._rows :]]) ** 2, axis=1)

    def traces(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Traces:
        moments, coefficients = np.split(vectors[self.constant.dofs], [self._rows], axis=1)
        shape = len(moments), self._rows, -1, moments.shape[2]
        values, excess = (
            times(self.constant.each(table.reshape(len(table), -1, table.shape[-1])), coefficients)
            .reshape(shape)
            .transpose(2, 0, 1, 3)
            for table in (self.values, self.series[:, : self._rows])
        )
        penalties = self.constant.each(self.constant.matrices)[:, :1, :1]
        return Traces(moments, values, excess + penalties * values, penalties)

    def coefficients(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Complex[ndarray, "n waves m"]:
        return times(self.constant.each(self.sums), vectors[self.constant.dofs[:, self._rows :]])


def cells_of(space: Space, table: Table, window: Window) -> Cells:
    """The unknowns c are numbered from 0."""
    stiffness, density = space.waves.stiffness[table.models], space.domain.density[table.models]
    count, _, rows, waves = table.moments.shape[1:]
    used = np.zeros((count, rows), bool)
    used[table.kinds] = table.dofs >= 0
    series = np.tensordot(window.analysis, table.moments, 1)
    series[:, :, 1] /= stiffness[:, None, None]
    middle = np.tensordot(window.polynomials(window.centre)[0], series, 1)
    sizes = np.linalg.norm(middle.reshape(count, -1, waves), axis=1)
    sizes[sizes == 0] = np.inf
    sums, counts = _orthonormal_sums(middle / sizes[:, None, None], used.sum(axis=1))
    sums /= sizes[..., None]
    last_terms = np.max(np.abs(series[-2:]).max(axis=(2, 3)) / sizes, axis=(1, 2))

    tests, penalties = _tests(middle @ sums[:, None], counts).conj().mT, (_PENALTY * stiffness / density)[:, None, None]
    values, size = np.empty((count, rows, window.terms, sums.shape[2]), sums.dtype), rows + sums.shape[2]
    columns = np.empty((count, size, *values.shape[2:]), np.result_type(sums, penalties))
    for term, (own_values, own_slopes) in enumerate(series.swapaxes(1, 2)):
        values[:, :, term] = summed_values = own_values @ sums
        columns[:, :rows, term] = (own_slopes / _PENALTY - own_values) @ (sums * penalties)
        columns[:, rows:, term] = (tests * -penalties) @ summed_values
    matrices = np.zeros((count, size, size), columns.dtype)
    matrices[:, :rows, :rows], matrices[:, rows:, :rows] = penalties * used[:, None] * np.eye(rows), penalties * tests

    own = padded_ranges(offsets_of(counts[table.kinds])[:-1], counts[table.kinds], sums.shape[2])
    return Cells(
        Block(table.cells, np.hstack([table.dofs, own]), matrices, table.kinds), columns, values, sums, last_terms
    )


def _orthonormal_sums(
    moments: Inexact[ndarray, "kinds 2 rows waves"], most: Int[ndarray, " kinds"]
) -> tuple[Inexact[ndarray, "kinds waves sums"], Int[ndarray, " kinds"]]:
    """Padded with zeros; and their number."""
    triangles = np.linalg.qr(moments.reshape(len(moments), -1, moments.shape[-1]), "r")
    _, sizes, directions = np.linalg.svd(triangles, full_matrices=False)
    counts = np.minimum(np.sum(sizes > _REGULARISATION * sizes[:, :1], axis=1), most)
    sizes = np.where(np.arange(sizes.shape[1]) < counts[:, None], sizes, np.inf)
    return (directions.conj().mT / sizes[:, None])[..., : counts.max()], counts


def _tests(
    moments: Inexact[ndarray, "kinds 2 rows sums"], counts: Int[ndarray, " kinds"]
) -> Inexact[ndarray, "kinds rows sums"]:
    """The functions that best span both values and slopes. The values alone lack one where the cell resonates."""
    vectors = np.linalg.eigh(np.sum(moments @ moments.conj().mT, axis=1))[1][..., : -moments.shape[-1] - 1 : -1]
    return vectors * (np.arange(moments.shape[-1]) < counts[:, None, None])
