"""A sparse matrix as a sum of small dense blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Complex, Inexact, Int
from numpy import ndarray
from scipy.sparse import coo_array, csc_array

from tvem_jax._support.ragged import scatter_add


def times(matrices: Inexact[ndarray, "*n a b"], vectors: Complex[ndarray, "*n b m"]) -> Complex[ndarray, "*n a m"]:
    """`matrices @ vectors`, in real arithmetic if the matrices are real."""
    if np.iscomplexobj(matrices):
        return matrices @ vectors
    return (matrices @ np.ascontiguousarray(vectors).view(float)).view(complex)


@dataclass(frozen=True, eq=False)
class Block:
    """`matrices[kinds[i]]` couples the unknowns `dofs[i]`, where -1 pads, and belongs to cell `cells[i]`.

    Vectors have a spare last row, which stays zero: the padding reads from it.
    """

    cells: Int[ndarray, " n"]
    dofs: Int[ndarray, "n rows"]
    matrices: Inexact[ndarray, "kinds rows rows"]
    kinds: Int[ndarray, " n"]

    @property
    def arrays(self) -> tuple[ndarray, ...]:
        """Those that take most of its memory."""
        return (self.matrices,)

    def each(self, table: ndarray) -> ndarray:
        """One entry of a table of kinds for each member, without a copy where that can be avoided."""
        plain = len(table) == len(self.kinds) and (self.kinds == np.arange(len(table))).all()
        return table if plain or len(table) == 1 else table[self.kinds]

    def only(self, chosen: Bool[ndarray, " n"]) -> Self:
        return replace(self, cells=self.cells[chosen], dofs=self.dofs[chosen], kinds=self.kinds[chosen])

    def add_product(
        self, target: Complex[ndarray, "dofs+1 m"], local: Complex[ndarray, "n rows m"], transpose: bool = False
    ) -> None:
        matrices = self.each(self.matrices)
        scatter_add(target, self.dofs, times(matrices.mT if transpose else matrices, local))
        target[-1] = 0


class Modes(NamedTuple):
    """Sums of waves that nearly vanish on a cell's outline. The cell's last unknowns are their amplitudes."""

    coefficients: Inexact[ndarray, "kinds waves modes"]
    moments: Inexact[ndarray, "kinds moments modes"]


@dataclass(frozen=True, eq=False)
class CellBlock(Block):
    """Cell matrices, with the way back from the unknowns to wave coefficients."""

    projectors: Inexact[ndarray, "kinds waves rows"]
    divisors: Inexact[ndarray, "kinds waves waves"]
    modes: Modes | None = None
    triangular: bool = True  # whether the divisors are
    wave_moments: Inexact[ndarray, "kinds rows waves"] | None = None  # None if the projectors' rows are orthonormal

    @property
    def arrays(self) -> tuple[ndarray, ...]:
        return self.matrices, self.projectors, self.divisors

    def coefficients(self, local: Complex[ndarray, "n rows m"]) -> Complex[ndarray, "n waves m"]:
        # The divisor is ill-conditioned: its inverse must meet the vector, never the projector.
        result = _divide(self.each(self.divisors), times(self.each(self.projectors), local), self.triangular)
        if self.modes is not None:
            result += times(self.each(self.modes.coefficients), local[:, self.modes.moments.shape[1] :])
        return result

    def functionals(
        self, members: Int[ndarray, " m"], waves: Inexact[ndarray, "m waves"]
    ) -> Complex[ndarray, "m rows"]:
        """The rows that take some members' unknowns to the sums `waves`·coefficients."""
        kinds, columns = self.kinds[members], waves[..., None].astype(complex)
        result = times(self.projectors[kinds].mT, _divide(self.divisors[kinds].mT, columns, upper=False))
        if self.modes is not None:
            result[:, self.modes.moments.shape[1] :] += times(self.modes.coefficients[kinds].mT, columns)
        return result[..., 0]

    def misfit_functionals(self, local: Complex[ndarray, "n rows m"]) -> Complex[ndarray, "n rows m"]:
        """The functionals that pair the moments in `local` with what the waves leave of another field's moments."""
        projectors = self.each(self.projectors)
        if self.modes is None:
            return local - times(projectors.mT, times(projectors.conj(), local))
        moments, count = self.each(self.modes.moments), self.modes.moments.shape[1]
        rest = local[:, :count] - times(moments, local[:, count:])
        whole = np.concatenate([rest, -times(moments.mT, rest)], axis=1)
        return whole - times(projectors.mT, times(projectors[..., :count].conj(), rest))


def _divide(
    matrices: Inexact[ndarray, "#n a a"], vectors: Complex[ndarray, "n a m"], upper: bool
) -> Complex[ndarray, "n a m"]:
    """Solve, and perhaps overwrite `vectors`."""
    if len(matrices) == 1 < len(vectors):
        wide = _divide(
            matrices, np.ascontiguousarray(vectors.transpose(1, 0, 2)).reshape(1, vectors.shape[1], -1), upper
        )
        return wide.reshape(vectors.shape[1], len(vectors), -1).transpose(1, 0, 2)
    parts = vectors if np.iscomplexobj(matrices) else vectors.view(float)
    if len(matrices) < 8 or not upper:
        return np.linalg.solve(matrices, parts).view(complex)
    # Triangles: NumPy has no batched back substitution, but all cells can take each step together.
    for row in reversed(range(parts.shape[1])):
        parts[:, row, None] -= matrices[:, row, None, row + 1 :] @ parts[:, row + 1 :]
        parts[:, row] /= matrices[:, row, row, None]
    return vectors


def multiply(
    blocks: Sequence[Block], vectors: Complex[ndarray, "dofs+1 m"], transpose: bool = False
) -> Complex[ndarray, "dofs+1 m"]:
    result = np.zeros(vectors.shape, complex)
    for block in blocks:
        block.add_product(result, vectors[block.dofs], transpose)
    return result


def _places(order: Int[ndarray, " n"], n_dofs: int) -> Int[ndarray, " dofs+1"]:
    places = np.full(n_dofs + 1, -1, dtype=np.int32)
    places[order] = np.arange(len(order))
    return places


def to_dense(blocks: Sequence[Block], order: Int[ndarray, " n"], n_dofs: int) -> Complex[ndarray, "n n"]:
    """The blocks' sum among the unknowns `order`, stored by columns."""
    numbers, size = _places(order, n_dofs), len(order)
    table = np.zeros((size + 1) ** 2, complex)
    for block in blocks:
        places = numbers[block.dofs] % (size + 1)
        flat = places[:, None].astype(int) * (size + 1) + places[:, :, None]
        values = np.broadcast_to(block.each(block.matrices), flat.shape).ravel()
        np.add.at(table if np.iscomplexobj(values) else table.real, flat.ravel(), values)
    return table.reshape(size + 1, -1)[:-1, :-1].T


def full_columns(matrix: Complex[ndarray, "n n"]) -> csc_array:
    """In the sparse format with all of its entries, which is quicker than looking for zeros."""
    steps = np.arange(len(matrix) + 1, dtype=np.int32)
    return csc_array((matrix.T.ravel(), np.tile(steps[:-1], len(matrix)), len(matrix) * steps), shape=matrix.shape)


def to_sparse(blocks: Sequence[Block], order: Int[ndarray, " n"], n_dofs: int) -> csc_array:
    """The blocks' sum among the unknowns `order`."""
    numbers = _places(order, n_dofs)
    rows, columns, values = [], [], []
    for block in blocks:
        places = numbers[block.dofs]
        used = (places[:, :, None] >= 0) & (places[:, None] >= 0)
        rows.append(np.broadcast_to(places[:, :, None], used.shape)[used])
        columns.append(np.broadcast_to(places[:, None], used.shape)[used])
        values.append(np.broadcast_to(block.each(block.matrices), used.shape)[used])
    entries = np.concatenate(values, dtype=complex), (np.concatenate(rows), np.concatenate(columns))
    del rows, columns, values  # as large as the matrix
    return coo_array(entries, shape=(len(order),) * 2).tocsc()
