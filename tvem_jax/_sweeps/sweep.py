"""Solve a family of problems."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from .. import _checks
from .._batches.runner import find_device
from .._errors import AccuracyWarning, InputError, warn
from .._files import FilePath
from .._problem.problem import Problem
from .._solution.solution import Solution
from .._spaces.options import DEFAULT_TOLERANCE, Options
from .cluster import check_client, cluster_outcomes
from .grid import Axes
from .identity import digest_of
from .order import grouped
from .results import DONE, FAILED, Results
from .store import Store, opened
from .worker import Worker

if TYPE_CHECKING:
    import xarray

# Those that change results. A later option belongs here only when it is not at its default.
_DECISIVE = ("degree", "tol", "evanescent", "method", "basis", "cut", "filter_tolerance")


def sweep(
    build: Callable[..., Problem],
    axes: Mapping[str, Iterable[Any]],
    measure: Callable[[Solution], Mapping[str, Any]],
    *,
    store: FilePath | None = None,
    client: Any = None,
    progress: bool = True,
    **solve_options: Any,
) -> xarray.Dataset:
    """Solve `build(**point)` over the product of `axes`, and collect the dicts from `measure(solution)`.

    An axis named `degree` goes to `solve`, as do `solve_options`. With `store`, a folder, each point is
    saved as it finishes, and the same call resumes. With `client`, the points run on a Dask cluster.

    A point that fails gives NaN and is tried again on resuming. The coordinates `status` (0 pending, 1 done,
    2 failed) and `message` (the error, or warnings) keep the record.
    """
    for name, function in (("build", build), ("measure", measure)):
        if not callable(function):
            raise InputError(f"{name} must be a function, got {_checks.show(function)}.")
    if store is not None and not isinstance(store, str | os.PathLike):
        raise InputError(f"store must be the path of a folder, got {_checks.show(store)}.")
    grid, options = Axes(axes), Options.from_keywords("sweep", solve_options)
    if "degree" in grid.values and (options.degree is not None or options.tol is not None):
        raise InputError("degree is an axis of this sweep, so neither degree nor tol can be given beside it.")
    if client is None:
        find_device(options.device)
    else:
        check_client(client)
    worker = Worker(build, measure, options)

    with ExitStack() as stack:
        results, saved = Results(grid), None
        if store is not None:
            saved = stack.enter_context(opened(store, grid, _describe(options)))
            results = _resumed(saved, worker, grid)
        pending = results.status != DONE
        bar = stack.enter_context(
            tqdm(total=grid.size, initial=int(np.sum(~pending)), unit="point", disable=not progress)
        )
        if pending.any():
            numbers, groups = grouped(grid, pending, worker)
            outcomes: Any = (
                worker.outcomes(map(grid.point, numbers))
                if client is None
                else cluster_outcomes(client, worker, grid, numbers, groups)
            )
            for outcome in stack.enter_context(closing(outcomes)):
                recorded = results.add(outcome)
                if saved is not None:
                    saved.write(recorded)
                bar.update()
    _report(results)
    return results.dataset()


def _describe(options: Options) -> str:
    """Text that stays the same from one release to the next."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return sorted((name, plain(entry)) for name, entry in value.items())
        return value if value is None or isinstance(value, str) else np.asarray(value, dtype=float).tolist()

    return repr({name: plain(getattr(options, name)) for name in _DECISIVE})


def _resumed(store: Store, worker: Worker, grid: Axes) -> Results:
    """What the store holds. If the code has changed since, it must still give the stored results."""
    results = store.load()
    code = digest_of(worker.build, worker.measure, grid.values)
    if code == store.attributes["code"]:
        return results
    done = np.flatnonzero(results.status == DONE)
    fixed = worker.options.degree is not None or "degree" in grid.values
    tolerance = 1e-8 if fixed else max(1e-8, 100 * (worker.options.tol or DEFAULT_TOLERANCE))
    for number, values, message in replace(worker).outcomes(map(grid.point, done[-1:])):
        if values is None:
            raise store.refusal(f"a point that it holds now fails ({message})")
        if values.keys() != results.values.keys():
            raise store.refusal(f"it holds {list(results.values)}")
        for name, value in values.items():
            stored = results.values[name][number]
            margin = tolerance * np.nanmax(np.abs(value), initial=0) + 1e-12
            if value.shape != stored.shape or not np.allclose(value, stored, 0, margin, equal_nan=True):
                raise store.refusal(f"build and measure now give another {name!r} at {grid.point(number).arguments}")
    store.attributes["code"] = code
    store.publish()
    return results


def _report(results: Results) -> None:
    for status, what in ((FAILED, "failed and are NaN"), (DONE, "gave warnings")):
        if numbers := sorted(number for number in results.messages if results.status[number] == status):
            point = results.axes.point(numbers[0])
            where = point.arguments if point.degree is None else {**point.arguments, "degree": point.degree}
            warn(
                f"{len(numbers)} of {results.axes.size} points {what}; the result's `message` has them all. "
                f"At {where}: {results.messages[numbers[0]]}",
                AccuracyWarning,
            )
