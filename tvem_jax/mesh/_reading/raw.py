"""What a mesh file holds, in the one form that all readers give."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy import ndarray

from tvem_jax._support.errors import InputError, warn

Arrays = dict[str, Shaped[ndarray, " n"]]


@dataclass
class Elements:
    """Points, lines or cells of one shape, by their `dimension`.

    A cell lists its corners, and then `order - 1` nodes for each side, all in the same direction round it.
    `groups` gives the rows that belong to each name, and `arrays` the values that might serve as labels.
    """

    dimension: int
    nodes: Int[ndarray, "n nodes"]
    order: int = 1
    groups: dict[str, Int[ndarray, " members"]] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)

    @property
    def corners(self) -> Int[ndarray, "n corners"]:
        return self.nodes[:, : self.nodes.shape[1] // self.order]

    def named(self, names: Iterable[str]) -> Elements:
        """Put all rows into these groups."""
        self.groups |= dict.fromkeys(names, np.arange(len(self.nodes)))
        return self


@dataclass
class RawMesh:
    """`label_names` gives the name for an array, a dimension and a label. `node_sets` may mark boundaries.

    Labels in `node_arrays` and `point_labels` cannot arrive in a mesh, and are only reported.
    """

    points: Float[ndarray, "points dimensions"]
    elements: list[Elements]
    label_names: dict[tuple[str, int, int], str] = field(default_factory=dict)
    node_sets: dict[str, Int[ndarray, " members"]] = field(default_factory=dict)
    node_arrays: Arrays = field(default_factory=dict)
    point_labels: list[str] = field(default_factory=list)
    code_page_guessed: bool = False

    @property
    def blocks(self) -> list[Elements]:
        """Those with lines or cells."""
        return [block for block in self.elements if block.dimension and len(block.nodes)]


def damaged(what: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {what}.")


def check_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise damaged(f"it declares {declared} {what}, but holds {found}")


def solid(kind: str) -> InputError:
    return InputError(f"this is a 3D mesh ({kind} cells); only 2D meshes can be solved on.")


def unsupported(feature: str, remedy: str = "use triangles, quads or polygons") -> InputError:
    return InputError(f"{feature} is not supported; {remedy}.")


def order_of(corners: int, size: int) -> int:
    """That of a line, triangle or quad with `size` nodes, which may all lie on its sides; 0 if none fits."""
    for order in range(1, 11):
        if size == {2: order + 1, 3: (order + 1) * (order + 2) // 2, 4: (order + 1) ** 2}[corners]:
            return order
    return size // corners if corners > 2 and size % corners == 0 else 0


def runs(keys: Iterable[object]) -> Iterator[slice]:
    """The stretches over which the key stays the same. Blocks made of them keep the file's order of cells."""
    start = 0
    for _, run in groupby(keys):
        yield slice(start, start := start + sum(1 for _ in run))


def polygon_elements(cells: Sequence[Sequence[int]], arrays: Arrays | None = None) -> list[Elements]:
    return [
        Elements(2, np.array(cells[run], dtype=int), arrays={name: own[run] for name, own in (arrays or {}).items()})
        for run in runs(map(len, cells))
    ]


class Numbering:
    """From the numbers that a file gives its nodes to their rows. An unknown number gives -1."""

    def __init__(self, numbers: Int[ndarray, " n"], points: Float[ndarray, "n dimensions"]) -> None:
        self._numbers, self._rows, row = np.unique(numbers, return_index=True, return_inverse=True)
        if not len(numbers):
            raise damaged("it has no nodes")
        moved = (np.abs(points - points[self._rows[row]]) > 0).any(axis=1)
        if moved.any():
            raise InputError(f"node {numbers[moved.argmax()]} is listed twice, in different places; renumber one.")

    def rows(self, numbers: Int[ndarray, "*n"]) -> Int[ndarray, "*n"]:
        found = np.searchsorted(self._numbers, numbers).clip(max=len(self._numbers) - 1)
        return np.where(self._numbers[found] == numbers, self._rows[found], -1)


def add_groups(blocks: Iterable[tuple[Int[ndarray, " n"], Elements]], sets: Mapping[str, Sequence[int]]) -> None:
    """Add sets of element numbers to blocks, each given with its elements' numbers."""
    blocks = list(blocks)
    numbers = np.concatenate([np.empty(0, dtype=int), *(own for own, _ in blocks)])
    starts = np.cumsum([0, *(len(own) for own, _ in blocks)])
    for name, members in sets.items():
        if len(missing := np.setdiff1d(members, numbers)):
            warn(f"The group {name!r} lists {len(missing)} elements that the file lacks, such as {missing[0]}.")
        chosen = np.isin(numbers, members)
        for (own, block), start in zip(blocks, starts, strict=False):
            if len(rows := np.flatnonzero(chosen[start : start + len(own)])):
                block.groups[name] = rows
