"""Derivatives in all that leaves the cells where they are, on the factors of the forward solve.

Nothing is differentiated through an eigendecomposition or a QR factorisation. In a cell, ∂u/∂k is the
derivative of the waves at fixed coefficients plus a solution of the plain equation; so it obeys the same
linear system as u, with a load made of that first part's moments.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Complex, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._results.expansion import slopes_of
from tvem_jax._spaces.options import Options
from tvem_jax._studies.operator import Operator, new_stopwatch, operator_of
from tvem_jax._support.budget import require
from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import multiply, times
from tvem_jax._system.panels import Panels, Tested, nodes_for

from .changes import Change
from .compounds import compound_rates
from .outputs import Outputs
from .terms import OuterTerms, Probes, Terms

_ADJOINT_PROBES = 16  # with more probes than this, and than parameters, tangent solves are fewer
_BYTES_PER_LOAD = 18 * 16  # for each unknown: the complex vectors that a parameter was measured to have at once


class Linearisation:
    """A forward solve, from which `jacobian` goes on."""

    def __init__(
        self, model: Model, operator: Operator, parts: Int[ndarray, " cells"], outputs: Outputs, options: Options
    ) -> None:
        """Cells of different `parts` count as different media."""
        self.model, self.operator, self.parts, self.outputs = model, operator, parts, outputs
        self._options = options
        self.system = system = operator.system
        planes = system.boundary.sides.reference_planes(model, parts)
        # An order that has faded at its side follows from the field along a cut, whose points serve as more probes.
        cuts = [planes[index].cut.points for index in outputs.faded_sections(planes, system.space.domain.mesh)]
        self.probes = probes = np.concatenate([outputs.probes, *cuts])
        self.n_cells = system.space.grid.n_cells
        self.cells = replace(outputs, probes=probes).cells_in(system.space.grid)
        self.loads = system.loads([model], [system.incoming(model, parts)])
        (self.result,), self.unknowns = operator.solve_loads([model], self.loads)
        self._outer = OuterTerms(
            model, system, parts, outputs, Probes(probes, self.cells, planes), (self.result, self.unknowns)
        )
        # The plain waves of other cells do not count, but would overflow away from their centres.
        waves = system.space.waves
        self._evaluated = np.where((waves.lit & waves.plain)[self.cells], probes, waves.centres[self.cells])

    def jacobian(self, changes: Sequence[Change]) -> Complex[ndarray, "outputs changes"]:
        """By one block solve."""
        size = _BYTES_PER_LOAD * len(changes) * self.system.n_dofs
        require(size, f"The derivatives in {len(changes)} parameters", "Use fewer parameters or fewer unknowns.")
        outer = Terms(*(np.stack(own, axis=-1) for own in zip(*map(self._outer.rates, changes), strict=True)))
        if self._outer.excites_idle:
            return self._with_exact_ports().jacobian(changes)
        explicit, functionals, loads = self._linearised(changes, outer)
        if not self.outputs.distant and len(self.probes) <= max(_ADJOINT_PROBES, len(changes)):
            return explicit + self._by_adjoints(functionals, loads)
        tangents = self.operator.linear.solve(loads)[0]
        near = explicit + functionals.T @ tangents
        if not self.outputs.distant:
            return near
        distant = [self._outer.distant_of(*pair) for pair in zip(tangents.T, near.T, strict=True)]
        return np.vstack([near[: len(self.outputs.probes)], outer.distant + np.transpose(distant)])

    def _with_exact_ports(self) -> Linearisation:
        """For changes that excite a grazing mode which is idle now."""
        space = replace(self.system.space, sides=replace(self.system.space.sides, absorbs_idle=False))
        operator = operator_of(self.model, space, self._options, new_stopwatch())
        return Linearisation(self.model, operator, self.parts, self.outputs, self._options)

    def _linearised(
        self, changes: Sequence[Change], outer: Terms
    ) -> tuple[
        Complex[ndarray, "probes changes"], Complex[ndarray, "dofs+1 probes"], Complex[ndarray, "dofs+1 changes"]
    ]:
        """The probes' rates at fixed unknowns, the rows that take unknowns to the probes, and the unknowns' loads."""
        system, count = self.system, len(changes)
        # How fast each change moves the cells' k, and their log density.
        moves_k = np.column_stack([change.k for change in changes])
        moves_density = np.column_stack([change.density / system.space.domain.density for change in changes])
        plain = system.space.waves.plain[:, None]
        moves_k, moves_density = moves_k * plain, moves_density * plain
        coefficients = self.result.expansion.coefficients
        joined = (compound_rates(system, coefficients, change, self.cells, self.probes) for change in changes)
        joined_moments, joined_fluxes, joined_values = (np.stack(rates, axis=-1) for rates in zip(*joined, strict=True))

        moments, fluxes, at_probes = self._wave_rates(moves_k.any(axis=1))
        result = outer.poles + at_probes[:, None] * moves_k[self.cells] + joined_values
        lift = self.loads.lifts[0]

        inner = np.zeros((system.n_dofs + 1, count), complex)
        functionals = np.zeros((system.n_dofs + 1, len(self.probes)), complex)
        waves = self._waves_at_probes()
        leaders = system.space.waves.leaders[self.cells]
        for block in system.cell_blocks:
            sides, moved = system.sides(block), moves_k[block.cells, None]
            own = self.unknowns[block.dofs] - (0 if lift is None else lift.offsets[sides][..., None])
            known = moments[sides][..., None] * moved + joined_moments[sides]
            block.add_product(inner, known + own * moves_density[block.cells, None])
            scatter_add(inner, block.dofs, -fluxes[sides][..., None] * moved - joined_fluxes[sides])

            member_of = np.full(self.n_cells, -1)
            member_of[block.cells] = np.arange(len(block.cells))
            if len(probes := np.flatnonzero(member_of[leaders] >= 0)):
                members, width = member_of[leaders[probes]], block.divisors.shape[1]
                rows = block.functionals(members, np.pad(waves[probes], [(0, 0), (0, width)])[:, :width])
                functionals[block.dofs[members], probes[:, None]] = rows
                known += outer.offsets[sides]
                result[probes] -= np.einsum("pr,prm->pm", rows, known[members])
        functionals[-1] = 0
        return result, functionals, outer.residual + inner * ~system.fixed[:, None]

    def _waves_at_probes(self) -> Complex[ndarray, "probes waves"]:
        waves = self.system.space.waves
        if not len(self.probes):
            return np.empty((0, 0), complex)
        values = self.operator.evaluator.wave_values(waves, self.cells, self._evaluated) * waves.plain[self.cells, None]
        return values + (waves.compounds.values(self.cells, self.probes, values.shape[1]) if waves.compounds else 0)

    def _by_adjoints(
        self, functionals: Complex[ndarray, "dofs+1 probes"], loads: Complex[ndarray, "dofs+1 changes"]
    ) -> Complex[ndarray, "probes changes"]:
        """functionalsᵀ·K⁻¹·loads."""
        linear, fixed = self.operator.linear, self.system.fixed[:, None]
        adjoint, given = linear.solve(functionals * ~fixed, transpose=True)[0], loads * fixed
        return (
            adjoint.T @ (loads - multiply(self.system.blocks, given) if given.any() else loads) + functionals.T @ given
        )

    def _wave_rates(
        self, moving: Bool[ndarray, " cells"]
    ) -> tuple[Complex[ndarray, "dofs+1 2"], Complex[ndarray, "dofs+1 2"], Complex[ndarray, " probes"]]:
        """∂u/∂k at fixed coefficients: its moments and flux moments from the left and right, and its values."""
        system, space, grid = self.system, self.system.space, self.system.space.grid
        moments, fluxes = np.zeros((2, system.n_dofs + 1, 2), complex)
        if not len(sides := np.flatnonzero((moving & space.waves.lit)[grid.side_cell])):
            return moments, fluxes, np.zeros(len(self.probes), complex)
        edges, cells = grid.side_edge[sides], grid.side_cell[sides]
        panels = Panels.whole(space.domain, edges, cells, nodes_for(grid, system.edge_space, edges))
        tested, shape = Tested(panels, system.edge_space), panels.points.shape
        rates = self.operator.evaluator.rates(
            space.waves,
            self.result.expansion.coefficients,
            np.concatenate([np.repeat(cells, shape[1]), self.cells]),
            np.concatenate([panels.points.ravel(), self._evaluated]),
        )
        on_sides = rates[:, : panels.points.size].reshape(3, *shape)
        slots = tested.dofs, (grid.side_sign[sides, None] < 0).astype(int)
        moments[slots] = times(tested.unknowns, on_sides[0][..., None])[..., 0]
        fluxes[slots] = (
            times(tested.integrals, slopes_of(on_sides, panels.normals)[..., None])[..., 0] / panels.density[:, None]
        )
        return moments, fluxes, rates[0, panels.points.size :]
