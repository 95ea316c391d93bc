"""How the boundary terms, the incident field and the distant outputs change with a parameter, at fixed unknowns.

They are closed forms, and smooth but for the roots β of the open sides. So they are differenced with each root that is
near its branch point held, and that root adds its own share, by dβ = d(β²)/2β.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._problem.roots import Key, Roots
from tvem_jax._results.beyond import beyond_of
from tvem_jax._results.expansion import poles_at
from tvem_jax._results.result import Result
from tvem_jax._spaces.sides.planes import ReferencePlane
from tvem_jax._system.blocks import multiply
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.system import System

from .changes import Change, Shift
from .differences import Arrays, Stencil, of_closed_forms, sizes_of, warn_of_no_derivative
from .outputs import Outputs

_NEAR = 0.3  # |β| over k. Farther off, a relative step of 1e-5 in k leaves an error below 1e-8.
_AT_BRANCH = 1e-13  # |β²| over k², up to which rounding has a say in a port's β²
_MOVED = 8 * np.finfo(float).eps  # likewise, for a change in β²
_OF_ROOT, _OF_PHASE = 1e-4, 1e-5  # the longest step in β: relative to β, and in radians across the domain
_NOISE = 1e-11  # of a term, with room for the eigenvalue solver of a layered port


class Terms(NamedTuple):
    residual: Complex[ndarray, " dofs+1"]
    offsets: Complex[ndarray, "dofs+1 2"]  # the moments of the lifted poles
    poles: Complex[ndarray, " probes"]  # their values
    distant: Complex[ndarray, " distant"]  # far fields and orders


class _Near(NamedTuple):
    """The roots that are near their branch points."""

    keys: list[Key]
    values: Complex[ndarray, " near"]
    k: Float[ndarray, " near"]


class Probes(NamedTuple):
    """The user's, and after them the points of the cuts along which faded orders are read."""

    points: Complex[ndarray, " probes"]
    cells: Int[ndarray, " probes"]
    planes: Sequence[ReferencePlane]


class OuterTerms:
    """Those of one solve. Cells of different `parts` count as different media."""

    def __init__(
        self,
        model: Model,
        system: System,
        parts: Int[ndarray, " cells"],
        outputs: Outputs,
        probes: Probes,
        solved: tuple[Result, Complex[ndarray, "dofs+1 1"]],
    ) -> None:
        self._system, self._parts, self._outputs, self._probes = system, parts, outputs, probes
        self._result, self._unknowns = solved
        self._unshifted = Shift(0, 0, model, system.space.domain.k, system.space.domain.density)
        self.excites_idle = False  # whether a change has excited a grazing mode that the ports absorb

    def rates(self, change: Change) -> Terms:
        if not self._reaches(change):
            count = self._system.n_dofs + 1
            shapes = count, (count, 2), len(self._probes.points), self._outputs.distant
            return Terms(*(np.zeros(shape, complex) for shape in shapes))
        found = of_closed_forms(partial(self._stencil, change), change.step, self._base, self._noise)
        if not found.sound:
            warn_of_no_derivative(change.name, "the incident field or an open side does not change smoothly with it.")
        *rates, squares = found.values
        if (speeds := self._speeds(change.name, squares, found.step)).any():
            return Terms(*map(np.add, rates, self._along_roots(speeds)))
        return Terms(*rates)

    def distant_of(
        self, unknowns: Complex[ndarray, " dofs+1"], at_probes: Complex[ndarray, " probes"]
    ) -> Complex[ndarray, " distant"]:
        """Far fields and orders are linear in the field. These are those of a field with no incident part."""
        return self._distant(self._system, None, unknowns, at_probes, None)

    def _reaches(self, change: Change) -> bool:
        """Whether it changes any of these terms."""
        grid, moved = self._system.space.grid, (change.k != 0) | (change.density != 0)
        return (
            any(shift.model is not self._unshifted.model for shift in change.stencil)
            or moved[grid.neighbours[grid.boundary_edges]].any()
            or any(moved[pole.cells].any() for pole in self._result.expansion.poles)
        )

    def _stencil(self, change: Change, step: float) -> Stencil[Arrays]:
        shifts = change.stencil if step == change.step else change.stencil_for(step)
        samples: list[Arrays] = [self._held(own, self._near.values) if own.offset else self._base for own in shifts]
        return Stencil([own.offset for own in shifts], [own.weight for own in shifts], samples)

    def _speeds(self, name: str, squares: Complex[ndarray, " near"], step: float) -> Complex[ndarray, " near"]:
        """The rates of the near roots, from those of their squares. A warning tells of one at its branch point."""
        keys, values, k = self._near
        idle = set(product(range(len(self._probes.planes)), self._system.boundary.sides.idle))
        moving = (np.abs(squares * step) > _MOVED * k**2) & np.array([key not in idle for key in keys], bool)
        singular = np.abs(values) ** 2 <= _AT_BRANCH * k**2
        if (moving & singular).any():
            warn_of_no_derivative(
                name,
                "a wave grazes a Radiating() side, as at a cut-off, a Wood anomaly or a critical angle. The response "
                "goes like a square root there, and its infinite slope is left out. Move off that branch point.",
            )
        return np.divide(squares, 2 * values, out=np.zeros_like(squares), where=moving & ~singular)

    def _along_roots(self, speeds: Complex[ndarray, " near"]) -> Arrays:
        """The rates when only the roots move. The terms are smooth in those."""
        values, moving = self._near.values, speeds != 0
        longest = np.minimum(_OF_ROOT * np.abs(values), _OF_PHASE / self._system.space.grid.extent)
        step = np.min(longest[moving] / np.abs(speeds[moving]))
        ahead, behind = (self._held(self._unshifted, values + offset * speeds) for offset in (step, -step))
        return [(one - other) / (2 * step) for one, other in zip(ahead, behind, strict=True)]

    @cached_property
    def _unheld(self) -> tuple[Terms, Roots]:
        """The terms of the solve itself, and all roots that they take."""
        roots = Roots()
        system = self._shifted(self._unshifted, roots) if self._system.space.sides.sections else self._system
        return self._terms(system, self._unshifted.model, roots), roots

    @cached_property
    def _near(self) -> _Near:
        near = {key: root for key, root in self._unheld[1].found.items() if abs(root.value) < _NEAR * root.k}
        values, k = np.array(list(near.values()), complex).reshape(-1, 2).T
        return _Near(list(near), values, k.real)

    @cached_property
    def _base(self) -> Arrays:
        return [*self._unheld[0], self._near.values**2]

    @cached_property
    def _noise(self) -> Float[ndarray, " terms"]:
        """An output that happens to vanish still has the noise of the field, and a square that of k²."""
        size = self._result.size
        return _NOISE * np.maximum(sizes_of(self._base), [0, 0, size, size, self._near.k.max(initial=0) ** 2])

    @cached_property
    def _at_probes(self) -> Complex[ndarray, " probes"]:
        points, cells, _ = self._probes
        return self._result.expansion.total(cells, points)[0] if len(points) > len(self._outputs.probes) else points

    def _held(self, shift: Shift, values: Complex[ndarray, " near"]) -> Arrays:
        """The terms at a shift, with the near roots held at some values; and the squares that those would have."""
        roots = Roots(dict(zip(self._near.keys, values.tolist(), strict=True)))
        terms = self._terms(self._shifted(shift, roots), shift.model, roots)
        free = [roots.found[key].value if key in roots.found else value for key, value in roots.pinned.items()]
        return [*terms, np.array(free, complex) ** 2]

    def _shifted(self, shift: Shift, roots: Roots) -> System:
        """With the cell matrices as they are."""
        old = self._system
        domain = replace(old.space.domain, k=shift.k, density=shift.density)
        space = replace(old.space, domain=domain, sides=replace(old.space.sides, roots=roots))
        system = System(shift.model, space, old.edge_space, old.cell_blocks)
        self.excites_idle |= not old.boundary.sides.idle <= system.boundary.sides.idle
        return system

    def _terms(self, system: System, model: Model, roots: Roots) -> Terms:
        incoming = system.incoming(model, self._parts)
        vectors, _, (lift,) = system.loads([model], [incoming])
        vectors -= multiply(system.blocks[len(system.cell_blocks) :], self._unknowns) * ~system.fixed[:, None]
        return Terms(
            vectors[:, 0],
            np.zeros((len(vectors), 2), complex) if lift is None else lift.offsets,
            poles_at(incoming.lifted if incoming else (), self._probes.cells, self._probes.points, 1)[0],
            self._distant(system, incoming, self._unknowns[:, 0], self._at_probes, roots),
        )

    def _distant(
        self,
        system: System,
        incoming: Incoming | None,
        unknowns: Complex[ndarray, " dofs+1"],
        at_probes: Complex[ndarray, " probes"],
        roots: Roots | None,
    ) -> Complex[ndarray, " distant"]:
        def field(points: Complex[ndarray, " n"]) -> Complex[ndarray, " n"]:
            known = dict(zip(self._probes.points.tolist(), at_probes.tolist(), strict=True))
            return np.array([known[point] for point in points.tolist()])

        if not self._outputs.distant:
            return np.empty(0, complex)
        leaving, outgoing = (
            system.boundary.sides.leaving(unknowns, incoming),
            system.boundary.outgoing(unknowns, incoming),
        )
        beyond = beyond_of(system, incoming, leaving, self._probes.planes, field) if leaving else None
        return self._outputs.far_off(outgoing, beyond, system.space.domain.mesh, roots)
