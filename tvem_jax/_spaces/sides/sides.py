"""What the later stages need to know of a space's periodic and straight radiating sides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.roots import Roots, pin_of
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.waves import Waves
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax.mesh._geometry.grid import Grid

from .layers import Layers, layers_for
from .modes import Branch, Modes, continued, modes_of, orders_of
from .seams import Seams, seams_of, turns_of
from .sections import Joint, Section, joints_of, sections_of

_MOST_EXTRA_MODES = 300
_UNSURE_MODES = 2  # the last of a port, which may drop out of the list at a nearby frequency
_OF_TRUNCATION, _REFLECTIONS = 0.01, (1e-14, 1e-4)  # the layers are made better than the best cell beside them


@dataclass(frozen=True, eq=False)
class Sides:
    """All choices are made here, so that they stay the same when a derivative shifts the media."""

    grid: Grid
    seams: Seams | None
    sections: list[Section]
    reaches: list[float]  # the largest wave number along each section that its cells resolve
    layers: Layers | None  # beyond the sections that are not closed
    branches: list[Branch] | None = None  # for complex frequencies
    absorbs_idle: bool = True  # whether ports may absorb the grazing modes that nothing excites
    roots: Roots | None = None  # for derivatives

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
        for index, (section, reach) in enumerate(zip(self.sections, self.reaches, strict=True)):
            stack, pin = section.stack(setting.domain), pin_of(self.roots, index)
            if self.seams and section.periodic:
                direction = _direction_of(self.seams, section)
                alpha = turns[direction] / (self.seams.shifts[direction] / section.tangent).real
                modes.append(orders_of(stack, complex(alpha), reach, pin))
            else:
                modes.append(modes_of(stack, reach, pin))
        for index, branch in enumerate(self.branches or ()):
            modes[index] = continued(modes[index], branch, self.sections[index].periodic)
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
    layers = _layers(domain, sections, waves, truncation, [1])
    return Sides(grid, seams_of(setting.model, domain.mesh), sections, reaches, layers)


def for_factors(
    sides: Sides, setting: Setting, waves: Waves, truncation: Float[ndarray, " cells"], corners: Sequence[complex]
) -> Sides:
    """For every k times any factor between the `corners`. No cut-off may lie between their real parts."""
    domain, branches = setting.domain, []
    low, high = min(corner.real for corner in corners), max(corner.real for corner in corners)
    found = [sides.around(replace(setting, domain=domain.scaled(factor))).modes for factor in (low, (low + high) / 2)]
    for section, lowest, middle in zip(sides.sections, *found, strict=True):
        if (middle.shapes.along[middle.propagating].real < 0).any():
            raise InputError(
                f"modes: the guide at {show_point(section.middle)} has a backward mode, whose power flows against its "
                "phase. End it with a wall, or find the poles of a spectrum instead."
            )
        count = len(lowest.norms) - _UNSURE_MODES if section.closed else len(middle.norms)
        branches.append(Branch(count, len(middle.propagating)))
    return replace(sides, layers=_layers(domain, sides.sections, waves, truncation, corners), branches=branches)


def _layers(
    domain: Domain,
    sections: list[Section],
    waves: Waves,
    truncation: Float[ndarray, " cells"],
    factors: Sequence[complex],
) -> Layers | None:
    if not (sections := [section for section in sections if not section.closed]):
        return None
    grid, numbers = domain.grid, []
    for factor, section in product(factors, sections):
        guided = modes_of(section.stack(domain.scaled(factor.real)), 0).shapes
        if (guided.along.real < 0).any():
            raise InputError(
                "Radiating() meets a guide with a backward mode, whose power flows against its phase, and cannot "
                "absorb it. End that guide between walls, so that its side is a port. If a wall's coefficient has a "
                "positive imaginary part, conjugate it: time goes as exp(-iωt) here."
            )
        tails = guided.across[:, [0, -1]][:, guided.stack.endless].ravel()
        numbers += [own * (factor / factor.real) for own in (guided.along, tails)]
    cells = grid.neighbours[np.concatenate([section.edges for section in sections]), 0]
    goal = np.clip(_OF_TRUNCATION * truncation[cells].min(), *_REFLECTIONS)
    media = np.outer(factors, np.unique(domain.k[cells])).ravel()
    return layers_for(media, numbers, grid.extent, waves.stiffness[cells].max(), goal)
