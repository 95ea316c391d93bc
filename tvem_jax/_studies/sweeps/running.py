"""What sweeps and spectra share: their arguments' checks, and running points here or on a cluster."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._kernels.batching.runner import find_device
from tvem_jax._spaces.options import Options
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from .cluster import check_client, cluster_outcomes
from .grid import Axes
from .worker import Outcome, Worker

# Those that change results. A later option belongs here only when it is not at its default.
_DECISIVE = ("degree", "tol", "evanescent", "method", "basis", "cut", "filter_tolerance")


def check_arguments(build: Any, measure: Any, store: Any, client: Any, options: Options) -> None:
    for name, function in (("build", build), ("measure", measure)):
        if not callable(function):
            raise InputError(f"{name} must be a function, got {checks.show(function)}.")
    if store is not None and not isinstance(store, str | os.PathLike):
        raise InputError(f"store must be the path of a folder, got {checks.show(store)}.")
    if client is None:
        find_device(options.device)
    else:
        check_client(client)


def outcomes_of(
    client: Any, grid: Axes, worker: Worker, numbers: Int[ndarray, " n"], groups: Int[ndarray, " n"] | None = None
) -> Iterator[Outcome]:
    if client is None:
        return worker.outcomes(map(grid.point, numbers))
    return cluster_outcomes(client, worker, grid, numbers, numbers if groups is None else groups)


def described(options: Options) -> str:
    """Text that stays the same from one release to the next."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return sorted((name, plain(entry)) for name, entry in value.items())
        return value if value is None or isinstance(value, str) else np.asarray(value, dtype=float).tolist()

    return repr({name: plain(getattr(options, name)) for name in _DECISIVE})
