"""Voronoi meshes of a rectangle."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.limits import PER_GRID_CELL, PER_SEED, check_cells
from tvem_jax.mesh._geometry.weld import drop_repeats, fuse_close
from tvem_jax.mesh._mesh import Mesh

from .rectangle import Bounds, checked_bounds, with_named_sides


def voronoi(
    n: int, seed: int = 0, *, iterations: int = 20, mirror: bool | None = None, bounds: Bounds = (-1, -1, 1, 1)
) -> Mesh:
    """A box that is divided into random convex polygons.

    Args:
        n: The number of cells.
        seed: The seed of the random numbers. The same seed gives the same mesh.
        iterations: Steps of Lloyd's algorithm, each of which makes the cells rounder and more alike.
        mirror: Whether to reflect one quadrant in both centre lines, so that no cell crosses them and an interface
            can lie there. By default it does so whenever `n` is a multiple of 4.
        bounds: The box, as (xmin, ymin, xmax, ymax).

    Returns:
        A `Mesh` with the boundaries `left`, `right`, `bottom` and `top`, and no regions.

    Example:
        >>> tv.mesh.voronoi(16, seed=1).n_cells
        16
    """
    n = checks.whole("n", n, 1)
    bounds = checked_bounds(bounds)
    mirror = n % 4 == 0 if mirror is None else mirror
    if mirror and n % 4:
        raise InputError(f"n must be a multiple of 4 for mirror=True, got {n}.")
    check_cells(f"n = {n}", n, PER_GRID_CELL * n + PER_SEED * (n // 4 if mirror else n))
    low, high = complex(*bounds[:2]), complex(*bounds[2:])
    box = (high - low) / (2 if mirror else 1)
    random = np.random.default_rng(checks.whole("seed", seed)).random((n // 4 if mirror else n, 2))
    seeds = random @ [box.real, 1j * box.imag]
    for _ in range(checks.whole("iterations", iterations)):
        seeds = _centroids(seeds, box)
    unit, corners, counts = _cells(seeds, box)
    if mirror:
        unit, corners, counts = _mirrored(unit, corners, counts)
    same = fuse_close(unit, 1e-13)
    used, corners = np.unique(same[corners], return_inverse=True)
    x, y = unit[used].real, unit[used].imag
    vertices = (1 - x) * low.real + x * high.real + 1j * ((1 - y) * low.imag + y * high.imag)
    return with_named_sides(Grid(vertices, *drop_repeats(corners, offsets_of(counts))), bounds)


def _ridges(
    seeds: Complex[ndarray, " n"], box: complex
) -> tuple[Complex[ndarray, " vertices"], Int[ndarray, " sides"], Int[ndarray, "sides 2"]]:
    """The diagram in [0, box]: its vertices, and each side's cell and ends. Images of seeds make the walls."""
    from scipy.spatial import Voronoi

    x, y = seeds.real, seeds.imag
    images = np.concatenate([-x + 1j * y, 2 * box.real - x + 1j * y, x - 1j * y, x + 1j * (2 * box.imag - y)])
    depths = np.concatenate([x, box.real - x, y, box.imag - y])
    far = box / 2 + 4 * abs(box) * np.array([1, 1j, -1, -1j])  # keeps every cell bounded
    band = 3 * np.sqrt(box.real * box.imag / len(seeds))
    while True:
        diagram = Voronoi(checks.as_xy(np.concatenate([seeds, images[depths < band], far])))
        cells = diagram.ridge_points.ravel()
        inside = cells < len(seeds)
        ends = np.repeat(np.array(diagram.ridge_vertices), 2, axis=0)[inside]
        used = diagram.vertices[ends.ravel()] / [box.real, box.imag]
        if np.abs(used - 0.5).max() <= 0.5 + 1e-9 or band > abs(box):
            return diagram.vertices @ [1, 1j], cells[inside], ends
        band *= 2


def _centroids(seeds: Complex[ndarray, " n"], box: complex) -> Complex[ndarray, " n"]:
    vertices, cells, ends = _ridges(seeds, box)
    a, b = vertices[ends].T - seeds[cells]
    areas = np.abs((a.conj() * b).imag)
    moments = np.zeros_like(seeds)
    np.add.at(moments, cells, areas * (a + b) / 3)
    return seeds + moments / np.bincount(cells, areas)


def _cells(
    seeds: Complex[ndarray, " n"], box: complex
) -> tuple[Complex[ndarray, " vertices"], Int[ndarray, " sides"], Int[ndarray, " n"]]:
    """Vertices scaled to the unit square, and each cell's corners and their count."""
    vertices, cells, ends = _ridges(seeds, box)
    cells, corners = np.divmod(np.unique(cells.astype(int)[:, None] * len(vertices) + ends), len(vertices))
    order = np.lexsort((np.angle(vertices[corners] - seeds[cells]), cells))
    used, corners = np.unique(corners[order], return_inverse=True)
    unit = checks.as_xy(vertices[used]) / [box.real, box.imag]
    unit = np.where(np.abs(np.abs(unit - 0.5) - 0.5) < 1e-9, np.round(unit), unit)
    return unit @ [1, 1j], corners, np.bincount(cells)


def _mirrored(
    unit: Complex[ndarray, " vertices"], corners: Int[ndarray, " sides"], counts: Int[ndarray, " n"]
) -> tuple[Complex[ndarray, " 4*vertices"], Int[ndarray, " 4*sides"], Int[ndarray, " 4*n"]]:
    images = np.concatenate([unit, -unit.conj(), -unit, unit.conj()])
    turns = (1, -1, 1, -1)  # one reflection reverses a cell
    all_corners = [corners[::turn] + copy * len(unit) for copy, turn in enumerate(turns)]
    return (images + 1 + 1j) / 2, np.concatenate(all_corners), np.concatenate([counts[::t] for t in turns])
