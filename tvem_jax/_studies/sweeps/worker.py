"""Solve a stream of points without doing any work twice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_of
from tvem_jax._studies.factored import Factored
from tvem_jax._studies.operator import Operator, is_full, new_stopwatch, operators_of
from tvem_jax._studies.tolerance.memory import Memory
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, collecting_warnings
from tvem_jax._support.tracing import is_from_tracer, untraced
from tvem_jax.mesh._geometry.named import NamedGrid

from .grid import Point

_BLOCK = 128  # right-hand sides solved at once, on up to
_BLOCK_CELLS = 512  # this many cells; on more, fewer


class Outcome(NamedTuple):
    number: int
    values: dict[str, ndarray] | None  # None if the point failed
    message: str  # why it failed, or its warnings


class Built(NamedTuple):
    point: Point
    model: Model
    key: tuple[bytes, int | None]
    notes: list[str]


Run = list[Built]  # points that share a factorisation


@dataclass
class Worker:
    build: Callable[..., Problem]
    measure: Callable[[Solution], Mapping[str, Any]]
    options: Options
    prepared: dict[int, Built | Outcome] = field(default_factory=dict)  # built ahead, to plan the order
    _memory: Memory = field(default_factory=Memory)
    _mesh: NamedGrid | None = None
    _held: tuple[tuple[bytes, int | None], Factored, list[str]] | None = None

    def outcomes(self, points: Iterable[Point]) -> Iterator[Outcome]:
        runs: list[Run] = []
        waiting, patience = 0, 1  # blocks start small, so that first results and errors come at once
        for point in points:
            built = self.prepared.pop(point.number, None) or self.built(point)
            if isinstance(built, Outcome):
                yield built
                continue
            cells = built.model.mesh.n_cells
            if runs and runs[-1][0].key != built.key and is_full([run[0].model for run in runs]):
                yield from self._finish(runs)
                runs, waiting = [], 0
            if not runs or runs[-1][0].key != built.key:
                runs.append([])
            runs[-1].append(built)
            waiting += 1
            if waiting >= min(patience, _BLOCK, _BLOCK * _BLOCK_CELLS // cells):
                yield from self._finish(runs)
                runs, waiting, patience = [], 0, min(4 * patience, _BLOCK)
        yield from self._finish(runs)

    def built(self, point: Point) -> Built | Outcome:
        try:
            with collecting_warnings() as notes:
                model = model_of(self.build(**point.arguments), "What build returns")
            # An equal mesh that was seen before brings its topology, ordering and search trees along.
            if self._mesh is None or self._mesh.fingerprint != model.mesh.fingerprint:
                self._mesh = model.mesh
            return Built(point, replace(model, mesh=self._mesh), (model.operator_key, point.degree), notes)
        except Exception as error:
            return failure(point, error)

    def _options(self, run: Run) -> Options:
        degree = run[0].point.degree
        return self.options if degree is None else replace(self.options, degree=degree)

    def _finish(self, runs: list[Run]) -> Iterator[Outcome]:
        operators = self._batched([run for run in runs if not self._held or self._held[0] != run[0].key])
        for run in runs:
            yield from self._solved(run, operators.pop(run[0].key, None))

    def _batched(self, runs: list[Run]) -> dict[tuple[bytes, int | None], Operator]:
        """The operators of several small problems. If anything is amiss none, and each is tried by itself."""
        if len(runs) < 2 or self._options(runs[0]).degree is None:
            return {}
        models = [run[0].model for run in runs]
        try:
            with collecting_warnings() as notes:
                watch = new_stopwatch()
                spaces = [space_of(run[0].model, self._options(run)) for run in runs]
                blocks = [[built.model for built in run] for run in runs]
                operators = [] if notes else operators_of(models, spaces, self.options, watch, blocks)
        except Exception:
            return {}
        return {} if notes else {run[0].key: operator for run, operator in zip(runs, operators, strict=True)}

    def _solved(self, run: Run, operator: Operator | None) -> Iterator[Outcome]:
        try:
            if self._held is None or self._held[0] != run[0].key:
                self._held = None  # frees the old factors before the new ones are made
                with collecting_warnings() as notes:
                    self._held = (run[0].key, Factored(run[0].model, self._options(run), operator, self._memory), notes)
        except Exception as error:
            if self._options(run).degree is None and len(run) > 1:  # refinement saw the first point's data
                yield failure(run[0].point, error)
                yield from self._solved(run[1:], None)
            else:
                yield from (failure(built.point, error) for built in run)
            return
        _, factored, shared_notes = self._held
        try:
            with collecting_warnings() as notes:
                results = factored.solve([built.model for built in run])
        except Exception as error:
            if len(run) == 1:
                yield failure(run[0].point, error)
            else:  # one point's data must not fail the block
                yield from (outcome for built in run for outcome in self._solved([built], None))
            return
        for built, result in zip(run, results, strict=True):
            yield self._measured(built, Solution(result), shared_notes + notes)

    def _measured(self, built: Built, solution: Solution, notes: list[str]) -> Outcome:
        try:
            with collecting_warnings() as own:
                values = checked_arrays(self.measure(solution))
        except Exception as error:
            return failure(built.point, error)
        return Outcome(built.point.number, values, " ".join(dict.fromkeys(built.notes + notes + own)))


def failure(point: Point, error: BaseException) -> Outcome:
    if is_from_tracer(error):  # JAX would take the NaN of a failed point for a constant, with the derivative 0
        with untraced("A value in build or measure"):
            raise error
    return Outcome(point.number, None, f"{type(error).__name__}: {error}")


def checked_arrays(result: Any) -> dict[str, ndarray]:
    if not isinstance(result, Mapping):
        raise InputError(f"measure must return a dict of numbers or arrays, got {checks.show(result)}.")
    arrays = {name: np.asarray(value) for name, value in result.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise InputError(
                f"measure: {name!r} must be a number or an array of them, got {checks.show(result[name])}."
            )
    # Copies, so that no view keeps a block of solutions alive; and floats, so that NaN can mark a failure.
    return {name: array.astype(complex if array.dtype.kind == "c" else float) for name, array in arrays.items()}
