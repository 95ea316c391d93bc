"""The waves in circular compounds about corners of one kind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.polynomials import gauss

from .compounds import cartesian
from .junction import Junction
from .radial import inward, panel_depths

_NEAREST = 1e-17  # of the radius; at the corner itself, the gradient is the one at this distance
_ON_OUTLINE = 8  # roundings of the coordinates
_DEEPEST = 36  # -log(r/R), at which r/R is below rounding
_DEPTH_NODES = 24  # on each panel
_AT_ONCE = 4096  # points


@dataclass(frozen=True, eq=False)
class CornerWaves:
    """A `Family`. Its compounds may be turned and mirrored, and each has its own radius."""

    fitted: ClassVar[bool] = False
    separable: ClassVar[bool] = True
    junction: Junction
    leaders: Int[ndarray, " compounds"]
    centres: Complex[ndarray, " compounds"]
    counts: Int[ndarray, " compounds"]
    radii: Float[ndarray, " compounds"]
    spans: Float[ndarray, " compounds"]  # the radii in the junction's unit
    turns: Int[ndarray, " compounds"]  # 1 if the junction's wedges run counter-clockwise, else -1
    cells: Int[ndarray, " members"]
    owners: Int[ndarray, " members"]
    wedges: Int[ndarray, " members"]
    bisectors: Complex[ndarray, " members"]
    angles: Float[ndarray, " members"]  # of the bisectors, from that of their wedge
    openings: Float[ndarray, " members"]

    @property
    def traits(self) -> Float[ndarray, "compounds traits"]:
        first = np.unique(self.owners, return_index=True)[1]
        frames = self.bisectors[first] * np.exp(-1j * self.turns * self.angles[first])
        return np.column_stack([self.counts, self.turns, self.wedges[first], np.angle(frames).round(13)])

    def shifted(
        self,
        k: Inexact[ndarray, " cells"],
        density: Inexact[ndarray, " cells"],
        coefficients: Complex[ndarray, "compounds waves"],
    ) -> tuple[CornerWaves, Complex[ndarray, "compounds modes"]]:
        """Modes of equal exponents may come out quite differently, so the field is expanded in the new ones."""
        old, models = self.junction, self.cells[np.unique(self.wedges, return_index=True)[1]]
        new = old.shifted(k[models] * self.radii[0] / self.spans[0], density[models] / density[models[0]])
        return replace(self, junction=new), new.expanded(old.shapes[:, : coefficients.shape[1]] @ coefficients.T).T

    def scaled(self, factor: complex) -> CornerWaves:
        return replace(self, junction=self.junction.scaled(factor))

    @property
    def divisors(self) -> Float[ndarray, "compounds waves"]:
        return np.ones((len(self.counts), self.counts.max()))

    def _modes(self, members: Int[ndarray, " n"], angles: Float[ndarray, " n"]) -> Inexact[ndarray, "2 n modes"]:
        """At angles counter-clockwise from the members' bisectors; and their derivatives in that sense."""
        turns, wedges = self.turns[self.owners[members]], self.wedges[members]
        modes = self.junction.at(wedges, (self.angles[members] + turns * angles) * 2 / self.junction.openings[wedges])
        modes[1] *= turns[:, None]
        return modes

    def on_outline(
        self, members: Int[ndarray, " n"], offsets: Complex[ndarray, "n nodes"], normals: Complex[ndarray, "n nodes"]
    ) -> Inexact[ndarray, "2 n nodes waves"]:
        angles = np.angle(offsets * self.bisectors[members, None].conj())
        modes = self._modes(np.repeat(members, angles.shape[1]), angles.ravel())[0].reshape(*angles.shape, -1)
        owners, own = np.unique(self.owners[members], return_inverse=True)
        waves = self.junction.series.waves(self.spans[owners], self.counts.max())[own].mT
        values, slopes = (modes @ part for part in np.split(waves, 2, axis=1))
        return np.stack([values, slopes / self.radii[owners][own, None, None]])

    def sums(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        offsets: Complex[ndarray, " n"],
    ) -> Complex[ndarray, "3 n"]:
        radii, centres = (values[self.owners[members]] for values in (self.radii, self.centres))
        distances = np.maximum(np.abs(offsets), _NEAREST * radii)
        directions = np.where(offsets == 0, self.bisectors[members], np.sign(offsets))
        on_outline = np.abs(distances - radii) <= _ON_OUTLINE * np.spacing(np.abs(centres) + radii)
        depths = np.log(radii / distances) * ~on_outline
        angles, polar = np.angle(directions * self.bisectors[members].conj()), np.empty((3, len(members)), complex)
        for own in np.array_split(np.argsort(members), 1 + len(members) // _AT_ONCE):
            values, slopes = self._amplitudes(coefficients, self.owners[members[own]], depths[own])
            shapes, turning = self._modes(members[own], angles[own])
            polar[:, own] = [
                np.einsum("nm,nm->n", *pair) for pair in ((shapes, values), (shapes, slopes), (turning, values))
            ]
        # A singular mode has not quite vanished at the least distance.
        constant = coefficients[:, 0] * self.junction.shapes[0, 0] * (self.junction.exponents[0] == 0)
        polar[0, offsets == 0] = constant[self.owners[members[offsets == 0]]]
        return cartesian(polar, distances, directions)

    def _amplitudes(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        owners: Int[ndarray, " n"],
        depths: Float[ndarray, " n"],
    ) -> Complex[ndarray, "2 n modes"]:
        """U and DU, at r = radius·exp(-depth)."""
        series, inner = self.junction.series, depths != 0
        result = series.summed(self.spans, coefficients)[owners]
        if inner.any():
            result[inner] = inward(series, self.spans, coefficients, owners[inner], depths[inner])
        return np.stack(np.hsplit(result, 2))

    def _on_rays(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        shares: Float[ndarray, "#n rays"],
    ) -> Iterator[Complex[ndarray, "4 rays"]]:
        """For each member, the integrals of |u|²·r, |u|², |∇u|²·r and conj(u)·∂u/∂θ/r over r.

        The rays lie at `shares` of the way from its bisector to its left side. The variable is the depth -log(r/R),
        which unlike coordinates tells points apart at any nearness to the corner.
        """
        depths, weights = _depth_rule()
        # Beyond the last depth each mode is a pure power of r. At a lossy metal's tip, one may fade very slowly.
        slow = np.flatnonzero(self.junction.exponents.real < 1)
        rates = self.junction.exponents[slow].conj()[:, None] + self.junction.exponents[slow]
        tails = 1 / np.where(rates == 0, np.inf, rates)
        for member, angles in zip(members, shares * self.openings[members, None] / 2, strict=True):
            owner = self.owners[member]
            values, slopes = self._amplitudes(coefficients, np.full(len(depths), owner), depths).mT
            shapes, turning = self._modes(np.full(len(angles), member), angles)
            factors = (shapes, values), (shapes, slopes), (turning, values)
            polar = np.stack([modes @ amplitudes for modes, amplitudes in factors])
            last = np.stack([modes[:, slow] * amplitudes[slow, -1] for modes, amplitudes in factors])
            products = np.einsum("ard,brd,d->abr", polar.conj(), polar, weights)
            products += np.einsum("ari,brj,ij->abr", last.conj(), last, tails)
            squares, r = np.abs(polar[0]) ** 2 * weights, self.radii[owner] * np.exp(-depths)
            yield np.stack([squares @ r**2, squares @ r, products[1, 1] + products[2, 2], products[0, 2]])

    def squares(
        self, coefficients: Complex[ndarray, "compounds waves"], members: Int[ndarray, " n"]
    ) -> Float[ndarray, "2 n"]:
        """∫ |u|² and ∫ |∇u|² over members."""
        degree = np.abs(self.junction.exponents[self.counts.max() - 1])
        t, shares = gauss(int(degree * self.openings[members].max() / 2) + 8)
        squares = [rays[[0, 2]].real @ shares for rays in self._on_rays(coefficients, members, t[None])]
        return np.transpose(squares) * self.openings[members]

    def products(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        points: Complex[ndarray, " n"],
    ) -> Complex[ndarray, "2 n"]:
        """∫ |u|² and ∫ conj(u)·∂n u, on the members' straight sides that pass through `points`."""
        signs = np.sign(((points - self.centres[self.owners[members]]) * self.bisectors[members].conj()).imag)
        squares, mixed = np.hstack([rays[[1, 3]] for rays in self._on_rays(coefficients, members, signs[:, None])])
        return np.stack([squares, signs * mixed])


@cache
def _depth_rule() -> tuple[Float[ndarray, " n"], Float[ndarray, " n"]]:
    """Nodes and weights. The last node is the end of the last panel, and has no weight."""
    (t, weights), rules = gauss(_DEPTH_NODES), []
    for start, end in panel_depths():
        rules.append([start + (end - start) * (t + 1) / 2, (end - start) * weights])
        if end >= _DEEPEST:
            break
    depths, weights = np.hstack([*rules, [[end], [0]]])
    return depths, weights
