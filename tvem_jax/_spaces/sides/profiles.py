"""The modes of a stack of layers, from one eigenproblem for polynomials in each layer, so that none is missed."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray

from tvem_jax._problem.strata import Stack, Strata
from tvem_jax._support.polynomials import continuous_basis, gauss, legendre, legendre_derivative, resolving_polynomials
from tvem_jax._support.ragged import offsets_of

from .layers import Layers

_WEAKEST = 1e-3  # a guided mode's rate of decay in the cladding, over the largest k
_RATIO = 1.4  # between the rates that successive layers of a tail take exactly; the error is exp(-π²/log of it)
_PLASMONS = 6  # times the largest k: how fast modes may vary where densities change sign
_SAME = 1e-12  # of the largest β²
UNDAMPED = 1e-7  # Im β over Re β, below which the flow of power tells which way a mode goes
_SPURIOUS = 1e-6  # the misfit from which an eigenvector is no mode


class _Keyed(NamedTuple):
    key: bytes
    stack: Stack

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self.key == other.key


def profiles_of(stack: Stack, reach: float) -> Strata:
    """In descending order of Re β². Between walls those up to about the wave number `reach`; else the guided ones."""
    if stack.endless.any() and len(stack.k) == 1 and not stack.impedances.any():
        return Strata(stack, np.empty(0, complex), np.empty((0, 1), complex), np.empty((0, 1, 2), complex))
    return Strata(stack, *_profiles(_Keyed(stack.key, stack), 0.0 if stack.endless.any() else reach))


@lru_cache(maxsize=16)
def _profiles(keyed: _Keyed, reach: float) -> tuple[Complex[ndarray, " modes"], ndarray, ndarray]:
    stack, widths = keyed.stack, np.diff(keyed.stack.bounds)
    fastest = np.hypot(reach, stack.k.real.max())
    steepest = (
        np.abs(stack.k).max() * (_PLASMONS if stack.densities.real.min() < 0 else 1) + np.abs(stack.impedances).max()
    )
    sizes = np.array([resolving_polynomials(fastest * h / 2) + int(5 * np.sqrt(steepest * h)) + 4 for h in widths])
    squares, vectors, mass, basis = _eigenpairs(stack, sizes, steepest)
    thresholds = (stack.k[[0, -1]][stack.endless] ** 2).real + (_WEAKEST * stack.k.real.max()) ** 2
    kept = np.flatnonzero(squares.real > max(0, *thresholds) if len(thresholds) else squares.real > -(reach**2))
    kept = kept[np.argsort(-squares[kept].real)]
    along = np.sqrt(squares[kept] + 0j)
    along = np.where(along.imag < -UNDAMPED * np.abs(along.real), -along, along)
    across = np.sqrt(stack.k**2 - squares[kept, None] + 0j)
    across = np.where(across.imag < 0, -across, across)
    series = basis @ _orthogonal(squares[kept], vectors[:, kept], mass, basis)[: basis.shape[1]]
    amplitudes, misfits = _fitted(stack, across, series, sizes)
    return along[misfits < _SPURIOUS], across[misfits < _SPURIOUS], amplitudes[misfits < _SPURIOUS]


def _eigenpairs(
    stack: Stack, sizes: Int[ndarray, " layers"], steepest: float
) -> tuple[Inexact[ndarray, " n"], Inexact[ndarray, "n n"], Inexact[ndarray, "n n"], Float[ndarray, "terms some"]]:
    """β², the eigenvectors, the mass matrix, and what takes their first entries to Legendre series in the layers."""
    from scipy.linalg import block_diag, eigh

    widths, weights = np.diff(stack.bounds), stack.densities[0] / stack.densities
    basis = continuous_basis(sizes, (bool(stack.soft[0]), bool(stack.soft[1])))
    slopes = block_diag(*map(legendre_derivative, sizes.tolist())) @ basis
    shift = 1.7 * max((stack.k**2).real.max(), 0) + widths.sum() ** -2
    mass = basis.T * np.repeat(weights * widths, sizes) @ basis
    energy = basis.T * np.repeat(weights * widths * (shift - stack.k**2), sizes) @ basis
    energy = energy + slopes.T * np.repeat(4 * weights / widths, sizes) @ slopes
    for end in (0, 1):
        hat, weight = end * (len(sizes) - int(stack.soft[0])), weights[-end]
        if stack.impedances[end]:
            energy = energy.astype(np.result_type(energy, stack.impedances))
            energy[hat, hat] += weight * stack.impedances[end]
        elif stack.endless[end]:
            slowest = _WEAKEST * (stack.k.real.max() or steepest) / 30
            tail = Layers(1j * slowest * _RATIO ** np.arange(np.log(30 * steepest / slowest) / np.log(_RATIO))[::-1])
            own = np.append(hat, len(mass) + np.arange(tail.count - 1))
            mass, energy = (np.pad(matrix, (0, tail.count - 1)) for matrix in (mass, energy))
            mass[np.ix_(own, own)] += weight * tail.mass.real
            energy[np.ix_(own, own)] += weight * (tail.stiffness.real + (shift - stack.k[-end] ** 2) * tail.mass.real)
    # Posed for 1/(shift - β²), rounding falls on the modes that are not resolved anyway.
    if np.isrealobj(energy) and weights.min() > 0 and stack.impedances.min() >= 0:
        inverses, vectors = eigh(mass, energy)
    else:
        scales = np.abs(energy.diagonal()) ** -0.5
        matrix = np.linalg.solve(energy * np.outer(scales, scales), mass * np.outer(scales, scales))
        inverses, vectors = np.linalg.eig(matrix if matrix.imag.any() else matrix.real)
        vectors = scales[:, None] * vectors
    return shift - 1 / np.where(inverses == 0, 1e-200, inverses), vectors, mass, basis


def _orthogonal(
    squares: Inexact[ndarray, " modes"],
    vectors: Inexact[ndarray, "n modes"],
    mass: Inexact[ndarray, "n n"],
    basis: Float[ndarray, "terms some"],
) -> Inexact[ndarray, "n modes"]:
    """Like guides that are far apart share their β, and rounding mixes their modes. Each gets its own again."""
    vectors, apart = vectors.astype(complex), np.abs(np.diff(squares)) > _SAME * np.abs(squares).max(initial=0)
    for twins in np.split(np.arange(len(squares)), np.flatnonzero(apart) + 1):
        if len(twins) > 1:
            series = basis @ vectors[: basis.shape[1], twins]
            places, mixing = np.linalg.eig(np.linalg.lstsq(series, np.arange(len(series))[:, None] * series)[0])
            vectors[:, twins] = vectors[:, twins] @ mixing[:, np.argsort(places.real)]
    vectors /= np.sqrt(np.sum(vectors * (mass @ vectors), axis=0))
    return 1.5 * vectors - vectors @ (vectors.T @ mass @ vectors) / 2


def _fitted(
    stack: Stack,
    across: Complex[ndarray, "modes layers"],
    series: Inexact[ndarray, "terms modes"],
    sizes: Int[ndarray, " layers"],
) -> tuple[Complex[ndarray, "modes layers 2"], np.ndarray]:
    """The amplitudes of each layer's exact solutions, and the relative misfits."""
    amplitudes, misfits = np.zeros((*across.shape, 2), complex), np.zeros(len(across))
    series = series / np.linalg.norm(series, axis=0)
    for layer, own in enumerate(np.split(series, offsets_of(sizes)[1:-1])):
        (start, end), t = stack.bounds[layer : layer + 2], gauss(len(own))[0]
        # In an endless layer, only the solution that decays outward.
        used = np.isfinite(stack.limits[layer : layer + 2])
        pair = stack.pair(layer, across[:, layer], start + (end - start) * (t + 1) / 2)[0][..., used]
        samples = (legendre(t, len(own)) @ own).T[..., None]
        fit = np.linalg.solve(pair.conj().mT @ pair, pair.conj().mT @ samples)
        amplitudes[:, layer, used] = fit[..., 0]
        misfits = np.maximum(misfits, np.abs(pair @ fit - samples).max(axis=(1, 2)))
    return amplitudes, misfits
