"""The waves in compounds about discs: in each layer, a regular and a singular Bessel function of every order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.ragged import real_if_possible

from .bessel import powers, regular, singular, with_angles
from .compounds import cartesian

_AT_ONCE = 4096  # points
_NEAREST = 1e-30  # of the core's radius


@dataclass(frozen=True, eq=False)
class DiscWaves:
    """A `Family` of compounds with one number of layers. The last layer is the medium about the disc.

    The waves are ordered like circular ones: the order 0, and then the sine and the cosine of each order.
    """

    fitted: ClassVar[bool] = False
    separable: ClassVar[bool] = False
    leaders: Int[ndarray, " compounds"]
    centres: Complex[ndarray, " compounds"]
    degrees: Int[ndarray, " compounds"]
    bounds: Float[ndarray, "compounds layers+1"]  # from the radius of a wall, or 0, to the farthest point
    k: Inexact[ndarray, "compounds layers"]
    densities: Inexact[ndarray, "compounds layers"]
    soft: Bool[ndarray, " compounds"]
    impedances: Inexact[ndarray, " compounds"]  # α in ∂n u + α·u = 0, on a wall that is not soft
    per_k: Inexact[ndarray, " compounds"]  # the derivative of α in the k beside the wall
    cells: Int[ndarray, " members"]
    owners: Int[ndarray, " members"]
    layers: Int[ndarray, " members"]

    @property
    def counts(self) -> Int[ndarray, " compounds"]:
        return 2 * self.degrees + 1

    @property
    def traits(self) -> Float[ndarray, "compounds traits"]:
        media = np.column_stack([self.k, self.densities, self.impedances])
        sizes = np.log(self.bounds.clip(1e-300)).round(12)
        return np.column_stack([self.degrees, self.soft, sizes, media.real, media.imag])

    def shifted(
        self,
        k: Inexact[ndarray, " cells"],
        density: Inexact[ndarray, " cells"],
        coefficients: Complex[ndarray, "compounds waves"],
    ) -> tuple[DiscWaves, Complex[ndarray, "compounds waves"]]:
        models = np.empty(self.k.shape, int)
        models[self.owners, self.layers] = self.cells
        own_k = k[models] if np.iscomplexobj(self.k) else k[models].real
        impedances = self.impedances + self.per_k * (own_k - self.k)[:, 0]
        return replace(self, k=own_k, densities=density[models], impedances=impedances), coefficients

    def scaled(self, factor: complex) -> DiscWaves:
        impedances = real_if_possible(self.impedances + self.per_k * (factor - 1) * self.k[:, 0])
        return replace(self, k=self.k * factor, impedances=impedances)

    @property
    def divisors(self) -> Float[ndarray, "compounds waves"]:
        return np.repeat(self._matched[1].T, 2, axis=1)[:, 1:]

    def _solutions(
        self, owners: Int[ndarray, " n"], layers: Int[ndarray, " n"], r: Float[ndarray, " n"]
    ) -> tuple[Inexact[ndarray, "2 orders n"], Inexact[ndarray, "2 orders n"]]:
        """u and r·∂u/∂r of both functions. They are about 1 at the layer's outer and inner radius, if k is small."""
        top, z, inner = int(self.degrees.max()), self.k[owners, layers] * r, self.bounds[owners, layers]
        first = regular(top, z) * powers(r / self.bounds[owners, layers + 1], top)
        second, hollow = np.zeros_like(first), inner > 0
        if hollow.any():
            second[..., hollow] = singular(top, z[hollow]) * powers((inner / r)[hollow], top)
        return first, second

    @cached_property
    def _matched(self) -> tuple[Inexact[ndarray, "2 orders compounds layers"], Float[ndarray, "orders compounds"]]:
        """The shares of both functions, found from the inside out; and what they have been divided by."""
        (count, n_layers), top = self.k.shape, int(self.degrees.max())
        kind, everyone = np.result_type(self.k, self.densities, self.impedances), np.arange(count)
        shares, state = np.zeros((2, top + 1, count, n_layers), kind), np.ones((2, top + 1, count), kind)
        state[0], state[1] = ~self.soft, np.where(self.soft, 1, self.impedances * self.bounds[:, 0])
        divisors = np.ones((top + 1, count))
        for layer in range(n_layers):
            inner, outer = self.bounds[:, layer : layer + 2].T
            hollow = inner > 0
            z = self.k[:, layer] * np.where(hollow, inner, outer)
            (f, df), (g, dg), (u, du) = regular(top, z), singular(top, z), state
            wronskian, shrunk = f * dg - g * df, powers(inner / outer, top)
            shares *= shrunk[..., None]
            shares[0, ..., layer] = np.where(hollow, (u * dg - du * g) / wronskian, 1)
            shares[1, ..., layer] = hollow * shrunk * (du * f - u * df) / wronskian
            first, second = self._solutions(everyone, np.full(count, layer), outer)
            state = shares[0, ..., layer] * first + shares[1, ..., layer] * second
            sizes = np.abs(state[0]) + np.abs(state[1]) / (
                np.arange(1, top + 2)[:, None] + np.abs(self.k[:, layer]) * outer
            )
            shares /= sizes[..., None]
            state /= sizes
            with np.errstate(over="ignore"):
                divisors *= sizes
            if layer + 1 < n_layers:
                state[1] *= self.densities[:, layer + 1] / self.densities[:, layer]
        return shares, divisors

    def _radial(self, members: Int[ndarray, " n"], r: Float[ndarray, " n"]) -> Inexact[ndarray, "2 orders n"]:
        owners, layers = self.owners[members], self.layers[members]
        (first, second), shares = self._solutions(owners, layers, r), self._matched[0][:, :, owners, layers]
        return shares[0] * first + shares[1] * second

    def on_outline(
        self, members: Int[ndarray, " n"], offsets: Complex[ndarray, "n nodes"], normals: Complex[ndarray, "n nodes"]
    ) -> Inexact[ndarray, "2 n nodes waves"]:
        radial = self._radial(np.repeat(members, offsets.shape[1]), np.abs(offsets).ravel())
        return with_angles(radial, offsets.ravel(), normals.ravel()).reshape(2, *offsets.shape, -1)

    def sums(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        offsets: Complex[ndarray, " n"],
    ) -> Complex[ndarray, "3 n"]:
        top, polar = int(self.degrees.max()), np.empty((3, len(members)), complex)
        r = np.maximum(np.abs(offsets), _NEAREST * self.bounds[self.owners[members], 1])
        directions = np.where(offsets == 0, 1, np.sign(offsets))
        pairs = np.pad(coefficients, [(0, 0), (1, 0)]).T
        for start in range(0, len(r), _AT_ONCE):
            own = slice(start, start + _AT_ONCE)
            (values, outward), turns = self._radial(members[own], r[own]), powers(directions[own], top)
            sines, cosines = (pairs[part::2, self.owners[members[own]]] for part in (0, 1))
            angular = sines * turns.imag + cosines * turns.real
            polar[:2, own] = np.sum(values * angular, axis=0), np.sum(outward * angular, axis=0)
            polar[2, own] = np.arange(top + 1) @ (values * (sines * turns.real - cosines * turns.imag))
        return cartesian(polar, r, directions)
