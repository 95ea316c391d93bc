"""Fluxes in a spectrum.

A flux is the field times its conjugate. On the real axis that is still analytic, with the field's poles and their
mirror images, so it is fitted as it is. But the tails of its peaks fall off faster than the field's, and a narrow peak
could hide between the solves. So the field at some points is fitted with it, to find the resonances.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.solution import Solution
from tvem_jax._support.checks import as_xy

if TYPE_CHECKING:
    import xarray

POWERS = ("flux",)
_IN_A_REGION, _IN_ALL = 4, 32  # points at which the field is fitted


class Fluxes(NamedTuple):
    names: list[str]
    unit: float  # about the power that the case's drive brings through a wavelength
    witnesses: Complex[ndarray, " points"]

    @classmethod
    def of(cls, names: list[str], problem: Problem, path: str) -> Fluxes:
        """`path` is that of the parameter. If it may move an interface or a source past them, there are no points."""
        model = model_of(problem)
        moves = path.startswith(("mesh.", "incident.position"))
        return cls(names, _unit(model), np.empty(0, complex) if moves or not names else _witnesses(model))

    def measure(self, solution: Solution) -> dict[str, Any]:
        """Beside the constant `unit`, the fit can tell that a flux is zero and holds only noise."""
        if not self.names:
            return {}
        values = {"flux": [solution.flux(name) / self.unit for name in self.names], "unit": 1}
        return values | ({"witnesses": solution(as_xy(self.witnesses))} if len(self.witnesses) else {})

    def derived(self, fitted: xarray.Dataset) -> dict[str, xarray.DataArray]:
        return {"flux": self.unit * fitted.flux.real} if self.names else {}


def _unit(model: Model) -> float:
    k = np.abs(model.k.values).max()
    amplitudes = [getattr(drive, "amplitude", 0) for drive in (model.incident, *(law.data for law in model.conditions))]
    amplitudes += [law.data / (1 if law.essential else k) for law in model.conditions if isinstance(law.data, complex)]
    return float((np.abs(amplitudes).max() or 1) ** 2 / np.abs(model.density.values).min())


def _witnesses(model: Model) -> Complex[ndarray, " points"]:
    """Spread over the regions, and clear of a source."""
    grid = model.mesh.grid
    chosen = [_some(cells, _IN_A_REGION) for cells in model.mesh.regions.values()]
    points = grid.inner_points[_some(np.unique(np.concatenate(chosen)), _IN_ALL)]
    if isinstance(model.incident, PointSource):
        return points[np.abs(points - complex(*model.incident.position)) > grid.radii.min() / 10]
    return points


def _some(entries: ndarray, count: int) -> ndarray:
    return entries[:: 1 + (len(entries) - 1) // count] if len(entries) else entries
