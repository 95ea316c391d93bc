"""The exponents λ for which r^λ·φ(θ) solves the equation close to a corner.

In each wedge φ is a combination of cos λθ and sin λθ, and φ and φ'/ρ are continuous between wedges.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._spaces.compounds.angular import UNDAMPED, Wedges

# Newton's method starts all over the strip 0 ≤ Re λ ≤ 1. Contrasts near -1 have roots far up the imaginary axis.
_HEIGHTS = np.array([0.02, 0.1, 0.3, 0.6, 1, 2, 4, 8, 16])
_STARTS = (np.linspace(0, 1, 9)[:, None] + 1j * np.concatenate([_HEIGHTS, -_HEIGHTS])).ravel()
_HIGHEST = 40.0


@lru_cache(maxsize=4096)
def least_exponent(fan: Wedges) -> float:
    """The least Re λ, or 1 if that is less. At 0, no solution has finite energy."""
    if len(set(fan.densities)) == 1:
        if fan.soft is None:
            return 1.0
        return min(1.0, np.pi / sum(fan.openings) / (1 if fan.soft[0] == fan.soft[1] else 2))
    roots = _STARTS
    with np.errstate(all="ignore"):
        for _ in range(40):
            nudge = 1e-6 * roots
            here, beside = _mismatch(fan, np.stack([roots, roots + nudge]))
            steps = here * nudge / (beside - here)
            roots = roots - steps / np.maximum(1, 2 * np.abs(steps))
        found = (np.abs(steps) < 1e-8 * np.abs(roots)) & (np.abs(roots) < _HIGHEST)
    least = float(np.abs(roots[found].real).min(initial=1))
    return least if least > UNDAMPED else 0.0


def _mismatch(fan: Wedges, exponents: Complex[ndarray, "*shape"]) -> Complex[ndarray, "*shape"]:
    """Zero at the exponents, and not at 0 for the constant alone."""
    transfer = np.eye(2, dtype=complex)
    for opening, density in zip(fan.openings, fan.densities, strict=True):
        cos, sin, ratio = np.cos(exponents * opening), np.sin(exponents * opening), density / fan.densities[0]
        transfer = np.stack([cos, ratio * sin, -sin / ratio, cos], axis=-1).reshape(*cos.shape, 2, 2) @ transfer
    if fan.soft is None:
        return (transfer[..., 0, 0] + transfer[..., 1, 1] - 2) / exponents**2
    first, last = fan.soft
    return transfer[..., int(not last), int(first)] / exponents ** (first == last)
