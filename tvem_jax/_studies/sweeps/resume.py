"""Whether a store may be resumed: one finished point is solved again, and compared."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, warn

from .grid import Axes
from .identity import digest_of
from .releases import REFERENCE_PLANES, Examined, Values, differ, examine, size_of
from .results import Results
from .store import Store, is_earlier
from .worker import Outcome, Worker

Solve = Callable[[Worker, Int[ndarray, " n"]], Iterator[Outcome]]


def resumed(store: Store, worker: Worker, axes: Axes, solve: Solve) -> Results:
    """What the store holds. If the code has changed since, it must still give the stored results."""
    results = store.load()
    code = digest_of(worker.build, worker.measure, axes.values)
    same_code, release = code == store.attributes["code"], store.earlier_release
    if (number := store.sample(results)) is not None and (release or not same_code):
        point, stored = axes.point(number), {name: values[number] for name, values in results.values.items()}
        measure = partial(examine, worker.measure) if release else worker.measure
        ((_, values, message),) = solve(replace(worker, measure=measure), np.array([number]))
        if values is None:
            raise store.refusal(f"a point that it holds now fails ({message})")
        examined = Examined.unpacked(values) if release else None
        values = examined.values if examined else values
        fixed = worker.options.degree is not None or point.degree is not None
        tol = 0.0 if fixed else worker.options.tolerance
        if examined and release and _is_outdated(examined, release, stored, tol):
            return _started_again(store, code, release)
        if values.keys() != stored.keys():
            raise store.refusal(f"it holds {list(stored)}")
        moved = _moved(values, stored, tol)
        for name in moved:
            comparable = values[name].shape == stored[name].shape
            if not (examined and comparable and (same_code or examined.explains(name, stored, tol))):
                doubt = f" (or tvem-jax {release}, which wrote it, was far off there)" if release else ""
                raise store.refusal(f"build and measure now give another {name!r} at {point.arguments}{doubt}")
        if moved:
            changes = ", ".join(f"{name!r} by {size_of(values[name] - stored[name]):.2g}" for name in moved)
            warn(
                f"store: {store.path} holds points from tvem-jax {release}, and they are kept. At {point.arguments}, "
                f"solving again changes {changes}. Use a new store if build or measure has changed, or to have all "
                "points from one release.",
                AccuracyWarning,
            )
    if not same_code:
        store.attributes["code"] = code
        store.publish()
    return results


def _is_outdated(examined: Examined, release: str, stored: Values, tol: float) -> bool:
    """Whether the stored values differ as those do that were taken without reference planes."""
    if not (examined.lossy_sides and is_earlier(release, REFERENCE_PLANES)):
        return False
    values = examined.values
    return values.keys() != stored.keys() or not all(
        values[name].shape == stored[name].shape and examined.explains(name, stored, tol) for name in values
    )


def _started_again(store: Store, code: str, release: str) -> Results:
    copy = store.start_again()
    store.attributes["code"] = code
    store.publish()
    warn(
        f"store: {store.path} holds points from tvem-jax {release}, whose orders in a lossy medium depended on where "
        f"the mesh ends. They are solved again, and the earlier ones are kept in {copy}.",
        AccuracyWarning,
    )
    return store.load()


def _moved(values: Values, stored: Values, tol: float) -> list[str]:
    """The names whose values differ by more than rounding, or than two solves to `tol` do."""
    relative = max(1e-8, 100 * tol)
    return [
        name
        for name, new in values.items()
        if new.shape != stored[name].shape or differ(new, stored[name], relative * size_of(new) + 1e-12).any()
    ]
