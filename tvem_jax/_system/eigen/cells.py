"""Cell matrices that are analytic in s. Their unknowns are the moments u and the wave coefficients c.

With r = u - D(s)·c, the flux is N(s)·c + σ·r, and c obeys Wᴴ·r = 0. Unlike the projector of the stable formulation,
the tests W and the penalty σ are the same throughout a window.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import offsets_of, padded_ranges
from tvem_jax._system.blocks import Block, times

from .pencil import Varying
from .tables import Table
from .window import Window

PENALTY = 4.0  # σ over the waves' largest ratio of slope to size
_REGULARISATION = 1e-13  # sums of waves that cancel by more than this are left out


@dataclass(frozen=True, eq=False)
class Cells:
    """The unknowns c are those of sums of waves whose values and slopes are orthonormal at the window's centre."""

    constant: Block  # with the columns of c left zero
    series: Inexact[ndarray, "kinds rows+sums terms sums"]  # those columns
    values: Inexact[ndarray, "kinds rows terms sums"]  # D
    sums: Inexact[ndarray, "kinds waves sums"]
    roughness: float  # the last term of the series over the first, before any waves were summed

    @cached_property
    def _rows(self) -> int:
        return self.values.shape[1]

    @property
    def varying(self) -> Varying:
        return Varying(self.constant, self._rows, self.series)

    def sizes(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Float[ndarray, "n m"]:
        """About ∮ |u|² + |∂n u / s|² around each cell."""
        return np.sum(np.abs(vectors[self.constant.dofs[:, self._rows :]]) ** 2, axis=1)

    def misfits(
        self, vectors: Complex[ndarray, "dofs+1 m"], polynomials: Inexact[ndarray, "m terms"]
    ) -> Float[ndarray, "n m"]:
        """|r|², for vectors that each have their own s."""
        moments, coefficients = np.split(vectors[self.constant.dofs], [self._rows], axis=1)
        copies = (polynomials.T[:, None] * coefficients[:, None]).reshape(len(moments), -1, len(polynomials))
        values = self.constant.each(self.values.reshape(*self.values.shape[:2], -1))
        return np.sum(np.abs(moments - times(values, copies)) ** 2, axis=1)

    def coefficients(self, vectors: Complex[ndarray, "dofs+1 m"]) -> Complex[ndarray, "n waves m"]:
        return times(self.constant.each(self.sums), vectors[self.constant.dofs[:, self._rows :]])


def cells_of(space: Space, table: Table, window: Window, first_free: int) -> Cells:
    """The unknowns c are numbered from `first_free`."""
    stiffness, density = space.waves.stiffness[table.models], space.domain.density[table.models]
    series = np.tensordot(window.analysis, table.moments, 1)
    series[:, :, 1] /= stiffness[:, None, None]
    used = np.zeros((len(table.models), series.shape[3]), bool)
    used[table.kinds] = table.dofs >= 0
    middle = np.tensordot(window.polynomials(window.centre)[0], series, 1)
    sizes = np.linalg.norm(middle.reshape(len(used), -1, middle.shape[-1]), axis=1).clip(1e-300)
    sums, counts = _orthonormal_sums(middle / sizes[:, None, None], used.sum(axis=1))
    sums /= np.where(sizes > 1e-300, sizes, np.inf)[..., None]
    roughness = float(np.max(np.abs(series[-1]).max(axis=(1, 2)) / sizes) * window.growth[-1])

    values, slopes = (series @ sums[:, None]).transpose(2, 1, 3, 0, 4)
    tests = _tests(middle @ sums[:, None], counts).conj().mT
    scales = (PENALTY * stiffness / density)[:, None, None]
    tested = (tests @ values.reshape(*values.shape[:2], -1)).reshape(*tests.shape[:2], *values.shape[2:])
    columns = np.concatenate([slopes / PENALTY - values, -tested], axis=1) * scales[..., None]
    matrices = np.zeros((len(used), *[columns.shape[1]] * 2), columns.dtype)
    matrices[..., : used.shape[1]] = scales * np.concatenate([used[:, None] * np.eye(used.shape[1]), tests], axis=1)

    own = padded_ranges(first_free + offsets_of(counts[table.kinds])[:-1], counts[table.kinds], sums.shape[2])
    constant = Block(table.cells, np.hstack([table.dofs, own]), matrices, table.kinds)
    return Cells(constant, np.ascontiguousarray(columns), np.ascontiguousarray(values), sums, roughness)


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
