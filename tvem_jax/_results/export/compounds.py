"""The compounds of a saved solution, as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy import ndarray

from tvem_jax._spaces.compounds.compounds import Compounds
from tvem_jax._spaces.compounds.corner_waves import CornerWaves
from tvem_jax._spaces.compounds.disc_waves import DiscWaves
from tvem_jax._spaces.compounds.junction import Junction
from tvem_jax._spaces.compounds.pebble_waves import PebbleWaves
from tvem_jax.mesh._geometry.grid import Grid

_KINDS: dict[str, Any] = {"corners": CornerWaves, "discs": DiscWaves, "pebbles": PebbleWaves}


def pack_compounds(compounds: Compounds, arrays: dict[str, ndarray]) -> list[str]:
    """Returns the kind of each family."""
    arrays["compounds/held"] = compounds.grid.edges[compounds.held]
    for index, family in enumerate(compounds.families):
        _pack(family, f"compounds/{index}", arrays)
    return [next(name for name, kind in _KINDS.items() if isinstance(family, kind)) for family in compounds.families]


def unpack_compounds(kinds: Sequence[str], arrays: Mapping[str, ndarray], grid: Grid) -> Compounds:
    held = np.zeros(grid.n_edges, bool)
    held[grid.find_edges(arrays["compounds/held"])] = True
    families = (_unpack(_KINDS[name], f"compounds/{index}", arrays) for index, name in enumerate(kinds))
    return Compounds(grid, tuple(families), held)


def _pack(record: Any, prefix: str, arrays: dict[str, ndarray]) -> None:
    for part in fields(record):
        if isinstance(value := getattr(record, part.name), Junction):
            _pack(value, f"{prefix}/{part.name}", arrays)
        else:
            arrays[f"{prefix}/{part.name}"] = value


def _unpack(kind: Any, prefix: str, arrays: Mapping[str, ndarray]) -> Any:
    names = [f"{prefix}/{part.name}" for part in fields(kind)]
    return kind(*(_unpack(Junction, name, arrays) if name.endswith("junction") else arrays[name] for name in names))
