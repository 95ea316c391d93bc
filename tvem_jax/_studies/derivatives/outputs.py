"""What a differentiable function returns: the field at probes, then the far field, then the amplitudes of orders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.roots import Roots
from tvem_jax._results.beyond import Beyond
from tvem_jax._results.outputs import fading_output
from tvem_jax._results.result import Result
from tvem_jax._spaces.sides.planes import ReferencePlane
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._system.boundary.radiation import Outgoing
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.locate import locate_probes
from tvem_jax.mesh._geometry.named import NamedGrid


@dataclass(frozen=True, eq=False)
class Outputs:
    probes: Complex[ndarray, " probes"]
    angles: Float[ndarray, " angles"]
    orders: list[tuple[str, int]]

    @property
    def distant(self) -> int:
        """How many are not probes."""
        return len(self.angles) + len(self.orders)

    @property
    def size(self) -> int:
        return len(self.probes) + self.distant

    def cells_in(self, grid: Grid) -> Int[ndarray, " probes"]:
        cells = locate_probes(grid, self.probes) if len(self.probes) else np.empty(0, int)
        if (cells < 0).any():
            raise InputError(f"probes: {checks.show_point(self.probes[cells.argmin()])} lies outside the mesh.")
        return cells

    def faded_sections(self, planes: Sequence[ReferencePlane], mesh: NamedGrid) -> list[int]:
        """Those that are read along a cut, at the sides whose orders are wanted."""
        edges = [edge for side, _ in self.orders for edge in mesh.boundaries.get(side, ())]
        return [index for index, own in enumerate(planes) if own.faded.any() and own.section.edges[0] in edges]

    def of(self, result: Result) -> Complex[ndarray, " outputs"]:
        expansion, cells = result.expansion, self.cells_in(result.expansion.domain.grid)
        if len(self.angles):
            result.vouch("The far field", result.far_output("far_field"))
        if self.orders and result.beyond and result.lattice:
            result.vouch("What reaches the grating", fading_output(expansion, result.beyond, [], lambda: result.size))
        near = expansion.total(cells, self.probes)[0] if len(cells) else []
        return np.append(near, self.far_off(result.outgoing, result.beyond, expansion.domain.mesh))

    def far_off(
        self, outgoing: Outgoing | None, beyond: Beyond | None, mesh: NamedGrid, roots: Roots | None = None
    ) -> Complex[ndarray, " distant"]:
        pattern = np.empty(0, complex)
        if len(self.angles) and outgoing:
            pattern = outgoing.far_field(self.angles)
        elif len(self.angles) and beyond:
            pattern = beyond.far_field(self.angles, roots)
        if not self.orders:
            return pattern
        if beyond is None:
            raise InputError("orders needs Radiating() on a straight side: of a grating, a duct or a slab guide.")
        found = {side: beyond.orders(mesh, side).amplitude for side, _ in self.orders}
        amplitudes = {
            side: dict(zip(own.order.values.tolist(), own.values, strict=True)) for side, own in found.items()
        }
        for side, order in self.orders:
            if order not in amplitudes[side]:
                raise InputError(
                    f"orders: the order {order} does not propagate through {side!r} at these parameters. "
                    f"Those that do are {list(amplitudes[side]) or 'none'}."
                )
        return np.append(pattern, [amplitudes[side][order] for side, order in self.orders])


def outputs_of(probes: Any, far_field: Any, orders: Any) -> Outputs:
    if orders is not None and not (isinstance(orders, Sequence) and all(map(_is_pair, orders))):
        raise InputError(f"orders must be a list of pairs such as [('top', 0)], got {checks.show(orders)}.")
    outputs = Outputs(
        np.empty(0, complex) if probes is None else np.ravel(checks.points("probes", probes)),
        np.empty(0) if far_field is None else checks.real_array("far_field", far_field).ravel(),
        [(side, checks.integer("Each order", order)) for side, order in orders or ()],
    )
    if not outputs.size:
        raise InputError("probes is empty; give one or more points, or far_field or orders.")
    return outputs


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], str)
