"""Run a sweep's points on dask.distributed. Only the calling process writes results."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import jax
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._kernels.batching.runner import device_name
from tvem_jax._spaces.options import Options
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from .grid import Axes, Point
from .watchdog import watching
from .worker import Outcome, Worker

_LARGEST_TASK = 256  # points. One factorisation is little beside so many, and a lost task is not much.
_SMALL_TASK = 8  # points with operators of their own
_MAX_DEADLY = 2  # points of a task that kill workers one after the other, before its other points are given up

Task = Int[ndarray, " points"]


def distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A Dask cluster needs dask.distributed: pip install 'dask[distributed]'") from None
    return distributed


def check_client(client: Any) -> None:
    if not isinstance(client, distributed().Client):
        raise InputError(f"client must be a dask.distributed.Client, got {checks.show(client)}.")


def cluster_outcomes(
    client: Any, worker: Worker, axes: Axes, numbers: Int[ndarray, " n"], groups: Int[ndarray, " n"]
) -> Iterator[Outcome]:
    """As they finish."""
    tasks = _tasks(numbers, groups, min(_SMALL_TASK, -(-len(numbers) // _room(client))))
    submit = partial(_submit, client, replace(worker, options=_portable(worker.options)), axes)
    with watching(client):
        suspects = yield from _together(client, submit, tasks)
        for task in suspects:
            yield from _one_by_one(client, submit, task)


def _together(
    client: Any, submit: Callable[[Task], Any], tasks: Iterator[Task]
) -> Generator[Outcome, None, list[Task]]:
    """Dask runs a dead worker's tasks again, a few times. Returns those that it gave up."""
    running: dict[Any, Task] = {}
    completed, suspects = distributed().as_completed(loop=client.loop), []

    def fill() -> None:
        for task in islice(tasks, max(0, _room(client) - len(running))):  # a cluster may grow while the sweep runs
            running[future := submit(task)] = task
            completed.add(future)

    try:
        fill()
        for future in completed:
            try:
                outcomes = future.result()
            except distributed().KilledWorker:
                outcomes = []
                suspects.append(running[future])
            del running[future]
            fill()
            yield from outcomes
    finally:
        _cancel(client, list(running))
    return suspects


def _one_by_one(client: Any, submit: Callable[[Task], Any], task: Task) -> Iterator[Outcome]:
    """Dask blames every task that a dead worker held, so only a point that ran alone is known to be the cause."""
    deadly = 0
    for index, number in enumerate(task.tolist()):
        if deadly == _MAX_DEADLY:
            yield Outcome(number, None, f"KilledWorker: given up, as {deadly} points of its task killed their workers.")
            continue
        future = submit(task[index : index + 1])
        try:
            outcomes, deadly = future.result(), 0
        except distributed().KilledWorker as error:
            outcomes, deadly = [Outcome(number, None, f"KilledWorker: {error}")], deadly + 1
        finally:
            _cancel(client, [future])
        yield from outcomes


def _cancel(client: Any, futures: list[Any]) -> None:
    if futures and client.status == "running":
        client.cancel(futures)


def _room(client: Any) -> int:
    """How many tasks to keep on the cluster."""
    return 4 * max(1, sum(client.nthreads().values()))


def _portable(options: Options) -> Options:
    return replace(options, device=device_name(options.device)) if isinstance(options.device, jax.Device) else options


def _submit(client: Any, worker: Worker, axes: Axes, task: Task) -> Any:
    points = [axes.point(number) for number in task]
    try:
        return client.submit(_run, type(worker), worker.build, worker.measure, worker.options, points, pure=False)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"build, measure or an axis value cannot be sent to the cluster ({error.__cause__ or error}). "
            "Make such things as files, locks and JAX devices inside the function that uses them."
        ) from error


def _tasks(numbers: Int[ndarray, " n"], groups: Int[ndarray, " n"], least: int) -> Iterator[Task]:
    start = 0
    for stop in [*(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(numbers)]:
        if stop - start >= least or stop == len(numbers):
            yield from np.array_split(numbers[start:stop], -(-(stop - start) // _LARGEST_TASK))
            start = stop


def _run(kind: type[Worker], build: Any, measure: Any, options: Any, points: list[Point]) -> list[Outcome]:
    return list(kind(build, measure, options).outcomes(points))
