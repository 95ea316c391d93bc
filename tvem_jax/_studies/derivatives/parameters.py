"""A dict of real numbers and arrays, as one vector."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    @cached_property
    def offsets(self) -> Int[ndarray, " names+1"]:
        return offsets_of(np.array(list(map(math.prod, self.shapes)), int))

    def keywords(self, values: Float[ndarray, " parameters"]) -> dict[str, Any]:
        parts = (values[start:stop].copy() for start, stop in pairwise(self.offsets.tolist()))
        return {
            name: part.reshape(shape) if shape else part.item()
            for name, shape, part in zip(self.names, self.shapes, parts, strict=True)
        }

    def name_of(self, index: int) -> str:
        own = int(np.searchsorted(self.offsets, index, "right")) - 1
        place = [int(part) for part in np.unravel_index(index - self.offsets[own], self.shapes[own])]
        return f"{self.names[own]}{place or ''}"


def flattened(build: Callable[..., Any], parameters: Any) -> tuple[Layout, Float[Array, " parameters"]]:
    if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
        raise InputError(f"The parameters must be a dict of build's keywords, got {checks.show(parameters)}.")
    try:
        inspect.signature(build).bind(**parameters)
    except TypeError as error:
        raise InputError(f"The parameters {list(parameters)} do not fit build: {error}.") from None
    except ValueError:  # a compiled function need not tell
        pass
    dtype = jax.dtypes.canonicalize_dtype(float)
    arrays = [_checked(name, value).astype(dtype) for name, value in parameters.items()]
    layout = Layout(tuple(parameters), tuple(array.shape for array in arrays))
    return layout, jnp.concatenate([jnp.zeros(0, dtype), *(array.ravel() for array in arrays)])


def _checked(name: str, value: Any) -> Array:
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(checks.real_array(f"The parameter {name!r}", value))
    if isinstance(value, Mapping) or jnp.iscomplexobj(array := jnp.asarray(value)):
        raise InputError(f"The parameter {name!r} must be a real number or an array of them; split it into such parts.")
    return array
