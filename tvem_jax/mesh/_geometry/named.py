"""A grid with named regions and boundaries: what the stages pass around in place of the public `Mesh`."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from .grid import Grid

Groups = Mapping[str, Int[ndarray, " members"]]
NO_POINTS = np.empty(0, complex)


class Origin(NamedTuple):
    """The shapes that a mesh was drawn from, and the groups that it had then."""

    sketch: Any
    regions: Groups
    boundaries: Groups
    vanished: frozenset[str]  # the names of the shapes that do not show in it
    told: frozenset[str]  # those of them that no periodic side could bring in, of which the user has been warned


class NamedGrid:
    """`regions` hold cells and `boundaries` hold edges. `screens` names the boundaries that were drawn as screens.

    A `drawn` mesh comes from shapes, so nobody has chosen its cells, and the solver may join or cut them. Its `pins`
    are the vertices of those shapes, which stay vertices even in the middle of a straight line.
    """

    def __init__(
        self,
        grid: Grid,
        regions: Groups | None = None,
        boundaries: Groups | None = None,
        screens: Iterable[str] = (),
        drawn: bool = False,
        origin: Origin | None = None,
        traces: Any = None,
        pins: Complex[ndarray, " pins"] = NO_POINTS,
    ) -> None:
        self.pins = pins
        self.traces = traces  # the outlines of the shapes, kept only while a derivative is taken
        self.origin = origin  # kept if shapes reach out of the domain, since a periodic side would bring them back in
        self.grid, self.n_cells, self.screens, self.drawn = grid, grid.n_cells, frozenset(screens), drawn
        self.regions = {name: read_only(cells) for name, cells in (regions or {}).items()}
        self.boundaries = {name: read_only(edges) for name, edges in (boundaries or {}).items()}

    def __reduce__(self) -> tuple[Any, ...]:
        names = self.regions, self.boundaries, sorted(self.screens)
        return NamedGrid, (self.grid, *names, self.drawn, self.origin, None, self.pins)

    def with_names(self, regions: Groups | None = None, boundaries: Groups | None = None) -> NamedGrid:
        """With more names. One that is there already gets the new members."""
        regions, boundaries = {**self.regions, **(regions or {})}, {**self.boundaries, **(boundaries or {})}
        return NamedGrid(self.grid, regions, boundaries, self.screens, self.drawn, self.origin, self.traces, self.pins)

    def on_grid(self, grid: Grid, regions: Groups, boundaries: Groups) -> NamedGrid:
        """The same domain with other cells, which have these names."""
        return NamedGrid(grid, regions, boundaries, self.screens, self.drawn, pins=self.pins)

    def traced(self, traces: Any) -> NamedGrid:
        twin = self.with_names()
        twin.traces = traces
        twin.fingerprint = self.fingerprint  # a gradient compares one twin for each parameter
        return twin

    @cached_property
    def fingerprint(self) -> bytes:
        named = [*self.regions.items(), ("", np.empty(0)), *self.boundaries.items()]
        parts = [self.grid.fingerprint, *(name.encode() + members.tobytes() for name, members in named)]
        if self.screens:
            parts.append(repr(sorted(self.screens)).encode())
        if self.drawn:
            parts.append(b"drawn")
        return hashlib.sha256(b"|".join(parts)).digest()


def read_only(array: ndarray) -> ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
