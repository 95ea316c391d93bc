"""One operator for many right-hand sides, at a fixed degree or to a tolerance."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile

from tvem_jax._kernels.batching.runner import find_device
from tvem_jax._problem.model import Model
from tvem_jax._results.result import Result
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_of
from tvem_jax._support.progress import Status

from .operator import Operator, new_stopwatch, operator_of
from .tolerance.adaptive import adapt, is_accurate
from .tolerance.memory import Memory


class Factored:
    def __init__(
        self, model: Model, options: Options, operator: Operator | None = None, memory: Memory | None = None
    ) -> None:
        self.model, self.options = model, options
        self._first: Result | None = None
        if operator is None and options.degree is None:
            operator, (self._first,) = adapt([model], options, memory)
        self.operator = operator or _fixed_operator(model, options)

    def solve(self, models: Sequence[Model]) -> list[Result]:
        """They must share `model`'s operator key. With a tolerance, one that falls short gets its own operator."""
        results = [self._first] if self._first and models and models[0] is self.model else []
        while len(results) < len(models):
            rest = models[len(results) :]
            results += self._at_degree(rest) if self.options.degree is not None else self._to_tolerance(rest)
        return results

    def _served(self, models: Sequence[Model]) -> list[Model]:
        """The first few, up to one whose source or data calls for other compounds, or that has another Bloch vector."""
        space, exactly = self.operator.system.space, self.options.degree is not None
        self.operator = self.operator.turned(models[0])
        sides = self.operator.system.boundary.sides
        return list(takewhile(lambda model: space.serves(model, exactly=exactly) and sides.serves(model), models))

    def _at_degree(self, models: Sequence[Model]) -> list[Result]:
        if not (served := self._served(models)):
            self.operator, served = _fixed_operator(models[0], self.options), [models[0]]
        return self.operator.solve(served)

    def _to_tolerance(self, models: Sequence[Model]) -> list[Result]:
        solved = self.operator.solve(served) if (served := self._served(models)) else []
        results = list(takewhile(lambda result: is_accurate(result, self.options), solved))
        if len(results) < len(served) or not served:
            self.operator, own = adapt([models[len(results)]], self.options)
            results += own
        return results


def _fixed_operator(model: Model, options: Options) -> Operator:
    watch = new_stopwatch()
    find_device(options.device)
    space = space_of(model, options)
    degree = space.shown.degree
    with Status(f"tvem: solving on {len(degree):,} cells, at degrees up to {degree.max()}"):
        return operator_of(model, space, options, watch)
