"""Which corners and discs of a problem get compounds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax.mesh._geometry.foci import foci_of

from .corners import Site, radii_of, sites_of
from .discs import Disc, discs_of, usable
from .setting import Setting

# Fitted on the benchmark's devices, so that most first solves meet their tolerance.
_OF_CORNERS, _WHERE_ONLY_K_JUMPS, _OF_DISCS, _OF_FOCI = 0.14, 0.04, 0.4, 0.6
_DISC_GAP = 0.6  # of a compound's reach


class SingularPoints(NamedTuple):
    points: Complex[ndarray, " n"]
    strengths: Float[ndarray, " n"]  # the relative error that each causes at degree 0
    gaps: Float[ndarray, " n"]  # about how far plain waves keep from each
    spared: Int[ndarray, " n"]  # the medium whose field is smooth there, or -1


@dataclass(frozen=True, eq=False)
class Plan:
    """Only `lit` cells have waves."""

    setting: Setting
    lit: Bool[ndarray, " cells"]
    pebbles: bool = True

    @cached_property
    def site_radii(self) -> Float[ndarray, " sites"]:
        """Of the compound at each of the setting's sites, or 0."""
        if not (sites := sites_of(self.setting)):
            return np.empty(0)
        cells = self.setting.domain.grid.side_cell
        return radii_of(sites, self.setting) * [self.lit[cells[site.star.sides]].all() for site in sites]

    @cached_property
    def chosen(self) -> Bool[ndarray, " discs"]:
        if not (discs := discs_of(self.setting)):
            return np.empty(0, bool)
        return usable(discs, self.setting) & [
            self.lit[disc.layers[-1]].all() and (self.pebbles or not disc.pebble) for disc in discs
        ]

    @cached_property
    def sites(self) -> list[Site]:
        return [site for site, radius in zip(sites_of(self.setting), self.site_radii, strict=True) if radius]

    @cached_property
    def radii(self) -> list[float]:
        """Those at `sites`."""
        return self.site_radii[self.site_radii > 0].tolist()

    @cached_property
    def discs(self) -> list[Disc]:
        return [disc for disc, chosen in zip(discs_of(self.setting), self.chosen, strict=True) if chosen]

    def within(self, other: Plan) -> bool:
        """Whether these compounds would also do for the other's problem, which differs only in its data."""
        return bool((self.site_radii <= other.site_radii).all() and (self.chosen <= other.chosen).all())

    def singular_points(self) -> SingularPoints:
        domain, sites, discs = self.setting.domain, self.sites, self.discs
        only_k = [not site.walls and len(set(domain.density[site.cells].tolist())) == 1 for site in sites]
        vertices = domain.grid.vertices[[site.star.vertex for site in sites]]
        foci, depths, beside = foci_of(domain.grid, self._bare_curves())
        strengths = np.repeat([_OF_DISCS, _OF_FOCI], [len(discs), len(foci)])
        return SingularPoints(
            np.concatenate([vertices, [disc.centre for disc in discs], foci]),
            np.append(np.where(only_k, _WHERE_ONLY_K_JUMPS, _OF_CORNERS), strengths),
            np.concatenate([self.radii, [_DISC_GAP * disc.bounds[-1] for disc in discs], depths]),
            np.append(np.full(len(sites) + len(discs), -1), np.append(self.setting.media, -1)[beside]),
        )

    def _bare_curves(self) -> Int[ndarray, " n"]:
        """The curved walls and interfaces that no compound holds."""
        setting, grid = self.setting, self.setting.domain.grid
        held = np.zeros(grid.n_cells, bool)
        held[[cell for disc in self.discs for layer in disc.layers for cell in layer.tolist()]] = True
        return np.flatnonzero(setting.mirrors & grid.curved & ~held[grid.neighbours].all(axis=1))

    def pooled(self, errors: Float[ndarray, " cells"]) -> Float[ndarray, " cells"]:
        """The cells of a disc's compound have one set of waves, so they share its error alike."""
        errors = errors.copy()
        for disc in self.discs:
            cells = np.concatenate(disc.layers)
            errors[cells] = np.linalg.norm(errors[cells]) / np.sqrt(len(cells))
        return errors
