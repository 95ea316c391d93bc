"""Tell when a problem is singular, or too nearly so for its discretisation."""

from __future__ import annotations

import numpy as np

from tvem_jax._spaces.space import truncation_errors
from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._system.system import System


def warn_if_singular(system: System, distance: float) -> None:
    """The discretisation shifts each resonance, so "at" means within a multiple of that shift."""
    waves = system.space.waves
    closed = len(system.blocks) == len(system.cell_blocks) + bool(system.space.sides.seams)
    lossless = closed and not system.space.domain.lossy.any()
    if distance > (most := 1e-3 if lossless else 1e-5):
        return
    shift = np.max(truncation_errors(waves) * waves.stiffness / np.abs(waves.k)) ** 2
    if distance < np.clip(30 * shift, 1e-9, most):
        warn(
            f"The problem is singular, or too nearly so for this discretisation: k is within about {distance:.0e} "
            "(relative) of a resonance, so the field's size means nothing. Add loss or an open boundary, or move k.",
            AccuracyWarning,
        )
