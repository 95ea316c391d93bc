"""The one mode that is nearly a constant: beside a reciprocal lattice point, or between walls that barely yield.

The matrix holds s², so rounding hides a value near 0. But let the Bloch vector's distance from the lattice grow by a
factor t, and the walls' coefficients by t². Then (s/t)² is analytic in t², also at 0. It is computed for a few large t,
where s is well resolved, and a polynomial carries it back to t = 1. This is Richardson's extrapolation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._spaces.compounds.setting import Setting
from tvem_jax._spaces.options import Options
from tvem_jax._support.progress import Status
from tvem_jax._system.eigen.tile import Tile

from .character import Character
from .column import Column

# The next three are values of s, over `Character.long_wave`. A convex cell's next mode is at π or beyond.
_NEAR = 0.03  # below it, rounding takes more than about 1e-9 of a value
_FIRST, _REACH = 0.4, 0.5  # the largest value that is computed, and how far each search goes
_RATIO = 0.6  # from one t to the next; the extrapolation then amplifies errors about three times
_AMPLIFICATION = 4
_MOST_STEPS = 7
_RETREATS = 1, 0.3, 0.1  # of `_FIRST` and `_REACH`, for when a neck or a contrast brings another mode within reach


class Lowest(NamedTuple):
    value: complex
    estimate: float
    reach: float  # no other mode is this close to 0
    reason: str  # why the tolerance was not met


def lowest_mode(character: Character, options: Options, status: Status) -> Lowest | None:
    """None if no mode is that near to 0, or if it cannot be told from others."""
    bound = character.lowest_bound
    for retreat in _RETREATS:
        scale = retreat * character.long_wave
        if not 0 < bound < _NEAR * scale:
            break
        if lowest := _extrapolated(character, options, _FIRST * scale / bound, _REACH * scale, status):
            return lowest
    return None


def _extrapolated(character: Character, options: Options, first: float, reach: float, status: Status) -> Lowest | None:
    """From the factors t = `first` and below, until the estimate meets the tolerance or stops falling."""
    tol = options.goal or 0
    finer = replace(options, tol=tol / (2 * _AMPLIFICATION)) if tol else options
    factors = first * _RATIO ** np.arange(_MOST_STEPS)
    squares, errors, best, reason = [], [], None, ""
    for count, factor in enumerate(factors.tolist(), start=1):
        column = Column(_magnified(character, factor), finer, reach)
        findings = column.search(Tile(0, reach, -reach, reach), status)
        # The value's mirror image, -s, may be found too.
        if findings is None or not (modes := sorted(findings.modes, key=lambda mode: mode.estimate)):
            return None
        if len(modes) > 1 + (abs(modes[0].value + modes[-1].value) < abs(modes[0].value)):
            return None
        squares.append((modes[0].value / factor) ** 2)
        errors.append(modes[0].estimate)
        reason = findings.reason or reason
        if count > 1:
            value, estimate = _at_one(factors[:count], np.array(squares), np.array(errors))
            if best and estimate > best.estimate:
                break
            best = Lowest(value, estimate, reach, reason)
            if estimate <= tol:
                break
    return best and best._replace(estimate=best.estimate + character.bloch_rounding)


def _at_one(
    factors: Float[ndarray, " n"], squares: Complex[ndarray, " n"], errors: Float[ndarray, " n"]
) -> tuple[complex, float]:
    """s at t = 1, and its relative error: what the first point adds, and what the values' own `errors` do."""
    weights = _lagrange_weights(factors**2)
    square, rougher = weights @ squares, _lagrange_weights(factors[1:] ** 2) @ squares[1:]
    return complex(np.sqrt(square)), float(abs(rougher / square - 1) / 2 + np.abs(weights) @ errors)


def _lagrange_weights(nodes: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
    """Those that give a polynomial's value at 1 from its values at the nodes."""
    others = [np.delete(nodes, index) for index in range(len(nodes))]
    return np.array([np.prod((1 - rest) / (node - rest)) for node, rest in zip(nodes, others, strict=True)])


def _magnified(character: Character, factor: float) -> Character:
    """With the reduced Bloch vector times `factor`, and the walls' coefficients times its square."""
    model, (x, y) = character.setting.model, (factor * character.reduced_bloch).tolist()
    laws = tuple(
        replace(law, constant=factor**2 * law.constant, bloch=(x, y) if law.periodic else None)
        for law in model.conditions
    )
    return Character(Setting(replace(model, conditions=laws), character.setting.domain))
