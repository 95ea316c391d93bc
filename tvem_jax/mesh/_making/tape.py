"""Record what `from_shapes` is given. For shapes that differ only by a hair, it then need not mesh again."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from tvem_jax.mesh._geometry.named import NamedGrid

from .traces import Trace, traces_of


class Traces(NamedTuple):
    frame: list[Trace]  # of the domain
    others: list[Trace]


class Tape:
    """The n-th mesh gets the cells of the n-th `known` one, and the traces of its own shapes."""

    def __init__(self, known: Sequence[NamedGrid] = ()) -> None:
        self.made: list[NamedGrid] = []
        self._known = known

    @contextmanager
    def running(self) -> Iterator[None]:
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    def mesh(self, draw: Callable[[], NamedGrid], domain: Any, regions: Any, holes: Any, screens: Any) -> NamedGrid:
        mesh = self._known[len(self.made)] if len(self.made) < len(self._known) else draw()
        others = [*_of_each(regions, closed=True), *_of_each(holes, closed=True), *_of_each(screens, closed=False)]
        self.made.append(mesh.traced(Traces(traces_of(domain), others)))
        return self.made[-1]


_running: ContextVar[Tape | None] = ContextVar("running tape", default=None)


def running_tape() -> Tape | None:
    return _running.get()


def _of_each(shapes: Mapping[str, Any] | None, *, closed: bool) -> list[Trace]:
    return [trace for own in (shapes or {}).values() for trace in traces_of(own, closed=closed)]
