"""Divide straight radiating sides into sections, beyond each of which the same layers go on for ever."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.law import Law
from tvem_jax._problem.strata import Stack
from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.domain import Domain
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import real_if_possible
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.opposites import is_forward, outward_normals

OUT_OF_TRUE = 1e-5  # radians, by which a mesh from a file may be out of true
_NOT_UNIFORM = "Move the side to where all that meets it is straight and at right angles to it, or use Absorbing()."


@dataclass(frozen=True, eq=False)
class Section:
    """A straight run of radiating edges, from a wall, a periodic side or a corner of an open box to the next.

    Its `tangent` points to the right, or up. Edges, vertices and ends are listed that way.
    """

    edges: Int[ndarray, " edges"]
    vertices: Int[ndarray, " edges+1"]
    stops: Float[ndarray, " edges+1"]
    origin: complex
    tangent: complex
    normal: complex
    layers: Int[ndarray, " layers"]  # the place of each one's first edge
    beyond: tuple[int, int]  # the next edge at either end
    laws: tuple[Law, Law]  # of those edges

    @property
    def periodic(self) -> bool:
        return self.laws[0].periodic

    @property
    def closed(self) -> bool:
        """Whether it is a *port*, whose field is a sum of modes."""
        return not any(law.radiating for law in self.laws)

    @property
    def uniform(self) -> bool:
        return len(self.layers) == 1

    @property
    def height(self) -> float:
        """How far it lies from (0, 0), along its normal."""
        return (self.origin / self.normal).real

    @property
    def middle(self) -> complex:
        return complex(self.origin + self.stops[[0, -1]].mean() * self.tangent)

    def coordinates(self, points: Complex[ndarray, "*n"]) -> tuple[Float[ndarray, "*n"], Float[ndarray, "*n"]]:
        """Along it, and out through it."""
        return ((points - self.origin) / self.tangent).real, ((points - self.origin) / self.normal).real

    def stack(self, domain: Domain) -> Stack:
        cells = domain.grid.neighbours[self.edges[self.layers], 0]
        k, densities = real_if_possible(domain.k[cells]), real_if_possible(domain.density[cells])
        endless = np.array([law.radiating or law.periodic for law in self.laws])
        impedances = np.array([law.coefficient(own) for law, own in zip(self.laws, k[[0, -1]], strict=True)])
        walls = endless, np.array([law.essential for law in self.laws]), real_if_possible(impedances)
        return Stack(self.origin, self.tangent, self.normal, self.stops[[*self.layers, -1]], k, densities, *walls)


class Joint(NamedTuple):
    """A corner of an open box: two sections, and which end of each is there."""

    sections: tuple[int, int]
    ends: tuple[int, int]

    def seen_from(self, section: int) -> Joint:
        return self if self.sections[0] == section else Joint(self.sections[::-1], self.ends[::-1])


def sections_of(setting: Setting) -> list[Section]:
    """Empty if there is no radiating boundary, or if that is curved."""
    grid, model = setting.domain.grid, setting.model
    edges = np.flatnonzero(model.edges_with("radiating", setting.owner))
    if not len(edges) or grid.curved[edges].any():
        return []
    key = setting.key, tuple(law.operator_key for law in model.conditions)
    return grid.latest("sections", key, lambda: [_section(setting, *run) for run in _runs(grid, edges)])


def joints_of(sections: list[Section]) -> list[Joint]:
    ends = {int(section.edges[-end]): index for index, section in enumerate(sections) for end in (0, 1)}
    return [
        Joint((index, other), (end, int(sections[other].vertices[-1] == section.vertices[-end])))
        for index, section in enumerate(sections)
        for end in (0, 1)
        if (other := ends.get(section.beyond[end], -1)) > index
    ]


def _runs(grid: Grid, edges: Int[ndarray, " n"]) -> list[tuple[list[int], int, int]]:
    """Counter-clockwise, each with the edge before it and the edge after it."""
    rim = grid.boundary_edges
    starts, ends = _ends(grid, rim).tolist()
    leaving, arriving = (dict(zip(own, rim.tolist(), strict=True)) for own in (starts, ends))
    after = {edge: leaving[end] for edge, end in zip(rim.tolist(), ends, strict=True)}
    before = {edge: arriving[start] for edge, start in zip(rim.tolist(), starts, strict=True)}
    normals = dict(zip(edges.tolist(), outward_normals(grid, edges).tolist(), strict=True))

    def in_line(one: int, other: int) -> bool:
        return other in normals and abs(normals[other] - normals[one]) < _slack(grid, np.array([one, other])).sum()

    runs = [[edge] for edge in normals if not in_line(edge, before[edge])]
    for run in runs:
        while in_line(run[-1], after[run[-1]]):
            run.append(after[run[-1]])
    return [(run, before[run[0]], after[run[-1]]) for run in runs]


def _ends(grid: Grid, edges: Int[ndarray, " n"]) -> Int[ndarray, "2 n"]:
    """The first and the last vertices of edges on the boundary, going counter-clockwise."""
    return np.where(grid.edge_cells[edges, 0] < 0, grid.edges[edges, ::-1].T, grid.edges[edges].T)


def _slack(grid: Grid, edges: Int[ndarray, " n"]) -> Float[ndarray, " n"]:
    return OUT_OF_TRUE + 8 * grid.rounding / grid.lengths[edges]


def _section(setting: Setting, run: list[int], before: int, after: int) -> Section:
    grid, edges = setting.domain.grid, np.array(run)
    starts, ends = _ends(grid, edges)
    vertices = np.append(starts, ends[-1])
    tangent = complex(np.sign(grid.vertices[vertices[-1]] - grid.vertices[vertices[0]]))
    normal = -1j * tangent
    if not is_forward(tangent):
        edges, vertices, tangent, before, after = edges[::-1], vertices[::-1], -tangent, after, before
    points = grid.vertices[vertices]
    layers = np.flatnonzero(np.diff(setting.media[grid.neighbours[edges, 0]], prepend=-1))
    origin, laws = complex((points[0] / normal).real * normal), (setting.law(before), setting.law(after))
    section = Section(edges, vertices, (points / tangent).real, origin, tangent, normal, layers, (before, after), laws)
    _check_ends(grid, section)
    _check_uniform(setting, section)
    return section


def _check_ends(grid: Grid, section: Section) -> None:
    for end, (edge, law) in enumerate(zip(section.beyond, section.laws, strict=True)):
        point = grid.vertices[section.vertices[-end]]
        inward = np.sign(point - grid.vertices[grid.edges[edge].sum() - section.vertices[-end]]) / section.normal
        square = abs(inward - 1) < _slack(grid, np.array([edge])) and not grid.curved[edge]
        if law.radiating and not square:
            fault = (
                "needs an exactly circular boundary, or straight sides that meet at right angles, but has another "
                f"corner at {show_point(point)}. Use Absorbing() instead, or make the domain a Circle or a Rectangle."
            )
        elif law.open and not law.radiating:
            fault = f"meets Absorbing() at {show_point(point)}. Make both of those sides Radiating()."
        elif not (square or law.periodic):
            fault = (
                f"ends at {show_point(point)} in a wall that does not run straight out through it, so the guide is "
                f"not yet uniform there. {_NOT_UNIFORM}"
            )
        elif law.periodic != section.laws[1 - end].periodic or (law.periodic and not section.uniform):
            fault = (
                f"needs one medium from the periodic side at {show_point(point)} to the opposite one. Move the side "
                "clear of the grating; or, for a duct, shift the cell until both of its walls lie inside."
            )
        else:
            continue
        raise InputError(f"Radiating() {fault}")


def _check_uniform(setting: Setting, section: Section) -> None:
    grid = setting.domain.grid
    edges = np.flatnonzero(setting.barriers & np.isin(grid.edges, section.vertices).any(axis=1))
    edges = edges[grid.edge_cells[edges].min(axis=1) >= 0]
    leans = (np.sign(np.diff(grid.vertices[grid.edges[edges]])[:, 0]) / section.tangent).real
    if len(crooked := edges[grid.curved[edges] | (np.abs(leans) > _slack(grid, edges))]):
        point = grid.vertices[np.intersect1d(grid.edges[crooked[0]], section.vertices)[0]]
        raise InputError(
            f"Radiating() meets a curved or slanted interface at {show_point(point)}, so the guide or the layers are "
            f"not yet uniform there. {_NOT_UNIFORM}"
        )
