"""A field as a sum of waves in each cell."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from .._assembly.incident import Incoming
from .._checks import as_xy
from .._problem.fields import Field
from .._spaces.domain import Domain
from .._spaces.waves import Waves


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

    def smooth(
        self, cells: Int[ndarray, " n"], points: Complex[ndarray, n * nodes], parts: int = 1
    ) -> Complex[ndarray, "parts n *nodes"]:
        """The waves alone: the total field, less a lifted source."""
        flat = self.evaluator(self.waves, self.coefficients, np.repeat(cells, points[0].size), points.ravel(), parts)
        return flat.reshape(parts, *points.shape)

    def total(
        self, cells: Int[ndarray, " n"], points: Complex[ndarray, n * nodes], parts: int = 1
    ) -> Complex[ndarray, "parts n *nodes"]:
        result = self.smooth(cells, points, parts)
        if self.incoming is not None and self.incoming.lifted is not None:
            lifted = self.incoming.lifted[cells]
            result[:, lifted] += parts_of(self.incoming.field, points[lifted], parts)
        return result

    def scattered(self, cells: Int[ndarray, " n"], points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
        result, incoming = self.smooth(cells, points)[0], self.incoming
        if incoming is not None and not incoming.enclosed:
            included = np.ones(len(cells), bool) if incoming.lifted is None else ~incoming.lifted[cells]
            result[included] -= parts_of(incoming.field, points[included], 1)[0]
        elif incoming is not None:
            return self.total(cells, points)[0]
        return result


def parts_of(field: Field, points: Complex[ndarray, "*shape"], parts: int) -> Complex[ndarray, parts * shape]:
    """A field in the layout of an `Evaluator`. It may be NaN: a user can ask for the value at a source."""
    result = np.empty((parts, points.size), complex)
    if points.size:
        result[0] = field.value(as_xy(points.ravel()))
        if parts > 1:
            result[1:] = np.transpose(field.gradient(as_xy(points.ravel())))
    return result.reshape(parts, *points.shape)


def slopes_of(parts: Complex[ndarray, 3 * shape], normals: Complex[ndarray, "*shape"]) -> Complex[ndarray, "*shape"]:
    return parts[1] * normals.real + parts[2] * normals.imag
