"""Turn faces whose curves are chains of chords into a grid with exactly curved edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of, successors, unroll
from tvem_jax.mesh._geometry.arcs import Arcs, fit_arcs
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.paths import Paths
from tvem_jax.mesh._geometry.slits import opened

from .faces import Drawing
from .loops import Loops
from .strokes import Stroke


class Cells(NamedTuple):
    grid: Grid
    labels: Int[ndarray, " cells"]
    tags: Int[ndarray, " edges"]  # of the stroke that each edge lies on, or -1
    screens: dict[int, set[int]]  # the edges on the screens of each tag


def cells_of(loops: Loops, labels: Int[ndarray, " loops"], strokes: list[Stroke], drawing: Drawing) -> Cells:
    """One cell for each loop. `strokes` are those of the drawing, with the chords that the loops follow."""
    closed, marks = _with_curves(loops, strokes, drawing)
    legend = loops.carriers.legend
    grid, origins = opened(closed, closed.side_edge[np.array([own.boundary for own in legend])[marks]])
    marks, tags = marks[origins], np.full(grid.n_edges, -1)
    tags[grid.side_edge] = np.array([own.tag for own in legend])[marks]
    screens: dict[int, set[int]] = {}
    for number, own in enumerate(legend):
        for tag in own.screens:
            screens.setdefault(tag, set()).update(grid.side_edge[marks == number].tolist())
    _check_whole(grid, tags)
    return Cells(grid, labels, tags, screens)


def too_close(fault: str) -> InputError:
    return InputError(f"{fault}: some lines are too close to tell apart. Make them touch exactly, overlap, or part.")


def _check_whole(grid: Grid, tags: Int[ndarray, " edges"]) -> None:
    """Every cell has an area, and all of the boundary lies on strokes."""
    with np.errstate(invalid="ignore", divide="ignore"):  # a cell of no area has no centre
        flawed = grid.areas <= 0
    flawed[grid.edge_cells[grid.boundary_edges[tags[grid.boundary_edges] < 0]].max(axis=1)] = True
    if flawed.any():
        raise too_close(
            f"Could not draw cells near {show_point(grid.vertices[grid.corners[flawed[grid.side_cell]][0]])}"
        )


def _with_curves(loops: Loops, strokes: list[Stroke], drawing: Drawing) -> tuple[Grid, Int[ndarray, " sides"]]:
    """The grid, and the marks of each of its sides. A chain of links between needed vertices becomes an edge."""
    paths, carriers, tolerance = Paths([stroke.path for stroke in strokes]), loops.carriers, drawing.tolerance
    curved = paths.curved[carriers.stroke] & (carriers.stroke >= 0)
    needed = _needed_vertices(loops, curved, strokes, tolerance)[loops.corners]
    if len(spare := (~needed & ~curved & (carriers.stroke >= 0)).nonzero()[0]):
        needed[spare] = drawing.pinned(loops.vertices[loops.corners[spare]])
    first, offsets = needed.nonzero()[0], offsets_of(needed)[loops.offsets]
    corners, marks = loops.corners[first], carriers.marks[first, 0]
    if not (bent := curved[first].nonzero()[0]).size:
        return _compact_grid(loops.vertices, corners, offsets, np.empty((0, 2), int), []), marks

    after = first[successors(offsets)[bent]]
    head, tail = first[bent], loops.preceding[after]
    forward = carriers.t[head, 0] < carriers.t[tail, 1]
    # Both cells beside a chain know it by the side with which it starts along its stroke.
    names = np.where(forward, head, np.where(loops.twins[tail] < 0, tail, loops.twins[tail]))
    _, model, chain = np.unique(names, return_index=True, return_inverse=True)
    spans = np.sort(np.array([carriers.t[head, 0], carriers.t[tail, 1]]).T[model], axis=1)
    ends = np.array([loops.corners[head], loops.corners[after]]).T
    ends, which = np.where(forward[:, None], ends, ends[:, ::-1])[model], carriers.stroke[head[model]]
    straight = np.array([corners, corners[successors(offsets)]]).T[~curved[first]]
    sizes = np.array([stroke.magnitude if stroke.path else 0.0 for stroke in strokes])[which]
    arcs = fit_arcs(paths, which, spans, sizes, _doubled(ends, straight, len(loops.vertices)))

    vertices, arc_ends = _with_arc_ends(loops, curved, arcs, ends, tolerance)
    arc_offsets, counts = arcs.stretch.searchsorted(np.arange(len(model) + 1)), np.ones(len(first), int)
    counts[bent] = arc_offsets[chain + 1] - arc_offsets[chain]
    corners, (row, step) = corners.repeat(counts), unroll(counts[bent])
    arc = np.where(forward[row], arc_offsets[chain[row]] + step, arc_offsets[chain[row] + 1] - 1 - step)
    corners[curved[first].repeat(counts)] = arc_ends[arc, 1 - forward[row]]
    bulging = arcs.terms > 2
    bulges = [bulge[:terms] for bulge, terms in zip(arcs.bulges[bulging], arcs.terms[bulging].tolist(), strict=True)]
    grid = _compact_grid(vertices, corners, offsets_of(counts)[offsets], arc_ends[bulging], bulges)
    return grid, marks.repeat(counts)


def _needed_vertices(
    loops: Loops, curved: Bool[ndarray, " sides"], strokes: list[Stroke], tolerance: float
) -> Bool[ndarray, " vertices"]:
    """All but those in the middle of one curve or of one straight line."""
    needed = loops.degrees != 2
    side = (~needed[loops.corners]).nonzero()[0]
    before, (stroke, t, marks, _) = loops.preceding[side], loops.carriers
    seams = np.array([own.samples[0] for own in strokes])[stroke[side]]
    on_curve = (stroke[side] == stroke[before]) & ((t[side, 1] - t[side, 0]) * (t[before, 1] - t[before, 0]) > 0)
    on_curve &= np.abs(loops.vertices[loops.corners[side]] - seams) > 4 * tolerance
    onward = loops.steps[side] * loops.steps[before].conj()
    in_line = np.abs(onward.imag) <= 0.01 * tolerance * np.abs(loops.steps[side] + loops.steps[before])
    spare = np.where(curved[side] | curved[before], on_curve, in_line & (onward.real > 0))
    needed[loops.corners[side[~spare | (marks[side] != marks[before]).any(axis=1)]]] = True
    return needed


def _doubled(ends: Int[ndarray, "n 2"], others: Int[ndarray, "m 2"], count: int) -> Bool[ndarray, " n"]:
    """An edge is known by its two ends, so a second one between them needs a vertex of its own."""
    keys = np.sort(np.concatenate([ends, others]), axis=1) @ [count, 1]
    ordered, own = np.sort(keys), keys[: len(ends)]
    return ordered.searchsorted(own, side="right") - ordered.searchsorted(own) > 1


def _with_arc_ends(
    loops: Loops, curved: Bool[ndarray, " sides"], arcs: Arcs, ends: Int[ndarray, "chains 2"], tolerance: float
) -> tuple[Complex[ndarray, " more"], Int[ndarray, "arcs 2"]]:
    """The vertices with those between arcs added, and the ends of each arc.

    A vertex moves from a chord onto its curve, unless another stroke already holds it.
    """
    inner, arc_ends = (arcs.stretch[1:] == arcs.stretch[:-1]).nonzero()[0], ends[arcs.stretch]
    arc_ends[inner, 1] = arc_ends[inner + 1, 0] = len(loops.vertices) + np.arange(len(inner))
    given = np.concatenate([loops.vertices, arcs.ends[inner, 1]])
    vertices, straight = given.copy(), (loops.carriers.stroke >= 0) & ~curved
    vertices[arc_ends] = arcs.ends
    held = np.concatenate([loops.corners[straight], loops.corners[loops.following[straight]]])
    vertices[held] = given[held]
    if (astray := np.abs(vertices[arc_ends] - arcs.ends) > 1000 * tolerance).any():
        raise InputError(
            f"Two shapes almost touch near {show_point(arcs.ends[astray][0])}, too closely to tell whether they "
            "cross. Make them touch exactly, overlap, or part."
        )
    return vertices, arc_ends


def _compact_grid(
    vertices: Complex[ndarray, " vertices"],
    corners: Int[ndarray, " sides"],
    offsets: Int[ndarray, " cells+1"],
    arc_ends: Int[ndarray, "arcs 2"],
    bulges: list[Complex[ndarray, " terms"]],
) -> Grid:
    """Without the vertices that no cell uses."""
    used = np.zeros(len(vertices), bool)
    used[corners] = True
    new = used.cumsum() - 1
    return Grid(
        vertices[used], new[corners], offsets, dict(zip(map(tuple, new[arc_ends].tolist()), bulges, strict=True))
    )
