"""Choose the cell array that holds the labels, turn it into groups, and report the labels that are left out."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Shaped
from numpy import ndarray

from tvem_jax._support.checks import show
from tvem_jax._support.errors import InputError, listing, unknown_name, warn

from .raw import Arrays, Elements, RawMesh

# Of a file's arrays, the first that matches the earliest pattern is taken.
_CUSTOMARY = (
    r"gmsh:physical|medit:ref|cell_?tags|cellentityids|(material|region|subdomain|label|marker|tag)s?_?(ids?)?",
    r"mat_?ids?|netgen:index|freefem:label|nastran:ref|ugrid:ref|avsucd:material",
)
# Numbers that a program keeps for itself. They can be chosen, but nobody misses them.
_BOOKKEEPING = re.compile(r"vtk.*|gmsh:geometrical|unv:property|red|green|blue|alpha")
_FEW = 16  # cells, each of which may well have a label of its own


def checked_labels(name: str, value: object) -> str | bool:
    if not isinstance(value, str | bool):
        raise InputError(f"{name} must be the name of a cell array, or false for none; got {show(value)}.")
    return value


def with_labels(raw: RawMesh, choice: str | bool) -> RawMesh:
    """`choice` is an array's name, True to go by custom, or False for no array."""
    blocks = raw.blocks
    present = list(dict.fromkeys(name for block in blocks for name in block.arrays))
    if isinstance(choice, str):
        if not present:
            raise InputError(f"labels is {choice!r}, but the file has no cell arrays; leave labels out.")
        if choice not in present:
            raise unknown_name("labels", "cell array", choice, present)
        chosen: str | None = choice
    else:
        chosen = _customary(present) if choice and not any(block.groups for block in blocks) else None
    if chosen is not None:
        blocks = [_grouped(block, chosen, raw.label_names) for block in blocks]
    if choice is True and (unused := [name for name in present if name != chosen and _tells_more(blocks, name)]):
        found = f"The labels come from {chosen!r}" if chosen else "No cell array was taken for the labels"
        warn(
            f"{found}, so those in {listing(unused)} are left out. Choose with labels={unused[0]!r} "
            "(--labels for tvem mesh), or use none with labels=False."
        )
    _report_others(raw, chosen, node_arrays=choice is True)
    return replace(raw, elements=blocks)


def _report_others(raw: RawMesh, chosen: str | None, *, node_arrays: bool) -> None:
    """The labels that belong to no cell and no line."""
    points = [block for block in raw.elements if not block.dimension and len(block.nodes)]
    points = [_grouped(block, chosen, raw.label_names) for block in points] if chosen else points
    if names := dict.fromkeys([*raw.point_labels, *(name for block in points for name in block.groups)]):
        warn(f"Labels of single points are left out, since no condition can use them: {listing(names)}.")
    varying = [name for name, values in raw.node_arrays.items() if is_customary(name) and len(np.unique(values)) > 1]
    if node_arrays and varying:
        warn(
            f"The labels in {listing(varying)} are left out, since they belong to nodes. Put them on cells or lines, "
            "or name the boundaries with mesh.with_boundaries."
        )


def is_customary(name: str) -> bool:
    return _customary([name]) is not None


def scalars_among(arrays: Mapping[str, ndarray]) -> Arrays:
    """The cell arrays that have one component. Another is reported if its name says that it holds labels."""
    if wide := [name for name, values in arrays.items() if values.size > len(values) and is_customary(name)]:
        warn(f"The labels in {listing(wide)} are left out, since they have several components. Save one of them.")
    return {name: values.ravel() for name, values in arrays.items() if values.size == len(values)}


def names_in(fields: Mapping[str, ndarray]) -> dict[tuple[str, int, int], str]:
    """meshio keeps the name of a gmsh group as a field of two integers: the group's number and its dimension."""
    pairs = {name: np.ravel(value) for name, value in fields.items() if np.size(value) == 2}
    return {
        ("gmsh:physical", int(pair[1]), int(pair[0])): name for name, pair in pairs.items() if pair.dtype.kind in "iu"
    }


def _customary(names: list[str]) -> str | None:
    return next((name for pattern in _CUSTOMARY for name in names if re.fullmatch(pattern, name.lower())), None)


def _is_whole(values: Shaped[ndarray, " n"]) -> bool:
    return values.dtype.kind in "iub" or (
        values.dtype.kind == "f" and bool(np.isfinite(values).all() and (values == np.round(values)).all())
    )


def _grouped(block: Elements, array: str, names: dict[tuple[str, int, int], str]) -> Elements:
    if array not in block.arrays:
        return block
    values = block.arrays[array]
    order = np.argsort(values, kind="stable")
    labels, starts = np.unique(values[order], return_index=True)
    members = defaultdict(list)
    for label, rows in zip(labels, np.split(order, starts[1:]), strict=True):
        if _is_whole(label):
            members[names.get((array, block.dimension, int(label)), str(int(label)))].append(rows)
        elif label != "" and label == label:  # empty text and NaN mark no group
            members[str(label)].append(rows)
    return replace(block, groups={name: np.concatenate(parts) for name, parts in members.items()})


def _tells_more(blocks: list[Elements], array: str) -> bool:
    """Whether the array looks like labels, and tells apart cells or lines that the groups do not."""
    if _BOOKKEEPING.fullmatch(array):
        return False
    labels_by_groups = defaultdict(set)
    count = 0
    for block in blocks:
        if (values := block.arrays.get(array)) is None:
            continue
        if values.dtype.kind != "U" and not _is_whole(values[~np.isnan(values)]):
            return False
        groups: list[tuple[str, ...]] = [()] * len(values)
        for name, rows in block.groups.items():
            for row in rows.tolist():
                groups[row] += (name,)
        for own, value in zip(groups, values.tolist(), strict=True):
            labels_by_groups[block.dimension, own].add(value if value == value else None)
        count += len(values)
    distinct = sum(map(len, labels_by_groups.values()))
    numbers_the_cells = distinct == count > _FEW
    # Without groups, even one label for the cells and another for the lines is news.
    ungrouped = set().union(*(labels for (_, own), labels in labels_by_groups.items() if not own))
    return not numbers_the_cells and (distinct > len(labels_by_groups) or len(ungrouped) > 1)
