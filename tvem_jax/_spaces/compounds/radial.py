"""How the amplitudes U of a corner's modes vary with the distance x from it.

With D = x·d/dx they obey D²U - Λ²U + (x·C + x²·B)·U = 0. A plain power series would divide by zero wherever two
exponents differ by a whole number. So U = P(x)·W, where the series P has only safe divisors, and the few terms that
are left make the triangular system DW = (Λ + G(x))·W. That is where the logarithms come from.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int
from numpy import ndarray
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

# Saved solutions hold coefficients of the waves that this number defines, so it is part of their format.
_RESONANT = 0.45  # the distance of λ_i - λ_j from a whole number, within which a term goes to G
_NEGLIGIBLE = 1e-17
_MOST_POWERS = 200
_FADED = 50  # the e-foldings after which a mode no longer counts, not even in the gradient
_PANEL_NODES = 20
_FIRST_PANEL, _LONGEST_PANEL = 1.5, 12.0  # in log x


class Series(NamedTuple):
    """`terms[n, j]` multiplies W_j·x^powers[n]. It holds U, and then DU."""

    exponents: Inexact[ndarray, " modes"]
    powers: Int[ndarray, " terms"]
    terms: Inexact[ndarray, "terms modes 2*modes"]
    couplings: Inexact[ndarray, "modes modes"]  # at [j, i], the coefficient of G_ij
    coupling_powers: Int[ndarray, "modes modes"]

    def scaled(self, factor: complex) -> Series:
        """For x times `factor`."""
        terms = self.terms * factor ** self.powers[:, None, None]
        return self._replace(terms=terms, couplings=self.couplings * factor**self.coupling_powers)

    def waves(self, x: Float[ndarray, " n"], count: int) -> Inexact[ndarray, "n count 2*modes"]:
        """U and DU at each x, for the solutions whose W is there one of the first unit vectors."""
        return np.tensordot(x[:, None] ** self.powers, self.terms[:, :count], 1)

    def summed(self, x: Float[ndarray, " n"], w: Complex[ndarray, "n some"]) -> Complex[ndarray, "n 2*modes"]:
        """U and DU, given the first entries of W."""
        scaled = ((x[:, None] ** self.powers)[..., None] * w[:, None]).reshape(len(x), len(self.powers) * w.shape[1])
        terms = self.terms[:, : w.shape[1]].reshape(scaled.shape[1], -1)
        return (
            scaled @ terms if np.iscomplexobj(terms) else scaled.real.copy() @ terms + 1j * (scaled.imag.copy() @ terms)
        )


def series_of(
    exponents: Inexact[ndarray, " modes"],
    volume: Inexact[ndarray, "modes modes"],
    walls: Inexact[ndarray, "modes modes"],
) -> Series:
    """For B = `volume` and C = `walls`, and good for x up to 1."""
    size, step = len(exponents), 1 if walls.any() else 2
    gaps = exponents - exponents[:, None]
    nearest = np.rint(gaps.real).astype(int)
    resonant_powers = np.where((np.abs(gaps - nearest) < _RESONANT) & (nearest > 0) & (nearest % step == 0), nearest, 0)
    sources, targets = np.nonzero(resonant_powers)
    lags = resonant_powers[sources, targets] // step

    terms = np.zeros((_MOST_POWERS // step, size, 2 * size), np.result_type(exponents, volume, walls))
    terms[0] = np.hstack([np.eye(size), np.diag(exponents)])
    couplings, was_small = np.zeros((size, size), terms.dtype), False
    for n in range(1, len(terms)):
        known, shifted = lags < n, exponents[:, None] + step * n
        rows = np.searchsorted(sources[known], np.arange(size + 1))
        entries = couplings[sources[known], targets[known]], (n - lags[known]) * size + targets[known], rows
        of_values, of_slopes = np.hsplit(csr_array(entries, (size, n * size)) @ terms[:n].reshape(n * size, -1), 2)
        forcing = shifted * of_values + of_slopes
        if step * n >= 2:
            forcing += terms[n - 2 // step, :, :size] @ volume.T
        if step == 1:
            forcing += terms[n - 1, :, :size] @ walls.T
        forcing /= -(shifted + exponents)
        resonant = resonant_powers == step * n
        values = forcing / np.where(resonant, np.inf, shifted - exponents)
        couplings += forcing * resonant
        terms[n, :, :size], terms[n, :, size:] = values, shifted * values + forcing * resonant + of_values
        small = np.abs(forcing).max() < _NEGLIGIBLE
        if small and (was_small or step == 2):
            return Series(exponents, step * np.arange(n), terms[:n].copy(), couplings, resonant_powers)
        was_small = small
    raise AssertionError("a corner's series has not converged")


def panel_depths() -> Iterator[tuple[float, float]]:
    """Intervals of the depth -log(r/R), from the outline at R toward the corner, without end."""
    end = 0.0
    while True:
        start, end = end, end + min(max(end, _FIRST_PANEL), _LONGEST_PANEL)
        yield start, end


@cache
def _panel_rule() -> tuple[Float[ndarray, " nodes"], Float[ndarray, "nodes nodes"], Float[ndarray, "nodes nodes"]]:
    """Nodes on [0, 1]; and what takes values there to their Chebyshev series, and to their integrals from 0."""
    nodes = chebyshev.chebpts2(_PANEL_NODES)
    analysis = np.linalg.inv(chebyshev.chebvander(nodes, _PANEL_NODES - 1))
    integrals = chebyshev.chebvander(nodes, _PANEL_NODES) @ chebyshev.chebint(analysis, lbnd=-1, scl=0.5)
    return (nodes + 1) / 2, analysis, integrals


def inward(
    series: Series,
    x: Float[ndarray, " n"],
    w: Complex[ndarray, "n some"],
    which: Int[ndarray, " points"],
    depths: Float[ndarray, " points"],
) -> Complex[ndarray, "points 2*modes"]:
    """U and DU at x·exp(-depth), for the solutions whose W begins with `w` at `x`."""
    result = np.empty((len(which), 2 * len(series.exponents)), complex)
    w = np.pad(w, [(0, 0), (0, len(series.exponents) - w.shape[1])])
    solutions, waiting = np.arange(len(x)), np.arange(len(which))
    for start, end in panel_depths():
        if not len(waiting):
            break
        needed = np.isin(solutions, which[waiting])
        alive = np.flatnonzero((series.exponents.real[: w.shape[1]] - 1) * start < _FADED).max(initial=0) + 1
        solutions, exponents = solutions[needed], series.exponents[:alive]
        slow = _without_decay(series, x[solutions] * np.exp(-start), w[needed, :alive], end - start)
        here, waiting = waiting[depths[waiting] <= end], waiting[depths[waiting] > end]
        steps = depths[here] - start
        weights = chebyshev.chebvander(2 * steps / (end - start) - 1, _PANEL_NODES - 1) @ _panel_rule()[1]
        inside = (weights[:, None] @ slow[np.searchsorted(solutions, which[here])])[:, 0]
        result[here] = series.summed(
            x[which[here]] * np.exp(-depths[here]), inside * np.exp(-np.outer(steps, exponents))
        )
        w = slow[:, -1] * np.exp((start - end) * exponents)
    return result


def _without_decay(
    series: Series, x: Float[ndarray, " n"], w: Complex[ndarray, "n some"], length: float
) -> Complex[ndarray, "n nodes some"]:
    """W·exp(λ·depth), which varies slowly, on a panel that starts at `x`."""
    (nodes, _, integrals), count = _panel_rule(), w.shape[1]
    couplings, powers = series.couplings[:count, :count], series.coupling_powers[:count, :count]
    sources, targets = np.nonzero(np.abs(couplings) * x.max() ** powers > _NEGLIGIBLE)
    powers, exponents = powers[sources, targets], series.exponents
    drift = np.exp(-np.outer(powers + exponents[sources] - exponents[targets], length * nodes))
    rates = drift[..., None] * (couplings[sources, targets, None] * x ** powers[:, None])[:, None]
    change = np.repeat(w.T[:, None], _PANEL_NODES, axis=1)
    slow, noise = change.copy(), _NEGLIGIBLE * np.abs(w).max(axis=1)
    # Each pass makes one more link of the triangle exact.
    while len(links := np.flatnonzero((np.abs(change[:, -1]) > noise).any(axis=1)[sources])):
        gather = csr_array((np.ones(len(links)), (targets[links], np.arange(len(links)))), (count, len(links)))
        change = (gather @ (rates[links] * change[sources[links]]).reshape(len(links), -1)).reshape(change.shape)
        change = (-length * integrals @ change.view(float)).view(complex)
        slow += change
    return slow.T
