"""What a solution is beyond its periodic and straight radiating sides: its orders, and its far field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._problem.fields import Field, along, gradients_of, values_of
from tvem_jax._problem.roots import Pin, Roots, pin_of
from tvem_jax._problem.strata import Stack, lit
from tvem_jax._spaces.sides.channels import Channel, channels_at
from tvem_jax._spaces.sides.faces import faces_of
from tvem_jax._spaces.sides.modes import Modes
from tvem_jax._spaces.sides.planes import ReferencePlane
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax._system.boundary.outlet import Leaving, Outlet
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.incident.poles import traces_of
from tvem_jax._system.system import System
from tvem_jax.mesh._geometry.named import NamedGrid

from .amplitudes import Amplitudes, TotalField, referred, travelled, undelayed

if TYPE_CHECKING:
    import xarray

_GRAZING = 1e-9  # radians, by which a direction along the layers is lifted into its half-space
_AT_ONCE = 256  # directions
_STEADY = 1e-12  # Im β over |β|, up to which an eigenvalue solver's rounding may pass for loss


@dataclass(frozen=True, eq=False)
class Outflow:
    """Through one section: the listed modes, and the field at the nodes of a quadrature rule."""

    edges: Int[ndarray, " edges"]
    modes: Modes
    amplitudes: Complex[ndarray, " modes"] | Amplitudes  # at the reference plane; NaN if they are not known
    points: Complex[ndarray, " nodes"]
    weights: Inexact[ndarray, " nodes"]  # over the density
    traces: Complex[ndarray, "2 nodes"]  # the values and outward derivatives, without a source's free field

    @property
    def periodic(self) -> bool:
        """Whether it is a grating's. Modes in one endless medium can only be orders."""
        stack = self.modes.shapes.stack
        return len(stack.k) == 1 and bool(stack.endless.all())

    @property
    def slab(self) -> bool:
        return bool(self.modes.shapes.stack.endless.any()) and not self.periodic

    @property
    def fades(self) -> bool:
        """Whether a mode's power changes along its way, by more than rounding."""
        along = self.modes.shapes.along
        return bool((np.abs(along.imag) > _STEADY * np.abs(along)).any())

    @property
    def taken_at_side(self) -> bool:
        """Whether its reference plane is the side itself, as it always is in files that older releases saved."""
        modes, stack = self.modes, self.modes.shapes.stack
        height = (stack.origin / stack.normal).real if self.periodic else 0.0
        return np.array_equal(modes.delays, np.exp(1j * modes.shapes.along * height))


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The endless layer at one `end` of a stack that is the same on both sides of the box."""

    stack: Stack
    end: int
    sections: Int[ndarray, " n"]  # that a wave from there reaches

    @property
    def normal(self) -> complex:
        return self.stack.tangent * (2 * self.end - 1)


@dataclass(frozen=True, eq=False)
class Beyond:
    outflows: Sequence[Outflow]
    half_spaces: Sequence[HalfSpace]  # none unless they account for all sides of an open box
    incident_power: float  # at the reference plane; NaN unless modes bring it

    def channels(self, caller: str, mesh: NamedGrid, side: str, *, evanescent: bool) -> dict[int, Channel]:
        sections, modes = [own.edges for own in self.outflows], [own.modes for own in self.outflows]
        return channels_at(caller, side, mesh, sections, modes, evanescent=evanescent)

    def orders(self, mesh: NamedGrid, side: str) -> xarray.Dataset:
        import xarray

        channels = self.channels("orders", mesh, side, evanescent=True)
        rows = [(self.outflows[index], mode) for index, mode in channels.values()]
        amplitudes = np.array([np.asarray(own.amplitudes)[mode] for own, mode in rows], complex)
        if np.isnan(amplitudes).any():
            raise InputError("orders cannot tell a guide's modes from an incident Field; send in GuidedMode(side).")
        powers = np.array([own.modes.powers[mode] for own, mode in rows]) * np.abs(amplitudes) ** 2
        amplitudes = undelayed(amplitudes, np.array([own.modes.delays[mode] for own, mode in rows], complex))
        columns = {"amplitude": amplitudes, "efficiency": powers / (self.incident_power or np.nan), "power": powers}
        variables = {name: ("order", column) for name, column in columns.items()}
        return xarray.Dataset(variables, {"order": np.array(list(channels), int)})

    def warn_if_taken_at_sides(self) -> None:
        if (fading := [own for own in self.outflows if own.fades]) and all(own.taken_at_side for own in fading):
            warn(
                "orders: a side is lossy, and its powers are taken at the side itself, so they change with where the "
                "mesh ends. Solve again if an older release saved this solution; else keep data off the side's walls.",
                AccuracyWarning,
            )

    def require_half_spaces(self, caller: str) -> None:
        if not self.half_spaces:
            raise InputError(
                f"{caller} needs a Radiating() circle, or an open box with the same layers through two opposite sides "
                "and none through the others. For a grating, a duct or other guides, use orders or flux."
            )
        if any(len(own.stack.k) > 1 and own.stack.k.imag.min() < 0 for own in self.half_spaces):
            raise InputError(f"{caller} is not known for a resonance among layers; use flux, or the field itself.")

    def facing(self, directions: Complex[ndarray, " n"]) -> tuple[Int[ndarray, " n"], Float[ndarray, " n"]]:
        """The half-space that each direction leads into, or -1 if nothing gets far that way; and its slope there."""
        leans = (directions[:, None] / np.array([space.normal for space in self.half_spaces])).real
        damped = np.array(
            [space.stack.k[-space.end].imag and len(space.stack.k) > 1 for space in self.half_spaces], bool
        )
        nearest, slopes = leans.argmax(axis=1), leans.max(axis=1)
        return np.where(damped[nearest] | (slopes <= -1e-14), -1, nearest), slopes

    def far_field(self, angles: Float[ndarray, "*n"], roots: Roots | None = None) -> Complex[ndarray, "*n"]:
        """By reciprocity: Green's identity with the plane wave that comes from each direction."""
        directions = np.exp(1j * np.ravel(angles))
        (faced, slopes), pattern = self.facing(directions), np.zeros(len(directions), complex)
        for index, space in enumerate(self.half_spaces):
            k, chosen = space.stack.k[-space.end], np.flatnonzero(faced == index)
            for own in np.array_split(chosen, -(-len(chosen) // _AT_ONCE)) if len(chosen) else ():
                lifted = directions[own] + space.normal * (_GRAZING - slopes[own]).clip(0)
                paired = self._paired(space, -lifted, pin_of(roots, ("far field", int(own[0]))))
                pattern[own] = paired * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k)
        return pattern.reshape(np.shape(angles))[()]

    def _paired(self, space: HalfSpace, directions: Complex[ndarray, " n"], pin: Pin) -> Complex[ndarray, " n"]:
        waves, total = lit(space.stack, space.end, directions, pin), np.zeros(len(directions), complex)
        for outflow in (self.outflows[index] for index in space.sections):
            (values, dx, dy), normal = waves.parts(outflow.points), outflow.modes.shapes.stack.normal
            own_values, own_slopes = outflow.traces * outflow.weights
            total += (dx * normal.real + dy * normal.imag) @ own_values - values @ own_slopes
        return total * space.stack.densities[-space.end]

    def scattered_power(self, background: Field) -> float:
        """What the field less `background` carries out through all sections."""
        total = 0.0
        for outflow in self.outflows:
            slopes = along(gradients_of(background, outflow.points), np.array(outflow.modes.shapes.stack.normal))
            values, slopes = outflow.traces - [values_of(background, outflow.points), slopes]
            total += float(np.vdot(values, slopes * outflow.weights).imag)
        return total


def beyond_of(
    system: System,
    incoming: Incoming | None,
    leaving: Sequence[Leaving],
    planes: Sequence[ReferencePlane],
    field: TotalField,
) -> Beyond:
    outflows, powers = [], []
    for outlet, plane, (panels, traces, scattered, _) in zip(
        system.boundary.sides.outlets, planes, leaving, strict=True
    ):
        modes = outlet.modes.only(listed := plane.among(outlet.modes))
        traffic = _of_background(outlet, listed, incoming)
        traffic[0] += scattered[listed]
        powers.append(modes.powers @ np.abs(traffic[1] * travelled(modes, plane.depth)) ** 2)
        if incoming:
            traces = traces + traces_of(incoming.lifted, panels) - traces_of(incoming.radiated, panels)
        weights = (panels.weights / panels.density[:, None]).ravel()
        nodes = panels.points.ravel(), weights, traces.reshape(2, -1)
        outflows.append(Outflow(panels.edges, referred(modes, plane), Amplitudes(plane, modes, traffic, field), *nodes))
    return Beyond(outflows, _half_spaces(system), float(np.nansum(powers)) or np.nan)


def _of_background(
    outlet: Outlet, listed: Int[ndarray, " modes"], incoming: Incoming | None
) -> Complex[ndarray, "2 modes"]:
    """The amplitudes at the section of the listed modes in the incident field: those going out, and coming in."""
    amplitudes = np.zeros((2, len(listed)), complex)
    if incoming and isinstance(incoming.source, Field):
        if not outlet.section.closed:
            return amplitudes * np.nan
        values, slopes = outlet.shares_of(incoming.source)[:, listed]
        return (values + np.array([[1], [-1]]) * slopes / (1j * outlet.modes.shapes.along[listed])) / 2
    if incoming and incoming.arrival and (entry := incoming.arrival.entry) and entry.channel.section == outlet.index:
        amplitudes[1, listed == entry.channel.mode] = entry.amplitude
    return amplitudes


def _half_spaces(system: System) -> list[HalfSpace]:
    sides, domain, spaces = system.space.sides, system.space.domain, []
    for face in faces_of(sides, domain):
        if face.level:
            sections = np.array([index for index in (face.entry, *face.flanks, face.exit) if index >= 0])
            spaces.append(HalfSpace(sides.sections[face.flanks[0]].stack(domain), face.end, sections))
    reached = {index for space in spaces for index in space.sections.tolist()}
    return spaces if all(own.closed or index in reached for index, own in enumerate(sides.sections)) else []
