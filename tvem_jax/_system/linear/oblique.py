"""What the duals need of the classic formulation, whose projector Π onto a cell's waves is not orthogonal.

Its stabilisation hardly holds the moments that the waves lack, so a load on those would give a huge response that is no
part of the field. Loads and responses therefore pass through Π.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.system import System


class ObliqueProjection:
    def __init__(self, system: System) -> None:
        self._system = system
        self._fits = [np.linalg.solve(block.divisors, block.projectors) for block in system.cell_blocks]
        dofs = np.concatenate([block.dofs[block.dofs >= 0] for block in system.cell_blocks])
        self._shares = ~system.fixed / np.bincount(dofs, minlength=system.n_dofs + 1).clip(1)

    def averaged(self, vectors: Complex[ndarray, "dofs+1 m"], *, adjoint: bool = False) -> Complex[ndarray, "dofs+1 m"]:
        """Π or its adjoint, as the mean over the cells beside each edge."""
        result = np.zeros_like(vectors)
        for block, fits in zip(self._system.cell_blocks, self._fits, strict=True):
            assert block.wave_moments is not None
            outer, inner = (fits.conj().mT, block.wave_moments.conj().mT) if adjoint else (block.wave_moments, fits)
            scatter_add(result, block.dofs, block.each(outer) @ (block.each(inner) @ vectors[block.dofs]))
        result[-1] = 0
        return result * self._shares[:, None]

    def misfit_functionals(self, duals: Complex[ndarray, "dofs+1 m"]) -> list[Complex[ndarray, "n rows m"]]:
        """For each block, the fluxes that the stabilisation adds to the waves'. The edge functions are complex."""
        density, functionals = self._system.space.domain.density, []
        for block, fits in zip(self._system.cell_blocks, self._fits, strict=True):
            assert block.wave_moments is not None
            # Not the matrix less its first term: at high degrees, that difference is rounding error.
            weights = np.sum(block.projectors.conj() * fits, axis=1)
            moments, fits, local = block.each(block.wave_moments), block.each(fits), duals[block.dofs]
            coefficients = fits @ local
            misfits = block.each(weights)[..., None] * (local - moments @ coefficients)
            # The waves' own flux counts as far as rounding and the edge filter keep Π from being a projector.
            misfits += block.each(block.projectors).conj().mT @ coefficients
            fluxes = misfits - fits.conj().mT @ (moments.conj().mT @ misfits)
            functionals.append((fluxes / density[block.cells, None, None]).conj())
        return functionals
