"""The waves in each cell, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy

from .compounds.compounds import Compounds
from .domain import Domain


@dataclass(frozen=True, eq=False)
class Waves:
    """Cell K holds 2·degree + 1 propagating waves (none at degree 0), then 2·evanescent evanescent ones.

    A *dark* cell holds none at all: it lies so deep in a lossy medium that its field is taken as zero.
    A member of a compound has that compound's waves, centre and degree. Its radius is measured from that centre.
    """

    basis: str
    centres: Complex[ndarray, " cells"]
    radii: Float[ndarray, " cells"]
    k: Inexact[ndarray, " cells"]
    degree: Int[ndarray, " cells"]
    evanescent: Int[ndarray, " cells"]
    # The direction in which evanescent waves decay, times the ratio of the two media's wave numbers.
    decay: Complex[ndarray, " cells"]
    compounds: Compounds | None = field(default=None, kw_only=True)

    @cached_property
    def plain(self) -> Bool[ndarray, " cells"]:
        """The cells that are in no compound."""
        return np.ones(len(self.k), bool) if self.compounds is None else ~self.compounds.member

    @cached_property
    def leaders(self) -> Int[ndarray, " cells"]:
        """The cell that stands for each one in the matrix."""
        return np.arange(len(self.k)) if self.compounds is None else self.compounds.leaders

    @cached_property
    def exposed(self) -> Bool[ndarray, " cells"]:
        """The cells with waves that have unknowns on some edge."""
        return self.lit if self.compounds is None else self.lit & ~self.compounds.buried

    @cached_property
    def order(self) -> Int[ndarray, " cells"]:
        """The effective degree."""
        return self.degree + self.evanescent

    @cached_property
    def counts(self) -> Int[ndarray, " cells"]:
        return 2 * self.order + (self.degree > 0)

    @cached_property
    def lit(self) -> Bool[ndarray, " cells"]:
        return self.order > 0

    @cached_property
    def stiffness(self) -> Float[ndarray, " cells"]:
        """The largest ratio of a wave's slope to its size: s in the docs."""
        return np.maximum(np.abs(self.k), self.order / self.radii)

    @cached_property
    def span(self) -> float:
        """The most radians through which a wave turns along its cell's radius."""
        return float(np.max(np.abs(self.k) * self.radii * self.lit))

    @cached_property
    def bandwidth(self) -> Float[ndarray, " cells"]:
        """The largest modulus of a wave vector."""
        return np.abs(self.k) * np.where(self.evanescent > 0, np.abs(self.decay), self.lit)

    @property
    def traits(self) -> Float[ndarray, "cells 6"]:
        """Equal rows for cells that hold the same waves about their centres."""
        parts = self.k.real, self.k.imag, self.degree, self.evanescent, self.decay.real, self.decay.imag
        return np.column_stack(parts)

    def wavevectors(self, cells: Int[ndarray, "*n"], width: int) -> Complex[ndarray, "*n width 2"]:
        """The vectors κ of the plane and evanescent waves exp(iκ·x), padded with zeros."""
        slots = np.arange(width)
        plane = (self.counts - 2 * self.evanescent)[cells][..., None]
        angles = 2 * np.pi * slots / np.arange(1, plane.max(initial=1) + 1)[:, None]
        table = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        directions = table[plane[..., 0] - 1] * (slots < plane)[..., None]
        if self.evanescent[cells].any():
            fading = (slots >= plane) & (slots < self.counts[cells][..., None])
            owner = np.broadcast_to(cells[..., None], fading.shape)[fading]
            directions = directions.astype(complex)
            directions[fading] = self._evanescent_directions(owner, (slots - plane)[fading])
        return directions * self.k[cells][..., None, None]

    def _evanescent_directions(self, cells: Int[ndarray, " n"], slots: Int[ndarray, " n"]) -> Complex[ndarray, "n 2"]:
        ratio, normal = np.abs(self.decay[cells]), np.sign(self.decay[cells])
        angles = (slots // 2 + 1) / (self.evanescent[cells] + 1) * np.arccos(1 / ratio)
        tangential = ratio * np.cos(angles) * np.where(slots % 2, 1, -1)
        return as_xy(-1j * normal * tangential) + 1j * as_xy(normal * np.sqrt(tangential**2 - 1))


def decay_of(domain: Domain, evanescent: Int[ndarray, " cells"]) -> Complex[ndarray, " cells"]:
    """For the cells that ask: `Waves.decay` from the nearest interface with a larger k, or 0 if none."""
    grid, k = domain.grid, domain.k.real
    decay = np.zeros(grid.n_cells, complex)
    beside = k[grid.neighbours]
    for own in np.unique(k[(evanescent > 0) & (k > 0)]):
        edges = np.flatnonzero((beside.min(axis=1) == own) & (beside.max(axis=1) > own))
        if not len(edges):
            continue
        import shapely

        cells = np.flatnonzero((k == own) & (evanescent > 0))
        chords = grid.vertices[grid.edges[edges]]
        tree = shapely.STRtree(shapely.linestrings(as_xy(chords)))
        nearest = tree.nearest(shapely.points(as_xy(grid.centres[cells])))
        left = 1j * np.sign(chords[nearest, 1] - chords[nearest, 0])
        sides = beside[edges[nearest]]
        decay[cells] = np.where(sides[:, 0] == own, left, -left) * sides.max(axis=1) / own
    return decay
