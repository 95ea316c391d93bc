"""Solve at the parameters that a search asks for, by the machinery of sweeps, or look them up in a store."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from itertools import filterfalse, islice
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from tvem_jax._problem.problem import Problem
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.options import Options
from tvem_jax._studies.sweeps.grid import Axes, Point
from tvem_jax._studies.sweeps.releases import Values
from tvem_jax._studies.sweeps.results import DONE, Results, dimensions_of
from tvem_jax._studies.sweeps.resume import resumed
from tvem_jax._studies.sweeps.running import outcomes_of
from tvem_jax._studies.sweeps.store import Store
from tvem_jax._studies.sweeps.worker import Outcome, Worker, checked_arrays
from tvem_jax._support.errors import AccuracyWarning, InputError, warn

from .columns import Measured

PARAMETER, _AXIS = "parameter", "solve"
_CAPACITY = 4000  # part of the stored format. It leaves room for a resumed search that takes another course.
_ACROSS_CUTOFFS = (
    " Orders come and go at the cut-offs in this band. Ask for the same ones everywhere, as in "
    "u.orders(side).amplitude.reindex(order=[-1, 0, 1]), which gives NaN where one does not propagate."
)


class Slots(Axes):
    """One axis of numbered solves, whose parameters are chosen as the search goes on."""

    def __init__(self) -> None:
        super().__init__({_AXIS: range(_CAPACITY)})
        self.parameters: dict[int, float] = {}

    def point(self, number: int) -> Point:
        return Point(int(number), {PARAMETER: self.parameters[int(number)]}, None)


class SpectrumStore(Store):
    """It keeps each solve's parameter beside its values."""

    study, settings = "spectrum", "another band, another tol or other options"
    axes: Slots

    def load(self) -> Results:
        results = super().load()
        self.axes.parameters = {}
        if (done := np.flatnonzero(results.status == DONE).tolist()) and PARAMETER in results.values:
            self.axes.parameters = dict(zip(done, results.values.pop(PARAMETER)[done].tolist(), strict=True))
        return results

    def write(self, outcome: Outcome) -> None:
        if outcome.values is not None:
            parameter = np.array(self.axes.parameters[outcome.number])
            outcome = outcome._replace(values={**outcome.values, PARAMETER: parameter})
        super().write(outcome)


class Solves:
    def __init__(
        self,
        name: str,
        kind: type[Worker],
        build: Callable[[float], Problem],
        measure: Callable[[Solution], Any],
        options: Options,
        client: Any,
    ) -> None:
        """`name` is that of the parameter."""
        self.name, self.client, self.slots = name, client, Slots()
        self.worker = kind(partial(_built, build), partial(_measured, measure), options)
        self._known: dict[float, Outcome] = {}
        self._store: Store | None = None
        self._first = Results(Axes({_AXIS: [0]}))  # it settles the names and shapes

    def resume(self, store: Store) -> None:
        results = resumed(store, self.worker, self.slots, partial(outcomes_of, self.client, self.slots))
        self._store = store
        for number, parameter in self.slots.parameters.items():
            values = {name: own[number].copy() for name, own in results.values.items()}
            self._known[parameter] = self._checked(Outcome(number, values, results.messages.get(number, "")))

    def at(self, parameters: Float[ndarray, " n"], *, counter: Any, across_cutoffs: bool) -> Measured:
        missing = [parameter for parameter in parameters.tolist() if parameter not in self._known]
        counter.update(len(parameters) - len(missing))
        outcomes: Any = outcomes_of(self.client, self.slots, self.worker, self._numbered(missing)) if missing else ()
        for outcome in outcomes:
            outcome, parameter = self._checked(outcome), self.slots.parameters[outcome.number]
            if self._store is not None:
                self._store.write(outcome)
            if outcome.values is None:
                with closing(outcomes):
                    raise self._failure(parameter, outcome.message, across_cutoffs)
            self._known[parameter] = outcome
            counter.update()
        rows: list[Any] = [self._known[parameter].values for parameter in parameters.tolist()]
        return {name: np.array([row[name] for row in rows]) for name in self._first.values}

    def pass_on_warnings(self) -> None:
        if warned := [(parameter, own.message) for parameter, own in sorted(self._known.items()) if own.message]:
            warn(
                f"{len(warned)} of the spectrum's {len(self._known)} solves gave warnings. "
                f"At {self.name} = {warned[0][0]:.10g}: {warned[0][1]}",
                AccuracyWarning,
            )

    def _numbered(self, parameters: list[float]) -> Int[ndarray, " n"]:
        free = list(islice(filterfalse(self.slots.parameters.__contains__, range(_CAPACITY)), len(parameters)))
        if len(free) < len(parameters):
            raise InputError(f"store: all its {_CAPACITY} places are taken. Choose another path, or delete it.")
        self.slots.parameters |= zip(free, parameters, strict=True)
        return np.array(free)

    def _checked(self, outcome: Outcome) -> Outcome:
        """It fails if its names or shapes are not those of the first."""
        values: Values = outcome.values or {}
        for name, value in values.items():
            if name in (self.name, PARAMETER) or self.name in dimensions_of(self.slots, name, value.ndim)[1:]:
                raise InputError(f"measure: the name {name!r} is taken by the parameter; choose another.")
        return self._first.add(outcome._replace(number=0))._replace(number=outcome.number)

    def _failure(self, parameter: float, message: str, across_cutoffs: bool) -> InputError:
        of_orders = across_cutoffs and any(
            sign in message for sign in ("KeyError", "IndexError", "of shape", "before.")
        )
        return InputError(
            f"The spectrum needs every point, but {self.name} = {parameter:.10g} fails. "
            f"{message.removeprefix('InputError: ').rstrip('.')}.{_ACROSS_CUTOFFS if of_orders else ''}"
        )


def _built(build: Callable[[float], Problem], parameter: float) -> Problem:
    return build(parameter)


def _measured(measure: Callable[[Solution], Mapping[str, Any]], solution: Solution) -> Values:
    """Complex throughout, so that a 0 or a NaN may stand in for an amplitude."""
    values = checked_arrays(measure(solution))
    if infinite := [name for name, value in values.items() if np.isinf(value).any()]:
        raise InputError(f"measure: {infinite[0]!r} is infinite. Return NaN for what does not exist.")
    return {name: value.astype(complex) for name, value in values.items()}
