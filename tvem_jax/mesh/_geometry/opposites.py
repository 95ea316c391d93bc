"""Straight sides that are translates of each other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError

from .grid import Grid
from .insert import with_points
from .named import NamedGrid
from .segments import feet_on, nearest_segments

_PARALLEL = 1e-4  # radians
_ROUNDED = 1e-5  # of the domain: by so much, the sides of a mesh from a file may differ
_REMEDY = "Opposite sides must be straight, and translates of each other; a hole that meets one must meet the other."


class Opposites(NamedTuple):
    """The edges `second` lie at `shift` from the edges `first`."""

    first: Int[ndarray, " n"]
    second: Int[ndarray, " m"]
    shift: complex


def outward_normals(grid: Grid, edges: Int[ndarray, " n"]) -> Complex[ndarray, " n"]:
    """Of straight edges on the boundary."""
    return np.sign(np.diff(grid.vertices[grid.edges[edges]])[:, 0]) * np.where(grid.edge_cells[edges, 0] < 0, 1j, -1j)


def is_forward(direction: complex) -> bool:
    """Whether it points to the right, or up. The small turn keeps rounding from deciding for a vertical one."""
    return bool((direction * np.exp(-0.01j)).real > 0)


def opposites_among(grid: Grid, edges: Int[ndarray, " n"]) -> Iterator[Opposites]:
    """Edges are sorted by the way that they face. Each shift points to the right, or up."""
    middles = grid.vertices[grid.edges].mean(axis=1)
    if grid.curved[edges].any():
        raise _refusal("is curved", middles[edges[grid.curved[edges]][0]])
    while len(edges):
        lengths, normals = grid.lengths[edges], outward_normals(grid, edges)
        turns = normals / normals[lengths.argmax()]
        parallel = np.abs(turns.imag) < _PARALLEL + 8 * grid.rounding / lengths
        first, second, edges = edges[parallel & (turns.real > 0)], edges[parallel & (turns.real < 0)], edges[~parallel]
        if not len(second):
            raise _refusal("has no periodic side opposite", middles[first[0]])
        start, end = (np.average(middles[own], weights=grid.lengths[own]) for own in (first, second))
        shift = complex(end - start)
        yield Opposites(first, second, shift) if is_forward(shift) else Opposites(second, first, -shift)


def matched(mesh: NamedGrid, edges: Int[ndarray, " n"]) -> NamedGrid:
    """With each vertex of these edges on the opposite side too."""
    grid, hosts, points = mesh.grid, [], []
    for first, second, shift in opposites_among(grid, edges):
        found = [_feet(grid, first, second, -shift), _feet(grid, second, first, shift)]
        slack = max(1e-12 * grid.extent, 100 * grid.rounding, *(10 * gap for *_, gap in found))
        for own, feet, _ in found:
            new = np.abs(grid.vertices[grid.edges[own]] - feet[:, None]).min(axis=1) > slack
            hosts.append(own[new])
            points.append(feet[new])
    return with_points(mesh, np.concatenate(hosts), np.concatenate(points)) if sum(map(len, hosts)) else mesh


def _feet(
    grid: Grid, edges: Int[ndarray, " n"], others: Int[ndarray, " m"], shift: complex
) -> tuple[Int[ndarray, " feet"], Complex[ndarray, " feet"], float]:
    """Where the shifted vertices of `others` meet `edges`, and the widest gap there."""
    points, segments = np.unique(grid.vertices[grid.edges[others]]) + shift, grid.vertices[grid.edges[edges]]
    segment, point = nearest_segments(segments, points, _ROUNDED * grid.extent)
    point, first = np.unique(point, return_index=True)
    if len(point) < len(points):
        raise _refusal("has no counterpart", np.delete(points, point)[0] - shift)
    feet = feet_on(segments[segment[first]], points)
    return edges[segment[first]], feet, float(np.abs(feet - points).max())


def paired(grid: Grid, sides: Opposites) -> Opposites:
    """Sides that are `matched`, with each edge at the place of its counterpart."""
    first, second = (grid.vertices[grid.edges[own]] for own in sides[:2])
    segment, point = nearest_segments(second, first.mean(axis=1) + sides.shift, _ROUNDED * grid.extent)
    if not len(first) == len(second) == len(point) == len(set(segment.tolist())):
        raise _refusal("cannot be matched with the opposite one", first[0, 0])
    return Opposites(sides.first[point], sides.second[segment], sides.shift)


def _refusal(fault: str, point: complex) -> InputError:
    return InputError(f"Periodic(): the side at {show_point(point)} {fault}. {_REMEDY}")
