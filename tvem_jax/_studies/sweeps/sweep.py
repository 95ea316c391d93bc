"""Solve a family of problems."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tvem_jax._problem.problem import Problem
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.options import Options
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._support.files import FilePath
from tvem_jax._support.progress import bar as progress_bar

from .grid import Axes
from .order import grouped
from .results import DONE, FAILED, Results
from .resume import resumed
from .running import check_arguments, described, outcomes_of
from .store import Store, opened
from .worker import Worker

if TYPE_CHECKING:
    import xarray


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
    """Solve a problem for every combination of some parameters, and collect what you measure on each solution.

    Work that several points have in common, such as a factorisation, is done once.

    Args:
        build: A function that takes one keyword for each axis, and returns a `Problem`.
        axes: `{name: values}`, which span at most 10,000,000 points. An axis named `degree` goes to `solve`
            instead of `build`.
        measure: A function from a `Solution` to a dict of numbers or arrays, with the same names and shapes at
            each point.
        store: A folder. Each point is saved there as it finishes, and the same call resumes after an interruption.
        client: A Dask client, to run the points on its cluster.
        progress: Whether to show a progress bar on a terminal or in a notebook. Logs and pipes never get one.
        **solve_options: The options of `solve`, such as `tol` or `degree`.

    Returns:
        An `xarray.Dataset` over the axes, with a variable for each measured name. A point that fails gives NaN, and
        is tried again on resuming. The coordinates `status` (0 pending, 1 done, 2 failed) and `message` (the error,
        or warnings) keep the record.

    Example:
        >>> mesh = tv.mesh.rectangle(2, 2)
        >>> def build(k):
        ...     return tv.Problem(mesh, k, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> def measure(u):
        ...     return {"phase": np.angle(u((0.5, 0)))}
        >>> print(tv.sweep(build, {"k": [1, 2]}, measure, progress=False, degree=8).phase.values.round(3))
        [0.5 1. ]
    """
    return sweep_by(Worker, build, axes, measure, store=store, client=client, progress=progress, **solve_options)


def sweep_by(
    kind: type[Worker],
    build: Callable[..., Problem],
    axes: Mapping[str, Iterable[Any]],
    measure: Callable[..., Mapping[str, Any]],
    *,
    store: FilePath | None,
    client: Any,
    progress: bool = True,
    **solve_options: Any,
) -> xarray.Dataset:
    """As `sweep`. The `kind` of worker decides what is computed at a point, and handed to `measure`."""
    grid, options = Axes(axes), Options.from_keywords("sweep", solve_options)
    if "degree" in grid.values and (options.degree is not None or options.tol is not None):
        raise InputError("degree is an axis of this sweep, so neither degree nor tol can be given beside it.")
    check_arguments(build, measure, store, client, options)
    worker = kind(build, measure, options)

    with ExitStack() as stack:
        results, saved = Results(grid), None
        if store is not None:
            saved = stack.enter_context(opened(Store, store, grid, described(options)))
            results = resumed(saved, worker, grid, partial(outcomes_of, client, grid))
        pending = results.status != DONE
        bar = stack.enter_context(
            progress_bar(total=grid.size, initial=int(np.sum(~pending)), unit="point", wanted=progress)
        )
        if pending.any():
            outcomes: Any = outcomes_of(client, grid, worker, *grouped(grid, pending, worker))
            for outcome in stack.enter_context(closing(outcomes)):
                recorded = results.add(outcome)
                if saved is not None:
                    saved.write(recorded)
                bar.update()
    _report(results)
    return results.dataset()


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
