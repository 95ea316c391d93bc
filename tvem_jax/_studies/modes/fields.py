"""From eigenvectors to results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._results.collect import Solved, results_of
from tvem_jax._results.evaluate import KernelEvaluator
from tvem_jax._results.integrals import cell_orders
from tvem_jax._results.result import Result
from tvem_jax._spaces.edges import EdgeSpace
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.scaled import scaled
from tvem_jax._spaces.space import Space
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.eigen.tables import divisors_of
from tvem_jax._system.linear.duals import Duals
from tvem_jax._system.system import Loads, System
from tvem_jax.mesh._geometry.quadrature import cell_rules, fans_of

_NEARLY_ZERO = 1e-9  # the factor at which a constant field is made, since no wave may have k = 0


@dataclass(frozen=True, eq=False)
class Basis:
    """What the modes of one tile share. The model and the space are those for the factor `unit`."""

    model: Model
    space: Space
    edges: EdgeSpace
    first_free: int  # after the cells' unknowns
    unit: float
    options: Options
    finer: Callable[[], list[Mode]] | None  # finds them again, if their fields are too rough to show


class Mode(NamedTuple):
    value: complex
    estimate: float
    basis: Basis
    coefficients: Complex[ndarray, "cells waves"]
    unknowns: Complex[ndarray, " dofs+1"]
    copies: tuple[Mode, ...] = ()  # at s = 0: all roots there, whose fields span the constants

    @property
    def error(self) -> float:
        return self.estimate * abs(self.value)


def results_of_tile(modes: Sequence[Mode], real: bool) -> list[Callable[[], Result]]:
    """For modes with one `Basis`, what makes each one's result."""
    from scipy.optimize import linear_sum_assignment

    shown, waving = list(modes), [index for index, mode in enumerate(modes) if mode.value]
    if waving and (finer := modes[0].basis.finer) and len(others := finer()) >= len(waving):
        gaps = np.abs(np.subtract.outer([modes[index].value for index in waving], [other.value for other in others]))
        for index, match in zip(waving, linear_sum_assignment(gaps**2)[1], strict=True):
            shown[index] = others[match]
    makers: dict[int, Callable[[], Result]] = {}
    for places in _repeats(shown):
        group = _Group([shown[place] for place in places], real)
        makers |= {place: partial(group.result, copy) for copy, place in enumerate(places)}
    return [makers[place] for place in range(len(modes))]


@dataclass(eq=False)
class _Group:
    modes: list[Mode]
    real: bool

    @cached_property
    def _results(self) -> list[Result]:
        return _results_for(self.modes, self.real)

    def result(self, copy: int) -> Result:
        return self._results[copy]


def _repeats(modes: Sequence[Mode]) -> list[list[int]]:
    """The places of the modes whose values are equal, as far as their errors let one tell."""
    groups: list[list[int]] = []
    for index, mode in enumerate(modes):
        alike = (
            group
            for group in groups
            if (first := modes[group[0]]).basis is mode.basis
            and abs(first.value - mode.value) <= first.error + mode.error
        )
        if group := next(alike, None):
            group.append(index)
        else:
            groups.append([index])
    return groups


def _results_for(group: Sequence[Mode], real: bool) -> list[Result]:
    """For the copies of one value: orthogonal fields whose root mean square is 1."""
    basis, vectors = group[0].basis, group[0].copies or group
    factor = np.mean([mode.value for mode in group]).item() / basis.unit or _NEARLY_ZERO
    factor = factor.real if real or not factor.imag else factor
    space, model = scaled(basis.space, factor), basis.model.scaled(factor)
    coefficients = np.array([mode.coefficients for mode in vectors])
    coefficients *= divisors_of(space)[:, : coefficients.shape[2]]
    unknowns = np.column_stack([mode.unknowns for mode in vectors])
    with serial_blas():
        system = System(model, space, basis.edges, [], basis.first_free)  # only its boundary terms are needed
        evaluator = KernelEvaluator(basis.options.device)

        def mixed(mixing: Complex[ndarray, "vectors m"]) -> list[Result]:
            count = mixing.shape[1]
            loads, duals = Loads(unknowns[:, :0], [None] * count, [None] * count), Duals(1.0, [], space.grid.n_cells)
            fields = unknowns @ mixing, np.tensordot(mixing.T, coefficients, 1)
            solved = Solved(loads, *fields, np.zeros(count), duals, basis.options.goal)
            return results_of(system, [model] * count, solved, evaluator, {})

        return mixed(_orthonormal(mixed(np.eye(len(vectors), dtype=complex)), len(group), real))


def _orthonormal(results: list[Result], count: int, real: bool) -> Complex[ndarray, "results count"]:
    """The sums that are. Each is real where it is largest, or everywhere if it can be."""
    expansion = results[0].expansion
    grid, samples, weights = expansion.domain.grid, [], []
    for rule in cell_rules(fans_of(grid), cell_orders(expansion) - 4):
        samples.append([result.expansion.total(rule.cells, rule.points)[0].ravel() for result in results])
        weights.append(rule.weights.ravel() / grid.areas.sum())
    values, weight = np.hstack(samples).T, np.concatenate(weights)[:, None]
    sizes, mixing = np.linalg.eigh(values.conj().T @ (weight * values))
    mixing = mixing[:, -count:] / np.sqrt(sizes[-count:])
    if real:
        # The real and imaginary parts span the same fields, and the projections of their principal ones are real.
        parts = np.hstack([(fields := values @ mixing).real, fields.imag])
        principal = parts @ np.linalg.eigh(parts.T @ (weight * parts))[1][:, -count:]
        mixing = mixing @ (fields.conj().T @ (weight * principal))
    fields = values @ mixing
    return mixing * np.sign(fields[np.abs(fields).argmax(axis=0), np.arange(count)]).conj()
