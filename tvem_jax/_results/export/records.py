"""Nested plain data as arrays, and a description of their nesting for the header."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from tvem_jax._problem.strata import Stack, Strata
from tvem_jax._results.beyond import Beyond, HalfSpace, Outflow
from tvem_jax._results.lattice import Lattice
from tvem_jax._spaces.sides.modes import Modes

# These names, and those of their fields, are part of the format.
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Beyond, HalfSpace, Lattice, Modes, Outflow, Stack, Strata)}


def pack(value: Any, prefix: str, arrays: dict[str, ndarray]) -> Any:
    if value is None:
        return None
    if isinstance(value, list):
        return [pack(entry, f"{prefix}/{index}", arrays) for index, entry in enumerate(value)]
    if is_dataclass(value):
        parts = {part.name: pack(getattr(value, part.name), f"{prefix}/{part.name}", arrays) for part in fields(value)}
        return {"kind": type(value).__name__, "parts": parts}
    arrays[prefix] = np.asarray(value)
    return "array"


def unpack(description: Any, prefix: str, arrays: Mapping[str, ndarray]) -> Any:
    if description is None:
        return None
    if isinstance(description, list):
        return [unpack(entry, f"{prefix}/{index}", arrays) for index, entry in enumerate(description)]
    if isinstance(description, dict):
        parts = {name: unpack(own, f"{prefix}/{name}", arrays) for name, own in description["parts"].items()}
        return _KINDS[description["kind"]](**parts)
    return arrays[prefix] if arrays[prefix].ndim else arrays[prefix].item()
