"""How accurate far fields and fluxes are, relative to their own size. docs/method.md explains the models.

A small particle changes the total field very little, so a small error in that field says nothing about them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._support.ragged import distinct_rows
from tvem_jax._system.boundary.radiation import Outgoing
from tvem_jax.mesh._geometry.grid import Grid

from .beyond import Beyond
from .estimate import Estimate
from .expansion import Expansion
from .integrals import rough_squares
from .power import Power, cell_losses, lost_at, outflow

# Fitted on discs of many sizes and materials, to make the models a few times the error.
_ENERGY = 0.5
_ROUNDING = 0.05
_FADING = 10  # likewise on a lossy slab and a grating on silicon, in boxes up to 50 e-foldings deep

_FADED = 30  # Im k times the radius, from which nothing reaches the radiating circle
_DISTINCT = 0.01  # of a far field: the share of it that the error must be below, for it to be real
_SLACK = 2  # a far field or a flux warns from this many times the tolerance
_ROUGH = 1e-4  # and at a fixed degree, from this relative error
_HARMLESS_GAIN = 100  # there it is checked only if it magnifies errors more, since an estimate takes time


class Output(NamedTuple):
    """A quantity whose relative error is ‖linear·e‖ + ‖quadratic·e‖² for the L2 errors e in the cells.

    `gain` is by how much it magnifies an error of the field's own size that is spread over the domain.
    """

    linear: Float[ndarray, " cells"]
    quadratic: Float[ndarray, " cells"]
    gain: float
    bound: float | None = None  # on the relative error, over the field's

    def error(self, estimate: Estimate) -> float:
        first, second = (np.linalg.norm(weights * estimate.misfits) for weights in (self.linear, self.quadratic))
        most = np.inf if self.bound is None else self.bound * estimate.total
        return float(min(first + second**2, most) + self.floor(estimate))

    def floor(self, estimate: Estimate) -> float:
        return _ROUNDING * self.gain * estimate.rounding

    def indicators(self, estimate: Estimate, grid: Grid, tol: float) -> Float[ndarray, " cells"]:
        """Their root sum of squares is below `tol` once the output meets it, or has reached rounding error."""
        goal = max(tol, 10 * self.floor(estimate))
        weights = np.hypot(self.linear / goal, self.quadratic / np.sqrt(goal))
        # A cell's error is that of its jumps, so a neighbour that may cause them shares its indicator.
        modelled = np.minimum(grid.around(weights * estimate.misfits), grid.around(weights) * estimate.misfits)
        if self.bound is not None and self.bound * estimate.total < goal * np.linalg.norm(modelled):
            return tol / goal * self.bound * estimate.indicators
        return tol * modelled


def warn_if_rough(what: str, output: Output | None, tol: float | None, estimator: Callable[[], Estimate]) -> None:
    """If a quantity is so small beside the field that it is far less accurate. At a fixed degree, `tol` is None."""
    if output is None or (tol is None and output.gain < _HARMLESS_GAIN):
        return
    estimate = estimator()
    limit = max(_ROUGH, 100 * estimate.total) if tol is None else _SLACK * max(tol, estimate.total)
    if (error := output.error(estimate)) > limit:
        remedy = "A higher degree lowers it." if tol is None else "A smaller tol lowers it."
        warn(
            f"{what} is small beside the field, so its estimated error is {error:.0e} of its own size, where the "
            f"field's is {estimate.total:.0e}. "
            + ("Rounding error allows no less." if 2 * output.floor(estimate) > error else remedy),
            AccuracyWarning,
        )


def rough_size(expansion: Expansion) -> float:
    """The field's root mean square, without the cost of an estimate."""
    grid = expansion.domain.grid
    cells = np.arange(0, grid.n_cells, 1 + grid.n_cells // 256)
    values = np.nan_to_num(expansion.total(cells, grid.inner_points[cells])[0])
    return float(np.sqrt(np.average(np.abs(values) ** 2, weights=grid.areas[cells])))


def circle_edges(expansion: Expansion, outgoing: Outgoing) -> Int[ndarray, " n"]:
    grid = expansion.domain.grid
    distances = np.abs(grid.trace(grid.boundary_edges, np.zeros(1))[0][:, 0] - outgoing.exterior.centre)
    return grid.boundary_edges[distances > outgoing.exterior.radius * (1 - 1e-9)]


def far_output(expansion: Expansion, outgoing: Outgoing, size: float) -> Output | None:
    """Its error is the square of the error in energy. None if nothing scatters. `size` is that of the field."""
    domain, circle = expansion.domain, circle_edges(expansion, outgoing)
    if outgoing.exterior.k.imag * outgoing.exterior.radius > _FADED:
        return None
    strength = np.linalg.norm(outgoing.pattern) * np.sqrt(np.pi * abs(outgoing.exterior.k) / 2)
    if not strength * size or (len(circle) == len(domain.grid.boundary_edges) and not domain.interfaces.any()):
        return None
    return _far(expansion, domain.grid.neighbours[circle[0], 0], outgoing.exterior.radius, strength, size)


def layered_far_output(expansion: Expansion, beyond: Beyond, size: float) -> Output | None:
    domain, entry = expansion.domain, beyond.outflows[beyond.half_spaces[0].sections[0]]
    cell = domain.grid.neighbours[entry.edges[0], 0]
    pattern = beyond.far_field(np.linspace(0, 2 * np.pi, 32, endpoint=False) + 0.05)
    strength = np.sqrt(np.mean(np.abs(pattern) ** 2) * np.pi * abs(domain.k[cell]) / 2)
    return _far(expansion, cell, domain.grid.extent / 2, strength, size) if strength * size else None


def _far(expansion: Expansion, outer: int, radius: float, strength: float, size: float) -> Output:
    """`outer` is a cell of the medium that the far field is in."""
    domain = expansion.domain
    contrasts = np.abs(domain.density[outer] / domain.density)
    quadratic = expansion.waves.stiffness * np.sqrt(_ENERGY * contrasts / (size * strength))
    # What radiates has crossed the domain, where it is at most √(kR) weaker than its far field.
    gain, crossing = float(size / strength), np.sqrt(1 + abs(domain.k[outer]) * radius)
    return Output(np.zeros_like(quadratic), quadratic, gain, gain * crossing)


def fading_output(
    expansion: Expansion, beyond: Beyond, sections: Iterable[int], size: Callable[[], float]
) -> Output | None:
    """For the orders of some sections, at their reference planes. None without loss. `size` gives that of the field.

    The incident wave fades on its way to its plane, and a slab's modes are extrapolated from the side to theirs.
    """
    if not any(own.fades for own in beyond.outflows):
        return None
    slabs = [own.modes for index in sections if (own := beyond.outflows[index]).slab]
    gain = max((np.abs(own.delays).max(initial=1) for own in slabs), default=1.0)
    if beyond.incident_power > 0:
        gain *= size() * np.sqrt(
            max(own.modes.powers.max(initial=0) for own in beyond.outflows) / beyond.incident_power
        )
    areas = expansion.domain.grid.areas
    quadratic = np.full(len(areas), np.sqrt(_FADING * gain / areas.sum()) / (size() or 1))
    return Output(np.zeros_like(quadratic), quadratic, float(gain)) if gain > _HARMLESS_GAIN else None


def power_output(expansion: Expansion, power: Power, size: float) -> Output | None:
    """None for a flux that is exactly zero."""
    if not power.value:
        return None
    linear = power.sensitivities / abs(power.value)
    gain = size * np.linalg.norm(linear * np.sqrt(expansion.domain.grid.areas))
    return Output(linear, np.sqrt(_ENERGY * power.energies / abs(power.value)), float(gain))


def steering_outputs(
    expansion: Expansion, outgoing: Outgoing | None, beyond: Beyond | None, estimate: Estimate
) -> Iterator[Output | None]:
    """What refinement looks after besides the field: the far field, a source's power, and all losses."""
    size = estimate.size
    if beyond and beyond.half_spaces and (output := layered_far_output(expansion, beyond, size)):
        # Bare layers scatter nothing, and a far field that is mere error must not be chased.
        yield output if output.gain * estimate.total < _DISTINCT else None
    if outgoing is not None:
        yield far_output(expansion, outgoing, size)
        if expansion.incoming is not None and expansion.incoming.home >= 0:
            yield power_output(expansion, outflow(expansion, circle_edges(expansion, outgoing)), size)
    domain = expansion.domain
    if (lossy := domain.lossy & expansion.waves.lit).any():
        losses, sensitivities, energies = cell_losses(
            expansion, rough_squares(expansion, lossy, np.full(len(lossy), 4))
        )
        media = distinct_rows(domain.traits)[1]
        # Scaled so that the media count alike, whatever their shares of the loss.
        shares = np.abs(np.bincount(media, losses))[media].clip(1e-300)
        yield power_output(expansion, Power(1.0, sensitivities / shares, energies / shares), size)
    for edges in domain.mesh.boundaries.values():
        if not np.isnan(walls := expansion.walls[edges]).any() and walls.any():
            yield power_output(expansion, lost_at(expansion, edges), size)
