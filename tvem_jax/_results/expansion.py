"""A field as a sum of waves in each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, PointSource
from tvem_jax._spaces.domain import Domain, Shown
from tvem_jax._spaces.waves import Waves
from tvem_jax._support.checks import as_xy
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.incident.poles import Pole


class Evaluator(Protocol):
    def __call__(
        self,
        waves: Waves,
        coefficients: Complex[ndarray, "cells waves"],
        cells: Int[ndarray, " n"],
        points: Complex[ndarray, " n"],
        parts: int,
    ) -> Complex[ndarray, "parts n"]:
        """The sums at points in the given cells: the value, and with three parts its x and y derivatives."""


@dataclass(frozen=True, eq=False)
class Expansion:
    domain: Domain
    waves: Waves
    coefficients: Complex[ndarray, "cells waves"]
    incoming: Incoming | None
    evaluator: Evaluator
    # α on the edges where the total field has ∂n u + α·u = 0, and 0 where u = 0. NaN on all other edges.
    walls: Complex[ndarray, " edges"]
    shown: Shown

    def smooth(
        self, cells: Int[ndarray, " n"], points: Complex[ndarray, "n *nodes"], parts: int = 1
    ) -> Complex[ndarray, "parts n *nodes"]:
        """The waves alone: the total field, less the lifted poles."""
        waves = self.waves
        if (plain := (waves.lit & waves.plain)[cells]).all():
            flat = self.evaluator(waves, self.coefficients, np.repeat(cells, points[0].size), points.ravel(), parts)
            return flat.reshape(parts, *points.shape)
        result = np.zeros((parts, *points.shape), complex)
        if plain.any():
            result[:, plain] = self.smooth(cells[plain], points[plain], parts)
        if waves.compounds and (joined := ~waves.plain[cells]).any():
            flat = waves.compounds.sums(
                self.coefficients, np.repeat(cells[joined], points[0].size), points[joined].ravel()
            )
            result[:, joined] = flat[:parts].reshape(parts, -1, *points.shape[1:])
        return result

    @property
    def poles(self) -> tuple[Pole, ...]:
        return self.incoming.lifted if self.incoming is not None else ()

    def total(
        self, cells: Int[ndarray, " n"], points: Complex[ndarray, "n *nodes"], parts: int = 1
    ) -> Complex[ndarray, "parts n *nodes"]:
        result = self.smooth(cells, points, parts)
        if self.incoming is not None and self.poles and isinstance(source := self.incoming.source, PointSource):
            result += poles_at(self.poles, cells, points, parts)
            result[:, points == complex(*source.position)] = np.nan  # a source on a wall has its pole a hair away
        return result

    def scattered(self, cells: Int[ndarray, " n"], points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
        incoming = self.incoming
        if incoming is None or incoming.enclosed:
            return self.total(cells, points)[0]
        poles, subtracted = list(self.poles), np.ones(len(cells), bool)
        if (
            poles
            and isinstance(source := incoming.source, PointSource)
            and poles[0].position == complex(*source.position)
        ):
            subtracted = ~poles.pop(0).cells[
                cells
            ]  # left out on both sides, so that the source's own point has a value
        result = (self.smooth(cells, points) + poles_at(poles, cells, points, 1))[0]
        result[subtracted] -= parts_of(incoming.field, points[subtracted], 1)[0]
        return result


def poles_at(
    poles: Sequence[Pole], cells: Int[ndarray, " n"], points: Complex[ndarray, "n *nodes"], parts: int
) -> Complex[ndarray, "parts n *nodes"]:
    result = np.zeros((parts, *points.shape), complex)
    for pole in poles:
        held = pole.cells[cells]
        result[:, held] += pole.parts(points[held] - pole.position, parts)
    return result


def parts_of(field: Field, points: Complex[ndarray, "*shape"], parts: int) -> Complex[ndarray, "parts *shape"]:
    """A field in the layout of an `Evaluator`. It may be NaN: a user can ask for the value at a source."""
    result = np.empty((parts, points.size), complex)
    if points.size:
        result[0] = field.value(as_xy(points.ravel()))
        if parts > 1:
            result[1:] = np.transpose(field.gradient(as_xy(points.ravel())))
    return result.reshape(parts, *points.shape)


def slopes_of(parts: Complex[ndarray, "3 *shape"], normals: Complex[ndarray, "*shape"]) -> Complex[ndarray, "*shape"]:
    return parts[1] * normals.real + parts[2] * normals.imag
