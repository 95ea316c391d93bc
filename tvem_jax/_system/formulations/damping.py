"""Make the penalty complex in the few cells that would ring falsely. `_spaces/resonant.py` says why.

The kernels only name those cells, so that the matrices of all the others stay real.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy import ndarray

from tvem_jax._spaces.space import Space
from tvem_jax._system.blocks import CellBlock, Modes


class DampedBlock(CellBlock):
    def misfit_functionals(self, local: Complex[ndarray, "n rows m"]) -> Complex[ndarray, "n rows m"]:
        """The penalty's modulus is √2 times larger, which shrinks both misfits of a pairing but not the error."""
        return 2 * super().misfit_functionals(local)


def damped(block: CellBlock, dampings: Float[ndarray, " kinds"], space: Space) -> list[CellBlock]:
    """The block in up to two parts. Where a kind has a damping τ, its matrix gains -iτ·P/|ρ|."""
    rates = dampings[block.kinds] / np.abs(space.domain.density[block.cells])
    if compounds := space.waves.compounds:
        rates *= ~compounds.separable[block.cells]
    if not rates.any():
        return [block]
    ringing = _part(block, rates > 0)
    rows = ringing.dofs.shape[1] if ringing.modes is None else ringing.modes.moments.shape[1]
    models = np.unique(ringing.kinds, return_index=True)[1]
    moments = (ringing.dofs[models, :rows, None] >= 0) * np.eye(rows)
    if ringing.modes is not None:
        moments = np.concatenate([moments, -ringing.modes.moments], axis=2)
    misfits = moments - ringing.projectors[..., :rows].conj().mT @ ringing.projectors
    matrices = ringing.matrices.astype(complex)
    matrices[:, :rows] -= 1j * rates[rates > 0][models, None, None] * misfits
    ringing = DampedBlock(**vars(replace(ringing, matrices=matrices)))
    return [ringing] if rates.all() else [ringing, _part(block, rates == 0)]


def _part(block: CellBlock, chosen: Bool[ndarray, " n"]) -> CellBlock:
    """The chosen cells, with the tables of their kinds alone."""
    kept, kinds = np.unique(block.kinds[chosen], return_inverse=True)
    return replace(
        block.only(chosen),
        kinds=kinds,
        matrices=block.matrices[kept],
        projectors=block.projectors[kept],
        divisors=block.divisors[kept],
        modes=block.modes and Modes(*(table[kept] for table in block.modes)),
    )
