"""A problem's mesh and media, once cut cells are dealt with: one medium in each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, Num
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._support.errors import InputError
from tvem_jax._support.ragged import offsets_of
from tvem_jax.mesh._geometry.corners import Corner
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._making.shapes import Outline, united

if TYPE_CHECKING:
    from tvem_jax.mesh._making.cut import Pieces
    from tvem_jax.mesh._making.redraw import Template


@dataclass(frozen=True, eq=False)
class Domain:
    mesh: NamedGrid
    k: Inexact[ndarray, " cells"]
    density: Inexact[ndarray, " cells"]
    origins: Int[ndarray, " cells"]  # each cell's cell in the problem's mesh
    # With averaged cut cells: the true media, on pieces whose `origins` are the cells here.
    pieces: Domain | None = None
    edge_origins: Int[ndarray, " edges"] | None = None

    @property
    def grid(self) -> Grid:
        return self.mesh.grid

    @property
    def traits(self) -> Float[ndarray, "cells 4"]:
        return np.column_stack([self.k.real, self.k.imag, self.density.real, self.density.imag])

    @property
    def interfaces(self) -> Bool[ndarray, " edges"]:
        beside = self.traits[self.grid.neighbours]
        return (beside[:, 0] != beside[:, 1]).any(axis=1)

    @property
    def barriers(self) -> Bool[ndarray, " edges"]:
        """Boundaries and interfaces."""
        return self.interfaces | (self.grid.edge_cells.min(axis=1) < 0)

    @property
    def lossy(self) -> Bool[ndarray, " cells"]:
        return ((self.k**2).imag != 0) | (self.density.imag != 0)

    def scaled(self, factor: complex) -> Domain:
        """With every k times `factor`."""
        return replace(self, k=self.k * factor)

    def refined(self, mesh: NamedGrid, parents: Int[ndarray, " cells"]) -> Domain:
        return Domain(mesh, self.k[parents], self.density[parents], self.origins[parents])

    def divided(
        self, apart: Bool[ndarray, " cells"], halve: Bool[ndarray, " cells"], corners: dict[Corner, int]
    ) -> tuple[Domain, Int[ndarray, " finer"]]:
        """With cells halved and corners graded, and each cell's parent. Cells `apart` merge with no others."""
        from tvem_jax.mesh._making.redraw import Template
        from tvem_jax.mesh._making.refine import refine
        from tvem_jax.mesh._making.webs import COARSE

        template = Template(self.mesh, np.column_stack([self.traits, apart]))
        mesh, parents = refine(template, halve=np.flatnonzero(halve), corners=corners, weave=COARSE)
        return self.refined(mesh, parents), parents


class Shown(NamedTuple):
    """The cells and degrees that users see. Compounds at corners cut pieces off those cells."""

    domain: Domain
    degree: Int[ndarray, " shown"]  # with the evanescent degree
    parents: Int[ndarray, " cells"]

    def gathered(self, indicators: Float[ndarray, " cells"]) -> Float[ndarray, " shown"]:
        """The root sum of squares over each cell's pieces."""
        whole = len(self.parents) == len(self.degree)
        return indicators.copy() if whole else np.sqrt(np.bincount(self.parents, indicators**2))


def domain_of(model: Model, cut: str) -> Domain:
    mesh, media = _with_screens_opened(model), (model.k, model.density)
    cells = np.arange(mesh.n_cells)
    if (origin := model.mesh.origin) and not model.periodic:
        origin.sketch.report(origin.vanished, origin.told)
    if all(medium.outlines is None for medium in media):
        return Domain(mesh, model.k.values, model.density.values, cells)
    pieces = _pieces(model, mesh, tidy=cut == "split")
    k, density = (
        medium.values[pieces.parents if medium.outlines is None else pieces.covers[:, layer]]
        for layer, medium in enumerate(media)
    )
    exact = Domain(pieces.mesh, k, density, pieces.parents)
    if cut == "split":
        return exact
    blended = (_blend(values, pieces.parents, cut) for values in (k, density))
    k, density = blended
    if not density.all():
        raise InputError("cut='mean' gives a cut cell the density 0; use cut='split'.")
    return Domain(mesh, k, density, cells, replace(exact, edge_origins=pieces.parent_edges))


def _with_screens_opened(model: Model) -> NamedGrid:
    """Both faces of an inner curve that has a condition become boundary."""
    mesh, grid = model.mesh, model.mesh.grid
    edges = np.flatnonzero((model.condition_of_edges(mesh) >= 0) & (grid.edge_cells.min(axis=1) >= 0))
    if not len(edges):
        return mesh
    from tvem_jax.mesh._geometry.slits import slit

    return grid.memo(("slit", mesh.fingerprint, edges.tobytes()), lambda: slit(mesh, edges))


def _pieces(model: Model, mesh: NamedGrid, tidy: bool) -> Pieces:
    from tvem_jax.mesh._making.redraw import Template
    from tvem_jax.mesh._making.vanished import warn_of_vanished

    layers = [medium.outlines or [] for medium in (model.k, model.density)]
    periodic = model.periodic_edges(mesh) if model.periodic else np.empty(0, int)
    # Cells must not merge across a jump in the medium that is given cell by cell.
    traits = np.zeros(mesh.n_cells, dtype=int)
    for medium in (model.k, model.density):
        if medium.outlines is None:
            traits = np.unique(medium.values, return_inverse=True)[1]
    shapes = tuple(tuple((part.name, part.key) for own in layer for part in own.shapes) for layer in layers)
    key = ("cut", tidy, mesh.fingerprint, traits.tobytes(), shapes, periodic.tobytes())
    pieces, vanished = mesh.grid.memo(key, lambda: _cut(Template(mesh, traits), layers, periodic, tidy))
    warn_of_vanished(vanished)
    return pieces


def _cut(
    template: Template, layers: list[list[Outline]], periodic: Int[ndarray, " n"], tidy: bool
) -> tuple[Pieces, list[str]]:
    """Along the shapes and their periodic copies. Also returns the names of the shapes that do not show."""
    from tvem_jax.mesh._making.cut import cut
    from tvem_jax.mesh._making.vanished import seen_in_cells

    images = [[_with_copies(outline, template.mesh.grid, periodic) for outline in layer] for layer in layers]
    pieces, vanished = cut(template, [[union for union, _ in own] for own in images], tidy=tidy), []
    for layer, own, covers in zip(layers, images, pieces.covers.T, strict=True):
        for index, (outline, (_, parts)) in enumerate(zip(layer, own, strict=True)):
            cells = np.flatnonzero(covers == index)
            if outline.sources or not len(cells):
                seen = seen_in_cells(parts, pieces.mesh.grid, cells)
                vanished += [shape.name for shape in outline.shapes if shape.name not in seen]
    return pieces, list(dict.fromkeys(vanished))


def _with_copies(outline: Outline, grid: Grid, periodic: Int[ndarray, " n"]) -> tuple[Outline, Sequence[Outline]]:
    """What to cut along, and every image of each of its shapes."""
    import shapely

    from tvem_jax.mesh._making.copies import images_of, sides_among

    if not len(periodic):
        return outline, outline.shapes
    cell = grid.memo("union", lambda: shapely.union_all(shapely.make_valid(grid.polygons)))
    originals, added, spare = images_of(outline.shapes, cell, sides_among(grid, periodic))
    return united(originals + added) if added else outline, originals + added + spare


def _blend(values: Num[ndarray, " pieces"], parents: Int[ndarray, " pieces"], rule: str) -> Num[ndarray, " cells"]:
    """The plain mean, or the largest, of the distinct values in each cell."""
    distinct, kind = np.unique(values, return_inverse=True)
    cell, kind = np.divmod(np.unique(parents * len(distinct) + kind), len(distinct))
    offsets = offsets_of(np.bincount(cell))
    if rule == "mean":
        return np.add.reduceat(distinct[kind], offsets[:-1]) / np.diff(offsets)
    return distinct[kind[offsets[1:] - 1]]
