"""Users' names and numbers for the modes that propagate through radiating sides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError, listing, unknown_name
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._geometry.opposites import is_forward, outward_normals

from .modes import Modes


class Channel(NamedTuple):
    section: int
    mode: int


def channels_at(
    caller: str,
    side: str,
    mesh: NamedGrid,
    sections: Sequence[Int[ndarray, " edges"]],
    modes: Sequence[Modes],
    *,
    evanescent: bool = False,
) -> dict[int, Channel]:
    """The propagating modes by number; with `evanescent`, all listed ones.

    Where walls divide a side, the modes of all parts are counted together, in descending order of β.
    """
    if not isinstance(side, str) or side not in mesh.boundaries:
        raise unknown_name(caller, "side", side, mesh.boundaries)
    if not (own := _sections_in(mesh, side, sections)):
        raise InputError(f"{caller}: {side!r} {_fault_of(mesh, side, sections)}")
    channels = [
        Channel(index, mode)
        for index in own
        for mode in (modes[index].listed if evanescent else modes[index].propagating).tolist()
    ]
    if len(own) == 1:
        return {int(modes[index].numbers[mode]): Channel(index, mode) for index, mode in channels}
    speeds = np.array([abs(modes[index].shapes.along[mode].real) for index, mode in channels])
    # Those that do not propagate come last, so that the others keep their numbers.
    last = [mode not in modes[index].propagating for index, mode in channels]
    order = np.lexsort((-np.round(speeds / speeds.max(initial=1e-300), 10), last))
    return {number: channels[place] for number, place in enumerate(order.tolist())}


def _sections_in(mesh: NamedGrid, name: str, sections: Sequence[Int[ndarray, " edges"]]) -> list[int]:
    """Those that the name covers, in order along the side; but none if it cuts one, or if they face different ways."""
    own = _sections_met(mesh, name, sections)
    return own if all(np.isin(sections[index], mesh.boundaries[name]).all() for index in own) else []


def _fault_of(mesh: NamedGrid, name: str, sections: Sequence[Int[ndarray, " edges"]]) -> str:
    """Why a name is no port, and which names are."""
    ports = {other: own for other in mesh.boundaries if (own := _sections_in(mesh, other, sections))}
    if not (met := _sections_met(mesh, name, sections)):
        return (
            f"is not one straight side with Radiating(). Such sides are {listing(ports)}; "
            "mesh.with_boundaries names others."
        )
    wider = [other for other, own in ports.items() if set(met) <= set(own)]
    return (
        "covers only part of a side with Radiating(), but modes belong to all of it, from one wall or corner to the "
        f"next. {f'Use {wider[0]!r}' if wider else 'Name all of it with mesh.with_boundaries'}; the modes of all "
        "guides that pass through it are counted together."
    )


def _sections_met(mesh: NamedGrid, name: str, sections: Sequence[Int[ndarray, " edges"]]) -> list[int]:
    """Those that have an edge of that name, in order along the side; but none if they face different ways."""
    own = [index for index, edges in enumerate(sections) if np.isin(edges, mesh.boundaries[name]).any()]
    longest = np.array([sections[index][mesh.grid.lengths[sections[index]].argmax()] for index in own], int)
    normals, places = outward_normals(mesh.grid, longest), mesh.grid.vertices[mesh.grid.edges[longest]].mean(axis=1)
    if len(own) and np.abs(normals - normals[0]).max() < 1e-3:
        tangent = 1j * normals[0] * (1 if is_forward(1j * normals[0]) else -1)
        return [own[place] for place in np.argsort((places / tangent).real)]
    return []


def sides_with_modes(mesh: NamedGrid, sections: Sequence[Int[ndarray, " edges"]], modes: Sequence[Modes]) -> list[str]:
    """Names that together cover each section with a propagating mode once. The narrowest names are preferred.

    A section whose only listed mode does not propagate, as under a metal, is covered too if it has a name of its own.
    """
    waiting, chosen = {index for index, own in enumerate(modes) if len(own.propagating)}, []
    names = sorted(mesh.boundaries, key=lambda name: mesh.grid.lengths[mesh.boundaries[name]].sum())
    for name in names:
        own = {index for index in _sections_in(mesh, name, sections) if len(modes[index].propagating)}
        if own and own <= waiting:
            chosen.append(name)
            waiting -= own
    if waiting:
        place = mesh.grid.vertices[mesh.grid.edges[sections[min(waiting)]]].mean()
        raise InputError(
            f"The port at {show_point(place)} has no name of its own; give it one by mesh.with_boundaries."
        )
    covered = {index for name in chosen for index in _sections_in(mesh, name, sections)}
    for name in names:
        own = set(_sections_in(mesh, name, sections))
        if not own & covered and any(len(modes[index].listed) for index in own):
            chosen.append(name)
            covered |= own
    return [name for name in mesh.boundaries if name in chosen]
