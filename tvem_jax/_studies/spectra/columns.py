"""The measured values as one table, and the sizes that their errors are relative to."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

Measured = Mapping[str, Inexact[ndarray, "n *shape"]]

_TYPICAL = 0.75  # the share of the band in which a name stays below its typical size


@dataclass(frozen=True, eq=False)
class Columns:
    shapes: dict[str, tuple[int, ...]]
    powers: Collection[str] = ()  # the names that are known to be quadratic in the field

    @cached_property
    def owners(self) -> Int[ndarray, " columns"]:
        """The place of each column's name."""
        return np.repeat(np.arange(len(self.shapes)), [math.prod(shape) for shape in self.shapes.values()])

    @cached_property
    def linear(self) -> Bool[ndarray, " columns"]:
        """Only these have just the field's poles. A power has their mirror images too."""
        return np.array([name not in self.powers for name in self.shapes], bool)[self.owners]

    def names_of(self, chosen: Bool[ndarray, " columns"]) -> list[str]:
        return [name for place, name in enumerate(self.shapes) if place in self.owners[chosen]]

    def table(self, values: Measured) -> Complex[ndarray, "n columns"]:
        return np.hstack([values[name].reshape(len(values[name]), -1) for name in self.shapes], dtype=complex)

    def named(self, table: Complex[ndarray, "n columns"]) -> dict[str, Complex[ndarray, "n *shape"]]:
        return {
            name: table[:, self.owners == place].reshape(len(table), *shape)
            for place, (name, shape) in enumerate(self.shapes.items())
        }

    def largest(self, table: Inexact[ndarray, "n columns"]) -> Float[ndarray, "n names"]:
        """NaN is passed over."""
        sizes, places = np.abs(table), range(len(self.shapes))
        return np.transpose([np.fmax.reduce(sizes[:, self.owners == place], axis=1, initial=0) for place in places])

    def typical(
        self, parameters: Float[ndarray, " n"], table: Complex[ndarray, "n columns"]
    ) -> Float[ndarray, " names"]:
        """Where a name is not zero. A quantile, since a sample may lie on a peak. The parameters must ascend."""
        widths = np.gradient(parameters)
        return np.array([
            np.quantile(own, _TYPICAL, weights=widths * (own > 0), method="inverted_cdf") if own.any() else 0.0
            for own in self.largest(table).T
        ])  # fmt: skip


@dataclass(frozen=True, eq=False)
class Gauge:
    """Errors are relative to each name's `scale`, or to its values where those are larger."""

    columns: Columns
    scales: Float[ndarray, " names"]

    @cached_property
    def units(self) -> Float[ndarray, " columns"]:
        return self.scales[self.columns.owners]

    def weights(self, scaled: Complex[ndarray, "n columns"]) -> Float[ndarray, "n columns"]:
        """On a peak the field is large, and so are the solves' errors, also in a name that does not share the peak."""
        sizes = self.columns.largest(scaled)
        growth = (sizes * self.scales).max(axis=1, keepdims=True) / self.scales.max()
        return 1 / np.maximum(sizes, growth.clip(1))[:, self.columns.owners]

    def misfits(
        self, guess: Complex[ndarray, "n columns"], scaled: Complex[ndarray, "n columns"]
    ) -> Float[ndarray, "n names"]:
        with np.errstate(invalid="ignore"):  # a fit is infinite on its poles
            return self.columns.largest(np.nan_to_num(np.abs(guess - scaled) * self.weights(scaled), nan=np.inf))
