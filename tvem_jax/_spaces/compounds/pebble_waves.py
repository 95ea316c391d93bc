"""The waves in compounds about pebbles: circular waves, each with the poles that make it meet the pebble's condition.

Poles inside the pebble give the scattered field, and poles outside give the field within.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._support.threads import parallel_map
from tvem_jax.mesh._geometry.pebbles import on_curve

from .bessel import circular_waves, fundamental

_POLES = 24, 32, 48, 64, 96, 128, 192, 288, 432  # on either side
_OF_DEPTH = 0.9
_OVERSAMPLING = 1.25
_PENALTY = 1e-15
_AT_ONCE = 2048  # points
_FASTEST, _OF_RATE = 0.35, 0.7  # what one more degree leaves of the misfit that is allowed
_FINEST = 2e-13
_FALLOFF = 0.8  # of the amplitudes from one order to the next, in the slowest compound


class Material(NamedTuple):
    """A pebble's shape and media: first those about it, and then those in it, unless it is a wall."""

    series: Complex[ndarray, " terms"]
    depths: Float[ndarray, " 2"]
    reach: float
    k: Inexact[ndarray, " 2"]
    densities: Inexact[ndarray, " 2"]
    walled: bool
    soft: bool
    impedance: complex


def poles_of(material: Material, count: int) -> Complex[ndarray, "2 poles"]:
    depths = _OF_DEPTH * material.depths * [1, -1]
    return on_curve(material.series, 2 * np.pi * np.arange(count) / count + 1j * depths[:, None])[0]


def _fitted(material: Material, degree: int, count: int) -> tuple[Inexact[ndarray, "2 poles waves"], float]:
    """The strengths by least squares, and the misfit of a typical field."""
    from scipy.linalg import qr, solve_triangular

    samples, k, poles = int(_OVERSAMPLING * count) + 1, material.k, poles_of(material, count)
    points, velocities = on_curve(material.series, 2 * np.pi * np.arange(samples) / samples)
    normals, length = -1j * np.sign(velocities), 1 / max(2 / np.abs(points).max(), *np.abs(k))
    waves = circular_waves(degree, k[0], material.reach, points, normals)
    values, slopes = np.concatenate([fundamental(k[0], points[:, None] - poles[0], normals[:, None]), -waves], axis=2)
    if material.walled:
        robin = (slopes - material.impedance * values) / (1 / length + abs(material.impedance))
        rows = values if material.soft else robin
    else:
        inner_values, inner_slopes = -fundamental(k[1], points[:, None] - poles[1], normals[:, None])
        outer, inner = length * np.abs(material.densities).min() / material.densities
        rows = np.block([[inner_values, values], [inner * inner_slopes, outer * slopes]])
    width = rows.shape[1] - waves.shape[2]
    penalties = np.eye(width, rows.shape[1]) * _PENALTY * np.linalg.norm(rows, axis=0)
    r = qr(np.vstack([rows, penalties]), mode="r", overwrite_a=True, check_finite=False)[0]
    strengths = solve_triangular(r[:width, :width], r[:width, width:], check_finite=False).reshape(
        -1, count, 2 * degree + 1
    )
    misfit = np.linalg.norm(r[width:, width:] * _FALLOFF ** (np.arange(2 * degree + 1) / 2)) / np.sqrt(samples)
    return np.stack([strengths[-1], strengths[0] * (not material.walled)]), float(misfit)


def strengths_for(material: Material, degree: int, rate: float) -> Inexact[ndarray, "2 poles waves"]:
    """With as few poles as keep the misfit below the error that the degree leaves anyway, at a `Disc`'s rate."""
    radius = np.abs(material.series).sum()
    span = np.abs(material.k).max() * radius
    goal = max(max(_FASTEST, _OF_RATE * rate) ** (degree - abs(material.k[0]) * material.reach) / 30, _FINEST)
    least = -np.log(min(goal, 0.01)) / material.depths.min() + span
    for count in _POLES[min(int(np.searchsorted(_POLES, least)), len(_POLES) - 1) :]:
        strengths, misfit = _fitted(material, degree, count)
        if misfit < goal:
            break
    return strengths


@dataclass(frozen=True, eq=False)
class PebbleWaves:
    """A `Family`. Compounds of one *kind* are translates of each other. The side 0 lies about a pebble, and 1 in it."""

    fitted: ClassVar[bool] = True
    separable: ClassVar[bool] = False
    leaders: Int[ndarray, " compounds"]
    centres: Complex[ndarray, " compounds"]
    kinds: Int[ndarray, " compounds"]
    degrees: Int[ndarray, " kinds"]
    series: Complex[ndarray, "kinds terms"]
    depths: Float[ndarray, "kinds 2"]
    reaches: Float[ndarray, " kinds"]
    k: Inexact[ndarray, "kinds 2"]
    densities: Inexact[ndarray, "kinds 2"]
    walled: Bool[ndarray, " kinds"]
    soft: Bool[ndarray, " kinds"]
    impedances: Inexact[ndarray, " kinds"]
    per_k: Inexact[ndarray, " kinds"]  # as in `DiscWaves`
    poles: Complex[ndarray, "kinds 2 poles"]  # measured from the centres
    strengths: Inexact[ndarray, "kinds 2 poles waves"]
    cells: Int[ndarray, " members"]
    owners: Int[ndarray, " members"]
    sides: Int[ndarray, " members"]

    @property
    def counts(self) -> Int[ndarray, " compounds"]:
        return 2 * self.degrees[self.kinds] + 1

    @property
    def traits(self) -> Float[ndarray, "compounds traits"]:
        return self.kinds[:, None].astype(float)

    def shifted(
        self,
        k: Inexact[ndarray, " cells"],
        density: Inexact[ndarray, " cells"],
        coefficients: Complex[ndarray, "compounds waves"],
    ) -> tuple[PebbleWaves, Complex[ndarray, "compounds waves"]]:
        models = np.empty(self.k.shape, int)
        models[self.kinds] = self.leaders[:, None]
        models[self.kinds[self.owners], self.sides] = self.cells
        own_k = k[models] if np.iscomplexobj(self.k) else k[models].real
        impedances = self.impedances + self.per_k * (own_k - self.k)[:, 0]
        columns = self.series, self.depths, self.reaches, own_k, density[models], self.walled, self.soft, impedances
        strengths = stacked([
            _fitted(Material(*row), degree, self.poles.shape[2])[0]
            for *row, degree in zip(*columns, self.degrees, strict=True)
        ])  # fmt: skip
        return replace(
            self, k=own_k, densities=density[models], impedances=impedances, strengths=strengths
        ), coefficients

    def _waves(
        self, kind: int, side: int, offsets: Complex[ndarray, " n"], directions: Complex[ndarray, "parts n"]
    ) -> tuple[Inexact[ndarray, "1+parts n poles"], Inexact[ndarray, "1+parts n waves"]]:
        """The poles by themselves, and the circular waves; with their derivatives in `directions`."""
        k, width = self.k[kind, side], self.strengths.shape[3]
        poles = fundamental(k, offsets[:, None] - self.poles[kind, side], *directions[..., None])
        if side:
            return poles, np.zeros((len(poles), len(offsets), width))
        return poles, circular_waves(width // 2, k, self.reaches[kind], offsets, *directions)

    def on_outline(
        self, members: Int[ndarray, " n"], offsets: Complex[ndarray, "n nodes"], normals: Complex[ndarray, "n nodes"]
    ) -> Inexact[ndarray, "2 n nodes waves"]:
        kinds = self.kinds[self.owners[members]]
        table = np.empty((2, *offsets.shape, self.strengths.shape[3]), self.strengths.dtype)

        def fill(kind: int) -> None:
            own = kinds == kind
            poles, waves = self._waves(kind, 0, offsets[own].ravel(), normals[own].reshape(1, -1))
            table[:, own] = (poles @ self.strengths[kind, 0] + waves).reshape(2, -1, *table.shape[2:])

        parallel_map(fill, np.unique(kinds).tolist())
        return table

    def sums(
        self,
        coefficients: Complex[ndarray, "compounds waves"],
        members: Int[ndarray, " n"],
        offsets: Complex[ndarray, " n"],
    ) -> Complex[ndarray, "3 n"]:
        result, groups = np.empty((3, len(members)), complex), 2 * self.owners[members] + self.sides[members]
        order = np.argsort(groups, kind="stable")
        starts = np.union1d(np.flatnonzero(np.diff(groups[order])) + 1, np.arange(_AT_ONCE, len(order), _AT_ONCE))

        def fill(own: Int[ndarray, " m"]) -> None:
            owner, side = divmod(int(groups[own[0]]), 2)
            kind, amplitudes = self.kinds[owner], coefficients[owner]
            poles, waves = self._waves(kind, side, offsets[own], np.array([[1], [1j]]))
            result[:, own] = _times(poles, self.strengths[kind, side] @ amplitudes) + _times(waves, amplitudes)

        parallel_map(fill, np.split(order, starts) if len(order) else [])
        return result


def _times(table: Inexact[ndarray, "3 n m"], vector: Complex[ndarray, " m"]) -> Complex[ndarray, "3 n"]:
    return table @ vector if np.iscomplexobj(table) else table @ vector.real + 1j * (table @ vector.imag)


def stacked(strengths: Sequence[Inexact[ndarray, "2 poles waves"]]) -> Inexact[ndarray, "kinds 2 poles most"]:
    most = max(own.shape[2] for own in strengths)
    return np.stack([np.pad(own, [(0, 0), (0, 0), (0, most - own.shape[2])]) for own in strengths])
