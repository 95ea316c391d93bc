"""Values that vary from cell to cell: wave numbers, densities and degrees."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Num
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, listing, unknown_name
from tvem_jax._support.ragged import real_if_possible
from tvem_jax._support.tracing import untraced
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._making.shapes import Outline, outline_of
from tvem_jax.mesh._making.tally import Tally

Check = Callable[[str, Any], Any]


class Piecewise:
    """A medium that is drawn as shapes over any mesh. It may stand for `k`, `density` or a material.

    The mesh need not follow the shapes, since `solve` divides the cells that they cut. Shapes in other periods of a
    periodic problem are wrapped in. One that lies outside the domain or is hidden gets a warning.

    Args:
        background: The value outside all shapes.
        *pieces: Pairs `(shape, value)`; later shapes lie on top. A shape is a `Circle`, a `Rectangle`, a `Curve`, an
            (n, 2) array of vertices, a shapely polygon, or a list of these.

    Example:
        >>> k = tv.Piecewise(2, (tv.Rectangle(-2, 0, 2, 2), 1))  # 1 above y = 0, and 2 below
        >>> exact = tv.exact.interface(2, 1, np.radians(75))
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 1), k, tv.Impedance(exact)), degree=8)
        >>> print(u.error(exact).l2 < 1e-4)
        True
    """

    def __init__(self, background: complex, *pieces: tuple[Any, complex]) -> None:
        for index, piece in enumerate(pieces):
            if not isinstance(piece, tuple | list) or len(piece) != 2:
                raise InputError(f"Piecewise: piece {index} must be (shape, value), got {checks.show(piece)}.")
        self.background, self.pieces = background, pieces
        tally = Tally()
        self._outlines = [
            outline_of(f"Piecewise: shape {index}", shape, tally) for index, (shape, _) in enumerate(pieces)
        ]
        tally.add_crossings([outline.segments for outline in self._outlines])

    def __repr__(self) -> str:
        return f"Piecewise({', '.join(map(repr, (self.background, *self.pieces)))})"

    def _values(self, name: str, check: Check) -> Num[ndarray, " pieces+1"]:
        """Each shape's value, and last the background's."""
        values = [check(f"{name} in shape {index}", value) for index, (_, value) in enumerate(self.pieces)]
        return np.array([*values, check(f"{name} in the background", self.background)])


class Distribution(NamedTuple):
    """One value for each cell; or, with `outlines`, one for each of those and last the background's."""

    values: Num[ndarray, " values"]
    outlines: list[Outline] | None = None


def distribution_of(name: str, medium: Any, mesh: NamedGrid, check: Check) -> Distribution:
    piecewise = isinstance(medium, Piecewise)
    values = medium._values(name, check) if piecewise else per_cell(name, medium, mesh, check)
    return Distribution(real_if_possible(values), medium._outlines if piecewise else None)


def per_cell(name: str, value: Any, mesh: NamedGrid, check: Check, default: Any = None) -> Num[ndarray, " cells"]:
    """One checked value for each cell, from a number, a mapping of regions, or a sequence."""
    if isinstance(value, Mapping):
        return _by_region(name, value, mesh, check, default)
    if not isinstance(value, list | tuple) and not getattr(value, "shape", ()):
        return np.full(mesh.n_cells, check(name, value))
    with untraced(name):
        values = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if values.shape != (mesh.n_cells,):
        raise InputError(f"{name} has shape {values.shape}, but needs one value for each of {mesh.n_cells} cells.")
    if values.dtype == object:
        return np.array([check(f"{name}[{cell}]", entry) for cell, entry in enumerate(values)])
    distinct, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return np.array([check(f"{name}[{cell}]", entry) for cell, entry in zip(first, distinct, strict=True)])[inverse]


def converted(name: str, value: Any, mesh: NamedGrid, convert: Check) -> Any:
    """A medium in the same form, with `convert` applied to each of its values."""

    def plain(label: str, entry: Any) -> complex:
        result = convert(label, entry)
        return result if result.imag else result.real

    if isinstance(value, Piecewise):
        *inside, background = value._values(name, plain).tolist()
        return Piecewise(background, *((shape, own) for (shape, _), own in zip(value.pieces, inside, strict=True)))
    cells = per_cell(name, value, mesh, plain)  # so that errors name the user's own argument
    if isinstance(value, Mapping):
        return {region: plain(name, entry) for region, entry in value.items()}
    return cells if np.ndim(value) else cells[0].item()


def _by_region(
    name: str, values: Mapping[str, Any], mesh: NamedGrid, check: Check, default: Any
) -> Num[ndarray, " cells"]:
    names = list(values)
    for region in names:
        if region not in mesh.regions:
            raise unknown_name(name, "region", region, mesh.regions)
    table = np.array([check(f"{name}[{region!r}]", values[region]) for region in names] + [default or 0])
    owner = owners(name, "cells", mesh.n_cells, {region: mesh.regions[region] for region in names}, table)
    if default is None and owner.min() < 0:
        missing = [region for region, cells in mesh.regions.items() if (owner[cells] < 0).any()]
        fault = f"no value for region {listing(missing)}" if missing else f"cell {owner.argmin()} is in no region"
        raise InputError(f"{name}: {fault}. Every cell needs a value; the regions are {listing(mesh.regions)}.")
    return table[owner]


def owners(name: str, items: str, count: int, groups: Mapping[str, ndarray], values: Any) -> ndarray:
    """The group that holds each item, or -1. Groups may overlap only if their values agree."""
    owner = np.full(count, -1)
    names = list(groups)
    for index, members in enumerate(groups.values()):
        for earlier in set(owner[members].tolist()) - {-1}:
            if values[earlier] != values[index]:
                raise InputError(
                    f"{name}: {names[earlier]!r} and {names[index]!r} share {items} but are given different "
                    "values. Name only one of them."
                )
        owner[members] = index
    return owner
