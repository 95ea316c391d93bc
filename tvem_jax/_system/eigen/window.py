"""Chebyshev series in the factor s, on a segment or an ellipse of the complex plane."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Inexact
from numpy import ndarray
from numpy.polynomial.chebyshev import chebvander


@dataclass(frozen=True)
class Window:
    """s = `centre` + `half`·x. The nodes lie on the ellipse with the foci x = ±1 whose semi-axes add up to `size`."""

    centre: complex
    half: float
    terms: int
    size: float = 1.0

    @cached_property
    def nodes(self) -> Inexact[ndarray, " terms"]:
        turns = (np.arange(self.terms) + 0.5) / self.terms
        if self.size == 1:
            return self.centre + self.half * np.cos(np.pi * turns)
        circle = self.size * np.exp(2j * np.pi * turns)
        return self.centre + self.half * (circle + 1 / circle) / 2

    def polynomials(self, s: Inexact[ndarray, " n"] | complex) -> Inexact[ndarray, "n terms"]:
        return chebvander((s - self.centre) / self.half, self.terms - 1)

    def differences(self, s: complex) -> Inexact[ndarray, "terms terms-1"]:
        """The series of (T_j(x) - T_j(x₀))/(x - x₀), where x₀ stands for `s`."""
        table = np.zeros((self.terms, self.terms - 1), type(x := (s - self.centre) / self.half))
        table[1, 0] = 1
        for j in range(1, self.terms - 1):
            table[j + 1] = 2 * x * table[j] - table[j - 1]
            table[j + 1, j] += 2
        return table

    def sizes(self, s: Inexact[ndarray, " n"]) -> Float[ndarray, " n"]:
        """Of the ellipses through these points."""
        return ellipse_through((s - self.centre) / self.half)

    @cached_property
    def growth(self) -> Float[ndarray, " terms"]:
        """About the size of each polynomial at the nodes."""
        return self.size ** np.arange(self.terms)

    @cached_property
    def analysis(self) -> Inexact[ndarray, "terms terms"]:
        """Takes values at the nodes to their series."""
        return np.linalg.inv(self.polynomials(self.nodes) / self.growth) / self.growth[:, None]


def ellipse_through(x: Inexact[ndarray, "*n"] | complex) -> Float[ndarray, "*n"]:
    major = np.maximum((np.abs(x - 1) + np.abs(x + 1)) / 2, 1)
    return major + np.sqrt(major**2 - 1)


def terms_for(turn: float, size: float, error: float) -> int:
    """For a function that varies like exp(i·turn·x), on the ellipse of that `size`."""
    terms, term = 0, 2.0
    while terms < 3 or terms < turn * size or term > error:
        terms += 1
        term *= turn * size / 2 / terms
    return terms
