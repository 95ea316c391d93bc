"""How an error that arises in one cell spreads over the domain, from a few solves with random loads.

Paired with a random field of unit variance, an error gives its own L2 norm, on average. By reciprocity that pairing is
a sum over the cells, of what the waves leave of the solution times the *dual* solution that the random field drives.
The duals carry all that matters: resonances, and how strongly each corner talks to the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._system.system import System

from .oblique import ObliqueProjection

_DUALS = 3


class _Part(NamedTuple):
    cells: Int[ndarray, " n"]
    places: tuple[Int[ndarray, "n rows"], Int[ndarray, "n rows"]]  # as `System.sides` gives them
    functionals: Complex[ndarray, "n rows duals"]


class Duals(NamedTuple):
    """Small beside the factors, so that solutions can keep it until their estimate is asked for."""

    resonance_distance: float  # roughly how far k is, relatively, from making the problem singular
    parts: list[_Part]
    n_cells: int

    def pairings(
        self, unknowns: Complex[ndarray, " dofs+1"], offsets: Complex[ndarray, "dofs+1 2"] | None
    ) -> Complex[ndarray, "cells duals"]:
        """Scaled so that the norm of a sum of rows is the L2 norm of the field that those cells' misfits drive."""
        result = np.zeros((self.n_cells, _DUALS), complex)
        for cells, places, functionals in self.parts:
            local = unknowns[places[0]] - (0 if offsets is None else offsets[places])
            result[cells] = (local[:, None] @ functionals)[:, 0]
        return result

    @property
    def gains(self) -> Float[ndarray, " cells"]:
        """The L2 norm of the field that a misfit of norm 1 on each cell's outline drives, at most."""
        gains = np.zeros(self.n_cells)
        for cells, _, functionals in self.parts:
            gains[cells] = np.linalg.norm(functionals, axis=(1, 2))
        return gains


def duals_of(system: System, solve_in_place: Callable[[Complex[ndarray, "dofs+1 m"]], None]) -> Duals:
    domain, waves = system.space.domain, system.space.waves
    for_resonance = system.masses(np.abs(domain.k**2 / domain.density))
    for_duals = system.masses(np.full(len(domain.k), 1 / _DUALS))
    roots = np.sqrt(np.column_stack([for_resonance, *[for_duals] * _DUALS])) * ~system.fixed[:, None]
    fields = roots * _phases(1 << len(roots).bit_length())[: len(roots)]
    oblique = ObliqueProjection(system) if system.space.method == "classic" else None
    if oblique:
        fields = oblique.averaged(fields, adjoint=True)
    solve_in_place(fields)
    fields[system.fixed] = 0
    response = oblique.averaged(fields[:, :1]) if oblique else fields
    # One step of inverse iteration.
    distance = 0.5 / max(float(np.linalg.norm(roots[:, 0] * response[:, 0])), 1e-300)
    if system.space.sides.seams:  # reciprocity reverses the Bloch vector, and so conjugates the modes that ring
        fields = fields.conj()
    duals, penalties = np.ascontiguousarray(fields[:, 1:]), (waves.stiffness / domain.density)[:, None, None]
    blocks = system.cell_blocks
    if oblique:
        functionals = oblique.misfit_functionals(duals)
    else:
        functionals = [block.misfit_functionals(duals[block.dofs]) * penalties[block.cells] for block in blocks]
    parts = [_Part(block.cells, system.sides(block), own) for block, own in zip(blocks, functionals, strict=True)]
    return Duals(distance, parts, len(domain.k))


@lru_cache(maxsize=2)
def _phases(count: int) -> Complex[ndarray, "count duals+1"]:
    """Seeded, so that a solve can be repeated."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random((count, 1 + _DUALS))).astype(np.complex64)
