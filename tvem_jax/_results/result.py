"""All that a solve leaves: what the stages pass around in place of the public `Solution`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._system.boundary.radiation import Outgoing
from tvem_jax.mesh._geometry.grid import Grid

from .beyond import Beyond
from .estimate import Estimate
from .expansion import Expansion
from .lattice import Lattice
from .outputs import Output, far_output, layered_far_output, rough_size, warn_if_rough

ABSORBING_CAVEAT = (
    "the estimate leaves out what Absorbing() reflects, which can be 10% of the scattered field or more: "
    "compare with a larger domain"
)
_NO_DIGIT = 0.3  # an estimate from which not even the first digit of the field can be trusted


@dataclass(frozen=True)
class Statistics:
    n_dofs: int
    residual: float
    timings: Mapping[str, float]
    absorbing: bool = False  # whether an `Absorbing` boundary ends the domain
    tol: float | None = None  # what refinement aimed for


@dataclass(eq=False)
class Result:
    expansion: Expansion
    outgoing: Outgoing | None
    statistics: Statistics
    estimator: Callable[[], Estimate]  # an estimate takes time, so it waits until it is asked for
    by_reference: bool = False
    beyond: Beyond | None = None
    lattice: Lattice | None = None

    @cached_property
    def estimate(self) -> Estimate:
        estimate = self.estimator()
        # Refinement toward a tolerance passes through poor solutions, and has its own warning for the last.
        if self.statistics.tol is None and not estimate.total < _NO_DIGIT:
            remedy = "Use cut='split'" if self.expansion.domain.pieces else "Raise the degree, or give tol instead"
            warn(
                f"The estimated error is {estimate.total:.1g} of the field, so no digit of this solution can be "
                f"trusted. {remedy}; u.plot('indicators') shows where the error arises.",
                AccuracyWarning,
            )
        return estimate

    @cached_property
    def size(self) -> float:
        """The field's root mean square."""
        return rough_size(self.expansion) if self.statistics.tol is None else self.estimate.size

    def vouch(self, what: str, output: Output | None) -> None:
        """Warn if a quantity is far less accurate than the field."""
        warn_if_rough(what, output, self.statistics.tol, lambda: self.estimate)

    def far_output(self, caller: str) -> Output | None:
        """It refuses the `caller` if there is no far field."""
        if self.outgoing is not None:
            return far_output(self.expansion, self.outgoing, self.size)
        if self.beyond is None:
            raise InputError(f"{caller} needs a Radiating() boundary, on a domain that is a Circle or a Rectangle.")
        self.beyond.require_half_spaces(caller)
        return layered_far_output(self.expansion, self.beyond, self.size)

    def far_field(self, angles: Float[ndarray, "*n"]) -> Complex[ndarray, "*n"]:
        self.vouch("The far field", self.far_output("far_field"))
        radiated = self.outgoing or self.beyond
        assert radiated is not None
        return radiated.far_field(angles)

    def located(
        self, points: Complex[ndarray, " n"], locate: Callable[[Grid, Complex[ndarray, " n"]], Int[ndarray, " n"]]
    ) -> tuple[Complex[ndarray, " n"], Int[ndarray, " n"], Complex[ndarray, " n"]]:
        """Points in other periods are moved into the mesh. Also their cells or -1, and the factors for the field."""
        grid = self.expansion.domain.grid
        cells = locate(grid, points)
        return (
            self.lattice.folded(grid, points, cells) if self.lattice else (points, cells, np.ones(len(points), complex))
        )
