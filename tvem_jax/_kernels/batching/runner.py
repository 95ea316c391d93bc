"""Run kernels over batches, in chunks of a fixed size, in double precision, on one device."""

from __future__ import annotations

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.budget import require
from tvem_jax._support.errors import InputError, listing
from tvem_jax._support.threads import parallel_map, pooled_map, serial_blas

from .compiler import Compiled, Signature
from .cpu import private_cpu

# A chunk's working set. On a CPU it should stay in cache; a GPU wants many items at once.
_CHUNK_BYTES = {"cpu": 2**23}
_ACCELERATOR_CHUNK_BYTES = 2**28
_ALWAYS_GRANTED = 2**26  # bytes, so that a solution can be evaluated however little room is left
_FEW = 2  # the only other chunk size: for the handful of distinct cells in a Cartesian mesh

_executables: dict[Hashable, Compiled] = {}
_clock = threading.local()


def compile_seconds() -> float:
    """How long this thread has waited for kernels to be compiled or loaded."""
    return getattr(_clock, "seconds", 0.0)


class Job(NamedTuple):
    """`kernel(static, *items)` for every row of `arguments`. `footprint` is one item's working bytes."""

    kernel: Callable[..., tuple[jax.Array, ...]]
    static: Hashable
    arguments: tuple[ndarray, ...]
    footprint: int
    chunk: int | None = None  # on a CPU, in place of the size that suits the footprint and the count


Batch = tuple[Signature, list[ndarray]]


def find_device(device: Any) -> Any:
    """From None (JAX's default), "cpu", "gpu", "gpu:1" and the like, or a JAX device."""
    if isinstance(device, jax.Device):
        return device
    if device is None:
        default = jax.default_device.value
        return find_device(default) if default else jax.local_devices()[0]
    if not isinstance(device, str):
        raise InputError(f"device must be 'cpu', 'gpu', 'gpu:N' or a JAX device, got {checks.show(device)}.")
    platform, _, index = device.partition(":")
    try:
        return jax.local_devices(backend=platform)[int(index or 0)]
    except (RuntimeError, IndexError, ValueError):
        present = listing(f"{found.platform}:{found.id}" for found in jax.local_devices())
        raise InputError(
            f"device={device!r} is not available; JAX sees {present}. "
            "For an NVIDIA GPU, install JAX with: pip install -U 'jax[cuda12]'"
        ) from None


def device_name(device: Any) -> str:
    """What `find_device` takes for this device, also in another process."""
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


class Runner:
    def __init__(self, device: Any = None) -> None:
        self.device = find_device(device)
        self._on_cpu = self.device.platform == "cpu"
        self._target = (self._on_cpu and private_cpu()) or self.device
        self._used: set[Signature] = set()

    def run(self, jobs: Sequence[Job]) -> list[tuple[ndarray, ...]]:
        """Each job's results. Jobs of one shape, as from the points of a sweep, share chunks."""
        alike = defaultdict(list)
        for index, job in enumerate(jobs):
            items = tuple((array.shape[1:], array.dtype.name) for array in job.arguments)
            alike[job.kernel, job.static, items, job.footprint, job.chunk].append(index)
        batches = []
        for (kernel, static, items, footprint, chunk), members in alike.items():
            columns = zip(*(jobs[member].arguments for member in members), strict=True)
            arguments = [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in columns]
            size = chunk if chunk and self._on_cpu else self._chunk(footprint, len(arguments[0]))
            batches.append((Signature(kernel, static, items, size), arguments))
        results: list[tuple[ndarray, ...]] = [()] * len(jobs)
        for members, outputs in zip(alike.values(), self._execute(batches), strict=True):
            start = 0
            for member in members:
                stop = start + len(jobs[member].arguments[0])
                results[member], start = tuple(output[start:stop] for output in outputs), stop
        return results

    def _chunk(self, footprint: int, count: int) -> int:
        budget = _CHUNK_BYTES.get(self.device.platform, _ACCELERATOR_CHUNK_BYTES)
        full = 1 << max(0, (budget // footprint).bit_length() - 1)
        if not self._on_cpu:
            return min(full, 4 ** -(-max(count - 1, 1).bit_length() // 2))  # the next power of four
        return _FEW if count <= 2 * _FEW and full > 4 * _FEW else full

    def _execute(self, batches: list[Batch]) -> list[list[ndarray]]:
        signatures = [signature for signature, _ in batches]
        self._prepare([signature for signature in signatures if (signature, self._target) not in _executables])
        kernels = [_executables[signature, self._target] for signature in signatures]
        _require_room(batches, kernels)
        try:
            return self._run_all(batches, kernels)
        except Exception:
            # XLA finds some faults of a stored kernel only when it runs.
            stored = [own for own, kernel in zip(signatures, kernels, strict=True) if kernel.from_disk]
            if not stored:
                raise
        self._prepare(stored, afresh=True)
        return self._run_all(batches, [_executables[signature, self._target] for signature in signatures])

    def _run_all(self, batches: list[Batch], kernels: list[Compiled]) -> list[list[ndarray]]:
        tasks, results = [], []
        for (signature, arguments), kernel in zip(batches, kernels, strict=True):
            count, size = len(arguments[0]), signature.chunk
            results.append([np.empty((count, *shape[1:]), kind) for shape, kind in kernel.layouts])
            if signature not in self._used:
                self._used.add(signature)
                kernel.count_use()
            tasks += [(kernel, arguments, results[-1], start, size) for start in range(0, count, size)]
        with serial_blas():
            if self._on_cpu:
                parallel_map(_run_chunk, tasks)
            else:
                for task in tasks:
                    _run_chunk(task)
        return results

    def _prepare(self, signatures: list[Signature], *, afresh: bool = False) -> None:
        if signatures:
            started = time.perf_counter()
            # Not in the main thread. Interrupted there, JAX leaves the compiler running, which crashes at exit.
            pooled_map(partial(self._compile, afresh=afresh), signatures)
            _clock.seconds = compile_seconds() + time.perf_counter() - started

    def _compile(self, signature: Signature, afresh: bool) -> None:
        _executables[signature, self._target] = Compiled(signature, self._target, afresh=afresh)


def _require_room(batches: list[Batch], kernels: list[Compiled]) -> None:
    """Each space has been checked by itself, but the points of a sweep come together."""
    size = 0.0
    for (_, arguments), kernel in zip(batches, kernels, strict=True):
        size += sum(array.nbytes for array in arguments)
        size += len(arguments[0]) * sum(
            math.prod(shape[1:]) * np.dtype(kind).itemsize for shape, kind in kernel.layouts
        )
    if size > _ALWAYS_GRANTED:
        require(size, "The kernels' arguments and results", "Use fewer cells or a lower degree.", at_least=True)


def _run_chunk(task: tuple[Compiled, list[ndarray], list[ndarray], int, int]) -> None:
    """A short chunk is filled up with copies of its last row."""
    kernel, arguments, results, start, size = task
    stop = min(start + size, len(arguments[0]))
    rows = slice(start, stop) if stop - start == size else np.arange(start, start + size).clip(max=stop - 1)
    for result, output in zip(results, kernel([array[rows] for array in arguments]), strict=True):
        result[start:stop] = output[: stop - start]
