"""What the later stages need to know of a space's periodic and straight radiating sides."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.waves import Waves
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.grid import Grid

from .layers import Layers, layers_for
from .modes import Modes, modes_of, orders_of
from .seams import Seams, seams_of, turns_of
from .sections import Joint, Section, joints_of, sections_of

_MOST_EXTRA_MODES = 300
_OF_TRUNCATION, _REFLECTIONS = 0.01, (1e-14, 1e-4)  # the layers are made better than the best cell beside them


@dataclass(frozen=True, eq=False)
class Sides:
    """All choices are made here, so that they stay the same when a derivative shifts the media."""

    grid: Grid
    seams: Seams | None
    sections: list[Section]
    reaches: list[float]  # the largest wave number along each section that its cells resolve
    layers: Layers | None  # beyond the sections that are not closed

    @cached_property
    def joints(self) -> list[Joint]:
        return joints_of(self.sections)

    @cached_property
    def opened(self) -> Bool[ndarray, " edges"]:
        return np.isin(np.arange(self.grid.n_edges), [edge for own in self.sections for edge in own.edges.tolist()])

    @cached_property
    def polynomial(self) -> Bool[ndarray, " edges"]:
        """The edges whose functions are Legendre polynomials, whatever the waves."""
        edges = self.grid.curved | self.opened
        if self.seams:
            edges[self.seams.pairs] = True
        return edges

    @cached_property
    def free(self) -> bool:
        """Whether one medium lies all round the domain."""
        return len(self.joints) == len(self.sections) and all(section.uniform for section in self.sections)

    def around(self, setting: Setting) -> Surroundings:
        turns, modes = turns_of(self.seams, setting) if self.seams else np.empty(0, complex), []
        for section, reach in zip(self.sections, self.reaches, strict=True):
            stack = section.stack(setting.domain)
            if self.seams and section.periodic:
                direction = _direction_of(self.seams, section)
                alpha = turns[direction] / (self.seams.shifts[direction] / section.tangent).real
                modes.append(orders_of(stack, complex(alpha), reach))
            else:
                modes.append(modes_of(stack, reach))
        return Surroundings(self, turns, modes)


class Surroundings(NamedTuple):
    """What follows from the media and from the Bloch vector."""

    sides: Sides
    turns: Complex[ndarray, " directions"]
    modes: list[Modes]


def _direction_of(seams: Seams, section: Section) -> int:
    chord, shifts = (section.stops[-1] - section.stops[0]) * section.tangent, seams.shifts
    direction: Int[ndarray, " 1"] = seams.directions[(seams.pairs == section.beyond[0]).any(axis=1)]
    if abs(shifts[direction[0]] - chord) > 1e-5 * abs(chord):
        raise InputError(
            f"Radiating() at {show_point(section.middle)} must span one period, {show_point(shifts[direction[0]])}, "
            "in one straight line."
        )
    return int(direction[0])


def rough_sides(setting: Setting) -> Sides:
    """Good for finding the propagating modes, before there are any waves."""
    domain, sections = setting.domain, sections_of(setting)
    reaches = [float(np.abs(section.stack(domain).k).max()) for section in sections]
    return Sides(domain.grid, seams_of(setting.model, domain.mesh), sections, reaches, None)


def sides_of(setting: Setting, waves: Waves, truncation: Float[ndarray, " cells"]) -> Sides:
    """`truncation` is about the error that each cell's waves leave."""
    domain, grid, sections = setting.domain, setting.domain.grid, sections_of(setting)
    reaches = []
    for section in sections:
        cells = grid.neighbours[section.edges, 0]
        most = np.abs(waves.k[cells]).max() + _MOST_EXTRA_MODES * np.pi / (section.stops[-1] - section.stops[0])
        reaches.append(float(min(waves.stiffness[cells].max(), most)))
    layers = None
    if stacks := [section.stack(domain) for section in sections if not section.closed]:
        cells = grid.neighbours[np.concatenate([own.edges for own in sections if not own.closed]), 0]
        guided = [modes_of(stack, 0).shapes for stack in stacks]
        if any((own.along.real < 0).any() for own in guided):
            raise InputError(
                "Radiating() meets a guide with a backward mode, whose power flows against its phase, and cannot "
                "absorb it. End that guide between walls, so that its side is a port."
            )
        numbers = [part for own in guided for part in (own.along, own.across[:, [0, -1]][:, own.stack.endless].ravel())]
        goal = np.clip(_OF_TRUNCATION * truncation[cells].min(), *_REFLECTIONS)
        layers = layers_for(np.unique(domain.k[cells]), numbers, grid.extent, waves.stiffness[cells].max(), goal)
    return Sides(grid, seams_of(setting.model, domain.mesh), sections, reaches, layers)
