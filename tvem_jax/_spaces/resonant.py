"""Which cells may be close to a Dirichlet eigenvalue of their own, and when a mode of theirs counts as resonant.

The moments say little about the amplitude of a mode that is small on the outline. Left to them, it raises the error a
hundredfold at isolated wave numbers. So the stable formulation gives each such mode an unknown of its own.

Waves approximate the mode of a cell with re-entrant corners too badly for that, and then a real matrix rings falsely
near its eigenvalue. Such a sum of waves shows itself by a flux that the other waves' values cannot test. The penalty of
its cell becomes complex, as in the ultra weak variational formulation (Cessenat and Després), which damps what the
waves leave of the moments and so no true solution.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from .space import Space

RESONANCE = 0.25  # a mode is resonant if its values are below this share of its values and slopes together
# Sums of waves that cancel by more than this are not taken for modes, since their rounding would show in the field.
MODE_REGULARISATION = 1e-5
# A flux is hidden if its untested part squared exceeds the mode's slope squared plus this many times the tested part
# squared. In the corner of a triangle the two parts are about equal, and do no harm.
IN_STEP = 2
# k times the radius of a disc of the cell's area. No shape has an eigenvalue below the disc's, at 2.405.
_FIRST_REACH = 2.15
_DAMPED = 2  # Im k times that radius, from which no mode is resonant


def may_resonate(space: Space) -> Bool[ndarray, " cells"]:
    sizes = space.waves.k * np.sqrt(space.grid.areas / np.pi)
    return (sizes.real > _FIRST_REACH) & (sizes.imag < _DAMPED) & space.waves.lit & space.waves.plain


def mode_slopes(space: Space) -> Float[ndarray, " cells"]:
    """The slope of a resonant mode of the height 1, or 0 if there can be none. A compound may resonate at any size."""
    waves = space.waves
    return np.maximum(np.abs(waves.k), 1 / waves.radii) * (may_resonate(space) | ~waves.plain)
