"""The term of the sections that reach a corner of an open box. Beyond them, the unknowns are the scattered field."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from jaxtyping import Complex, Int
from numpy import ndarray

from tvem_jax._problem.law import Law
from tvem_jax._spaces.sides.layers import Layers
from tvem_jax._spaces.space import Space
from tvem_jax._support.ragged import scatter_add
from tvem_jax._system.blocks import Block, multiply, times
from tvem_jax._system.incident.arrival import Step
from tvem_jax._system.incident.incoming import Incoming

from .outlet import Leaving, Outlet
from .strips import quadrant_matrix, strip_matrix


class Box:
    """Each block belongs to the cell in front of it, so nested dissection takes the strips like any other cells."""

    def __init__(self, space: Space, layers: Layers, outlets: Sequence[Outlet], first_free: int) -> None:
        self._space, self._layers, self._joints = space, layers, space.sides.joints
        self._outlets, self._rays = {outlet.index: outlet for outlet in outlets}, {}
        for outlet in outlets:
            count = len(outlet.section.vertices) * layers.count
            self._rays[outlet.index] = first_free + np.arange(count).reshape(-1, layers.count)
            first_free += count
        self.n_dofs, spare = first_free, []
        for (one, other), (end, other_end) in self._joints:  # two rays start from one value
            spare.append(self._rays[other][-other_end, 0])
            self._rays[other][-other_end, 0] = self._rays[one][-end, 0]
        soft = [rays[-end] for index, rays in self._rays.items() for end in (0, 1) if self._law(index, end).essential]
        self.fixed: Int[ndarray, " n"] = np.concatenate([np.array(spare, int), *soft])

        strip, quadrant = cache(partial(strip_matrix, layers)), cache(partial(quadrant_matrix, layers))
        self._strips = {outlet.index: self._strips_of(outlet, strip) for outlet in outlets}
        self._quadrants = []
        for (one, other), (end, other_end) in self._joints:
            dofs = np.append(self._rays[one][-end], self._rays[other][-other_end, 1:])
            cell = self._outlets[one].tested.panels.cells[-end]
            self._quadrants.append(self._alone(cell, dofs, quadrant(space.domain.k[cell])))
        self.blocks = [*self._strips.values(), *self._quadrants, *self._linings()]

    def _law(self, index: int, end: int) -> Law:
        return self._outlets[index].section.laws[end]

    def _alone(self, cell: int, dofs: Int[ndarray, " rows"], matrix: Complex[ndarray, "rows rows"]) -> Block:
        return Block(np.array([cell]), dofs[None], matrix[None] / self._space.domain.density[cell], np.array([0]))

    def _strips_of(self, outlet: Outlet, strip: Callable[..., Complex[ndarray, "rows rows"]]) -> Block:
        grid, section, panels, rays = self._space.grid, outlet.section, outlet.tested.panels, self._rays[outlet.index]
        forward = (grid.edges[section.edges, 0] == section.vertices[:-1])[:, None]
        dofs = np.hstack(
            [np.where(forward, rays[:-1], rays[1:]), np.where(forward, rays[1:], rays[:-1]), outlet.tested.dofs]
        )
        matrices = np.zeros((*dofs.shape, dofs.shape[1]), complex)
        sizes, lengths = outlet.tested.space.sizes[section.edges], grid.lengths[section.edges]
        for matrix, size, length, k, density in zip(matrices, sizes, lengths, panels.k, panels.density, strict=True):
            own = strip(int(size), float(f"{length:.14e}"), k)
            matrix[: len(own), : len(own)] = own / density
        return Block(panels.cells, dofs, matrices, np.arange(len(dofs)))

    def _linings(self) -> Iterator[Block]:
        """The walls that yield, and go on for ever."""
        for index, outlet in self._outlets.items():
            for end in np.flatnonzero(impedances := outlet.modes.shapes.stack.impedances).tolist():
                yield self._alone(
                    outlet.tested.panels.cells[-end], self._rays[index][-end], impedances[end] * self._layers.mass
                )

    def _steps(
        self, incoming: Incoming | None
    ) -> Iterator[tuple[Step, Int[ndarray, " layers"], Complex[ndarray, " layers"]]]:
        """Each with the ray on which the background changes, and the change there."""
        for step in incoming.arrival.steps if incoming and incoming.arrival else ():
            (_, other), (_, end) = self._joints[step.joint].seen_from(step.section)
            yield step, self._rays[other][-end], step.size * self._layers.wave(step.across)

    def _known(
        self, outlet: Outlet, values: Complex[ndarray, "panels nodes"], incoming: Incoming | None, count: int
    ) -> Complex[ndarray, "dofs+1 1"]:
        """What the unknowns hold besides the field that is scattered into this section's strips."""
        known = np.zeros((count, 1), complex)
        known[outlet.tested.dofs, 0] = outlet.moments(values)
        for step, ray, change in self._steps(incoming):
            known[ray, 0] += change * (step.section == outlet.index)
        known[-1] = 0
        return known

    def add_load(self, load: Complex[ndarray, "dofs+1 1"], incoming: Incoming | None) -> None:
        for index, outlet in self._outlets.items():
            values, slopes = outlet.known(incoming)
            own = [self._quadrants[step.joint] for step, *_ in self._steps(incoming) if step.section == index]
            load += multiply([self._strips[index], *own], self._known(outlet, values, incoming, len(load)))
            scatter_add(load, outlet.tested.dofs, outlet.fluxes(slopes)[..., None])
        for step, ray, change in self._steps(incoming):
            density = self._space.domain.density[self._quadrants[step.joint].cells[0]]
            load[ray, 0] += 1j * step.along * self._layers.mass @ change / density
        load[self.fixed] = 0

    def leaving(self, unknowns: Complex[ndarray, " dofs+1"], incoming: Incoming | None) -> dict[int, Leaving]:
        steps = [step for step, *_ in self._steps(incoming) if abs(step.size) > 1e-13 * step.scale]
        reflection = self._layers.reflections(np.array([step.across for step in steps])).max(
            initial=self._layers.reflection
        )
        result = {}
        for index, outlet in self._outlets.items():
            known, tested = outlet.known(incoming), outlet.tested
            scattered = unknowns[:, None] - self._known(outlet, known[0], incoming, len(unknowns))
            values, fluxes = scattered[tested.dofs], -multiply([self._strips[index]], scattered)[tested.dofs]
            traces = [
                times(tested.functions, own)[..., 0] for own in (values, fluxes * tested.panels.density[:, None, None])
            ]
            amplitudes = np.einsum("pm,pmw->w", values[..., 0], outlet.analysis)
            amplitudes += self._in_tails(outlet, scattered[:, 0], incoming)
            result[index] = Leaving(tested.panels, known + traces, amplitudes, float(reflection))
        return result

    def _in_tails(
        self, outlet: Outlet, scattered: Complex[ndarray, " dofs+1"], incoming: Incoming | None
    ) -> Complex[ndarray, " modes"]:
        """The share of the amplitudes that comes from beyond the corners, along the rays of the sections there."""
        shapes, total = outlet.modes.shapes, np.zeros(len(outlet.modes.norms), complex)
        for number, joint in enumerate(self._joints):
            if outlet.index in joint.sections and len(total):
                (_, other), (end, other_end) = joint.seen_from(outlet.index)
                across, ray = shapes.across[:, -end], scattered[self._rays[other][-other_end]]
                tests = np.array([self._layers.wave(own) for own in across]) @ self._layers.mass
                overlaps = tests @ ray
                for step, *_ in self._steps(incoming):
                    if (step.joint, step.section) == (number, other):
                        overlaps += step.size * (1j / (across + step.along) - tests[:, 0])
                total += overlaps * shapes.profiles(shapes.stack.bounds[[-end]])[0, :, 0] / shapes.stack.densities[-end]
        return total / outlet.modes.norms
