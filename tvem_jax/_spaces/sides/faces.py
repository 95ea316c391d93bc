"""The sides of an open box that face a half-space, from which plane waves can come and into which far fields go."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from tvem_jax._spaces.domain import Domain

from .sides import Sides


class Face(NamedTuple):
    """The `entry` lies in one medium between two corners. The layers pass through its `flanks`."""

    entry: int
    flanks: tuple[int, int]
    end: int  # of the flanks, at which the entry lies
    exit: int  # the opposite section, or -1 if walls hide that
    level: bool  # whether both flanks have the same layers


def faces_of(sides: Sides, domain: Domain) -> Iterator[Face]:
    beside = {
        (joint.sections[own], joint.ends[own]): (joint.sections[1 - own], joint.ends[1 - own])
        for joint in sides.joints
        for own in (0, 1)
    }

    def is_plain(index: int) -> bool:
        return sides.sections[index].uniform and (index, 0) in beside and (index, 1) in beside

    for entry in filter(is_plain, range(len(sides.sections))):
        (one, end), (other, _) = beside[entry, 0], beside[entry, 1]
        exits = {beside[flank, 1 - end][0] for flank in (one, other) if (flank, 1 - end) in beside}
        if len(exits) < 2 and all(map(is_plain, exits)):
            first, second = (sides.sections[flank].stack(domain) for flank in (one, other))
            level = first.resembles(second, 1e-9 * domain.grid.extent)
            yield Face(entry, (one, other), end, max(exits, default=-1), level)
