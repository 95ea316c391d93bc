"""Run a sweep's points on dask.distributed. Only the calling process writes results."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from .. import _checks
from .._errors import InputError
from .grid import Axes, Point
from .worker import Outcome, Worker

_LARGEST_TASK = 256  # points. One factorisation is little beside so many, and a lost task is not much.
_SMALL_TASK = 8  # points with operators of their own


def distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A Dask cluster needs dask.distributed: pip install 'dask[distributed]'") from None
    return distributed


def check_client(client: Any) -> None:
    if not isinstance(client, distributed().Client):
        raise InputError(f"client must be a dask.distributed.Client, got {_checks.show(client)}.")


def cluster_outcomes(
    client: Any, worker: Worker, axes: Axes, numbers: Int[ndarray, " n"], groups: Int[ndarray, " n"]
) -> Iterator[Outcome]:
    """As they finish. Dask itself runs a dead worker's tasks again."""
    threads = max(1, sum(client.nthreads().values()))
    tasks = _tasks(numbers, groups, min(_SMALL_TASK, -(-len(numbers) // (4 * threads))))
    running: dict[Any, ndarray] = {}
    completed = distributed().as_completed()

    def submit(count: int) -> None:
        for task in islice(tasks, max(0, count)):
            points = [axes.point(number) for number in task]
            future = client.submit(_run, worker.build, worker.measure, worker.options, points, pure=False)
            running[future] = task
            completed.add(future)

    try:
        submit(4 * threads)
        for future in completed:
            task = running.pop(future)
            try:
                outcomes = future.result()
            except distributed().KilledWorker as error:
                outcomes = [Outcome(int(number), None, f"KilledWorker: {error}") for number in task]
            # A cluster may grow while the sweep runs.
            submit(4 * max(1, sum(client.nthreads().values())) - len(running))
            yield from outcomes
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _tasks(numbers: Int[ndarray, " n"], groups: Int[ndarray, " n"], least: int) -> Iterator[Int[ndarray, " task"]]:
    start = 0
    for stop in [*(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(numbers)]:
        if stop - start >= least or stop == len(numbers):
            yield from np.array_split(numbers[start:stop], -(-(stop - start) // _LARGEST_TASK))
            start = stop


def _run(build: Any, measure: Any, options: Any, points: list[Point]) -> list[Outcome]:
    return list(Worker(build, measure, options).outcomes(points))
