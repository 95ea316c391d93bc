"""Refuse values that JAX is tracing. The package works in NumPy, and would lose their derivatives."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

from .errors import InputError


class TracedError(InputError):
    """A traced value came in. It is a fault of the whole call, so a sweep does not put it down to one point."""

    @classmethod
    def about(cls, name: str) -> TracedError:
        return cls(
            f"{name} is traced by JAX, as under jax.grad, jax.jit or jax.vmap, and tvem-jax cannot follow it there. "
            "Use tv.differentiable(build, ...), and hand each traced value to its function as a parameter, which "
            "build then gets as a plain number. Or, if no derivative is wanted, use the value outside the "
            "transformation."
        )


def refuse_tracer(name: str, value: Any) -> None:
    """For one value, before `.item()`: under `jax.grad` that gives the number, and silently drops the derivative."""
    if _is_tracer(value):
        raise TracedError.about(name)


def _is_tracer(value: Any) -> bool:
    # Without JAX there are no tracers, and importing it is slow.
    return isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ()))


def reaches_tracer(root: Any) -> bool:
    """Whether an object holds a tracer at any depth, also in its functions' closures and the globals that they name."""
    waiting, seen = [root], set()
    while waiting:
        if id(thing := waiting.pop()) in seen or isinstance(thing, ModuleType | type):
            continue
        seen.add(id(thing))
        if _is_tracer(thing):
            return True
        if isinstance(thing, FunctionType):
            named = map(thing.__globals__.get, thing.__code__.co_names)
            waiting += [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, *named]
        else:
            waiting += gc.get_referents(thing)
    return False


def is_from_tracer(error: BaseException) -> bool:
    """Whether it is our refusal of a traced value, or JAX's own refusal to make a number or an array of one."""
    errors = sys.modules.get("jax.errors")
    names = "TracerArrayConversionError", "ConcretizationTypeError", "UnexpectedTracerError"
    return isinstance(error, (TracedError, *(getattr(errors, name, ()) for name in names)))


@contextmanager
def untraced(name: str) -> Iterator[None]:
    """Around code that converts a user's value or calls a user's function: it turns JAX's refusals into ours."""
    try:
        yield
    except Exception as error:
        if is_from_tracer(error) and not isinstance(error, TracedError):
            raise TracedError.about(name) from error
        raise
