"""A boundary condition as the stages see it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax._support.tracing import untraced

from .fields import Field, PlaneWave, SmoothField, Source, along, checked_samples, gradients_of, in_medium, values_of

Data = complex | Field | Source | Callable[[Float[ndarray, "n 2"], Float[ndarray, "n 2"]], ArrayLike]


class Nodes(Protocol):
    """Points on the boundary, their outward normals, and the wave number beside them."""

    @property
    def points(self) -> Complex[ndarray, "panels nodes"]: ...
    @property
    def normals(self) -> Complex[ndarray, "panels nodes"]: ...
    @property
    def k(self) -> Complex[ndarray, " panels"]: ...


@dataclass(frozen=True)
class Law:
    """∂n u + (`constant` + `per_k`·k)·u = `data`; or u = `data`, if it is `essential`."""

    name: str
    data: Data = 0
    essential: bool = False
    constant: complex = 0
    per_k: complex = 0
    open: bool = False  # it holds for the scattered field
    radiating: bool = False  # it is exact, and couples all of its edges
    periodic: bool = False
    bloch: tuple[complex, complex] | None = None

    def coefficient(self, k: Complex[ndarray, " panels"]) -> Complex[ndarray, " panels"]:
        return self.constant + self.per_k * k

    @property
    def operator_key(self) -> Hashable:
        """Equal for laws that differ only in their data, or in their Bloch vector."""
        return self.name, self.constant, self.per_k

    @property
    def silent(self) -> bool:
        """Whether the data is the number zero."""
        return not callable(self.data) and self.data == 0

    @property
    def smooth(self) -> bool:
        """Whether the data is known to have no peak or jump."""
        is_number = not (callable(self.data) or isinstance(self.data, Source))
        return is_number or isinstance(self.data, SmoothField | PlaneWave)

    def samples(self, nodes: Nodes) -> Complex[ndarray, "panels nodes"]:
        """The data."""
        name = f"{self.name} data"
        if isinstance(self.data, Field | Source):
            return self.trace_of(in_medium(name, self.data, nodes.k), nodes)
        if not callable(self.data):
            return np.full(nodes.points.shape, self.data, complex)
        try:
            with untraced(f"A value in {name}"):
                result = self.data(as_xy(nodes.points.ravel()), as_xy(nodes.normals.ravel()))
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # raised inside the user's function
                raise
            raise InputError(f"{name} must take two arguments, points and normals: {error}.") from None
        return checked_samples(name, result, nodes.points)

    def trace(
        self, values: Complex[ndarray, "panels nodes"], slopes: Complex[ndarray, "panels nodes"], nodes: Nodes
    ) -> Complex[ndarray, "panels nodes"]:
        """The left-hand side, for a field with these values and outward derivatives."""
        return values if self.essential else slopes + self.coefficient(nodes.k)[:, None] * values

    def trace_of(self, field: Field, nodes: Nodes) -> Complex[ndarray, "panels nodes"]:
        values = values_of(field, nodes.points)
        if self.essential:
            return values
        return self.trace(values, along(gradients_of(field, nodes.points), nodes.normals), nodes)
