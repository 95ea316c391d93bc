"""What the later stages need to know of compounds, whatever these hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, cast

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.threads import serial_blas
from tvem_jax.mesh._geometry.grid import Grid


class Family(Protocol):
    """Compounds whose waves are worked out together. Their cells are its *members*."""

    fitted: ClassVar[bool]  # whether the waves meet the conditions inside only approximately
    separable: ClassVar[bool]  # whether the outline is a circle, so that the waves hold its own modes exactly

    @property
    def cells(self) -> Int[ndarray, " members"]: ...
    @property
    def owners(self) -> Int[ndarray, " members"]: ...
    @property
    def leaders(self) -> Int[ndarray, " compounds"]:
        """The cell that stands for each compound in the matrix, and has its coefficients."""

    @property
    def centres(self) -> Complex[ndarray, " compounds"]: ...
    @property
    def counts(self) -> Int[ndarray, " compounds"]:
        """Of waves."""

    @property
    def traits(self) -> Float[ndarray, "compounds traits"]:
        """Equal rows for compounds that hold the same waves about their centres."""

    def on_outline(
        self, members: Int[ndarray, " n"], offsets: Complex[ndarray, "n nodes"], normals: Complex[ndarray, "n nodes"]
    ) -> Inexact[ndarray, "2 n nodes waves"]:
        """The waves and their normal derivatives, at points that are measured from the centres."""

    def sums(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        offsets: Complex[ndarray, " n"],
    ) -> Complex[ndarray, "3 n"]:
        """The field and its derivatives in x and y."""

    def shifted(
        self,
        k: Inexact[ndarray, " cells"],
        density: Inexact[ndarray, " cells"],
        coefficients: Complex[ndarray, "compounds waves"],
    ) -> tuple[Family, Complex[ndarray, "compounds more"]]:
        """In slightly different media; and the coefficients there of a field that is only slightly different."""


class ExactFamily(Family, Protocol):
    """One that is not `fitted`. Times their `divisors`, its waves are entire functions of a factor in all k."""

    def scaled(self, factor: complex) -> ExactFamily: ...
    @property
    def divisors(self) -> Float[ndarray, "compounds waves"]: ...


@dataclass(frozen=True, eq=False)
class Compounds:
    grid: Grid
    families: tuple[Family, ...]
    held: Bool[ndarray, " edges"]  # those inside a compound, and the walls whose condition its waves meet

    @cached_property
    def _membership(self) -> Int[ndarray, "3 cells"]:
        table = np.tile(np.arange(self.grid.n_cells), (3, 1))
        table[0] = -1
        for index, family in enumerate(self.families):
            table[0, family.cells] = index
            table[1:, family.cells] = np.arange(len(family.cells)), family.leaders[family.owners]
        return table

    @cached_property
    def member(self) -> Bool[ndarray, " cells"]:
        return self._membership[0] >= 0

    @property
    def leaders(self) -> Int[ndarray, " cells"]:
        """A plain cell leads itself."""
        return self._membership[2]

    @cached_property
    def girths(self) -> Float[ndarray, " cells"]:
        """The length of the edges with unknowns, around each cell or around its compound."""
        return self.totals(self.grid.over_sides(np.add, (self.grid.lengths * ~self.held)[self.grid.side_edge]))

    @cached_property
    def buried(self) -> Bool[ndarray, " cells"]:
        """The members that do not reach their compound's outline."""
        return self.grid.over_sides(np.logical_and, self.held[self.grid.side_edge])

    @cached_property
    def fitted(self) -> Bool[ndarray, " cells"]:
        """The members whose waves meet the conditions in their compound only as well as their degree calls for."""
        return np.array([*(family.fitted for family in self.families), False])[self._membership[0]]

    @cached_property
    def separable(self) -> Bool[ndarray, " cells"]:
        return np.array([*(family.separable for family in self.families), False])[self._membership[0]]

    @property
    def exact_families(self) -> tuple[ExactFamily, ...]:
        assert not self.fitted.any()
        return cast(tuple[ExactFamily, ...], self.families)

    def totals(self, values: Float[ndarray, " cells"]) -> Float[ndarray, " cells"]:
        """For each cell, the sum over its compound."""
        return np.bincount(self.leaders, values, len(values))[self.leaders]

    def evened(self, values: Float[ndarray, " cells"]) -> Float[ndarray, " cells"]:
        """With each compound's sum shared out among the members on its outline."""
        return self.totals(values) * ~self.buried / self.totals(1.0 - self.buried)

    def by_family(self, cells: Int[ndarray, " n"]) -> Iterator[tuple[Family, Int[ndarray, " m"], Int[ndarray, " m"]]]:
        """The families that have some of `cells`, with the places in `cells` and the members that these are."""
        families, places, _ = self._membership[:, cells]
        for index in np.unique(families[families >= 0]).tolist():
            chosen = np.flatnonzero(families == index)
            yield self.families[index], chosen, places[chosen]

    def values(
        self, cells: Int[ndarray, " n"], points: Complex[ndarray, " n"], width: int
    ) -> Complex[ndarray, "n width"]:
        """Each wave by itself, at points in members."""
        result = np.zeros((len(points), width), complex)
        for family, chosen, members in self.by_family(cells):
            offsets, count = points[chosen] - family.centres[family.owners[members]], family.counts.max()
            for wave, unit in enumerate(np.eye(count, dtype=complex)):
                result[chosen, wave] = family.sums(np.outer(family.counts > wave, unit), members, offsets)[0]
        return result

    @serial_blas()
    def sums(
        self, coefficients: Complex[ndarray, "cells waves"], cells: Int[ndarray, " n"], points: Complex[ndarray, " n"]
    ) -> Complex[ndarray, "3 n"]:
        """The field and its derivatives at points in members."""
        result = np.zeros((3, len(points)), complex)
        for family, chosen, members in self.by_family(cells):
            offsets = points[chosen] - family.centres[family.owners[members]]
            result[:, chosen] = family.sums(coefficients[family.leaders, : family.counts.max()], members, offsets)
        return result


def cartesian(
    polar: Inexact[ndarray, "3 n"], radii: Float[ndarray, " n"], directions: Complex[ndarray, " n"]
) -> Complex[ndarray, "3 n"]:
    """From u, r·∂u/∂r and ∂u/∂θ to u, ∂u/∂x and ∂u/∂y."""
    values, outward, around = polar
    cos, sin = directions.real / radii, directions.imag / radii
    return np.stack([values, cos * outward - sin * around, sin * outward + cos * around])
