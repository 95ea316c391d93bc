"""How the nodes of a rule, and the corners, move when the traces do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._studies.derivatives.building import Built
from tvem_jax._support.ragged import offsets_of
from tvem_jax.mesh._geometry.segments import points_within
from tvem_jax.mesh._making.traces import Trace

from .rule import Rule
from .sampling import Sampling

_ON_TRACE = 1e-9, 1e-3  # of the domain and of a panel's length: how far it may lie from its trace
_PARALLEL = 1e-6


class _Held(NamedTuple):
    """The panels that lie on one trace, and its joints that lie on corners."""

    trace: int
    panels: Int[ndarray, " n"]
    normals: Complex[ndarray, "n nodes"]
    corners: Int[ndarray, " joints"]
    sampling: Sampling  # for the nodes, and then the joints


class Velocities(NamedTuple):
    normal: Float[ndarray, "panels nodes"]
    corners: Complex[ndarray, " vertices"]
    # Where outlines that now touch would part or cross, and how fast.
    clash: complex
    speed: float


class Motion:
    def __init__(self, rule: Rule, base: Built) -> None:
        self.rule, self._base, skeleton = rule, base, rule.skeleton
        self._copies = skeleton.copies_toward(np.array([trace.disc[0] for trace in base.traces], complex))
        self._held = list(self._on_traces())
        self._traces, nothing = np.array([held.trace for held in self._held], int), [np.empty(0, int)]
        owners = np.bincount(np.concatenate(nothing + [held.panels for held in self._held]), None, len(rule.sides))
        # In a mesh from shapes, a line that lies on none of them would pass for one at rest.
        self.strays = bool(base.frames and (skeleton.barriers[rule.sides] & (owners == 0)).any())
        self._shared = np.array([owners[held.panels].max() > 1 for held in self._held], bool)
        self._jointed = np.concatenate(nothing + [held.corners for held in self._held])
        self._offsets = offsets_of(np.array([len(held.corners) for held in self._held], int))
        panels, ends = np.nonzero(rule.corners >= 0)
        self._ends, self._owners = (panels, -ends), rule.corners[panels, ends]
        self._normals = rule.normals[self._ends]
        # Outlines can clash along lines that coincide, among the lines of a corner, or at a joint on one.
        vertices = skeleton.grid.vertices
        self._clash_points = np.concatenate(
            [[0], rule.points[:, rule.count // 2], vertices[self._owners], vertices[self._jointed]]
        )
        # The corners' velocities are least squares fits to the normal ones of their lines.
        rows, forms = np.column_stack([self._normals.real, self._normals.imag]), np.zeros((len(skeleton.places), 2, 2))
        np.add.at(forms, self._owners, rows[:, :, None] * rows[:, None])
        self._shares = (np.linalg.pinv(forms[self._owners], _PARALLEL**2, True) @ rows[..., None])[..., 0] @ [1, 1j]

    def _on_traces(self) -> Iterator[_Held]:
        rule, skeleton, grid = self.rule, self.rule.skeleton, self.rule.skeleton.grid
        traces, copies = self._base.traces, self._copies
        if not traces:
            return
        samples = rule.points[:, [rule.count // 4, rule.count // 2, 3 * rule.count // 4]]
        slack = np.minimum(_ON_TRACE[0] * grid.extent, _ON_TRACE[1] * np.abs(samples[:, 2] - samples[:, 0]))
        slack = np.maximum(slack, 100 * grid.rounding)
        # The domain's outline has no say where an interface lies on a periodic side, and all of it elsewhere on those.
        lined, glued = skeleton.barriers[rule.sides], skeleton.with_law("periodic")[rule.sides]
        centres, radii = (np.array(own) for own in zip(*(trace.disc for trace in traces), strict=True))
        owners, near = points_within(centres, radii + slack.max(initial=0), np.ravel(samples[:, 1:2] + copies))
        for index, trace in enumerate(traces):
            panels, copy = np.divmod(near[owners == index], len(copies))
            allowed = (copy == 0) & ~(lined & glued)[panels] if index < self._base.frames else lined[panels]
            panels, shifts = panels[allowed], copies[copy[allowed], None]
            trials = np.ravel(samples[panels] + shifts)
            if not len(trials):
                continue
            on = np.abs(trace.at(trace.nearest(trials)) - trials).reshape(-1, 3).max(axis=1) < slack[panels]
            if on.any():
                corners, joints = self._joints(trace)
                t = np.append(trace.nearest(np.ravel(rule.points[panels[on]] + shifts[on])), joints)
                yield _Held(index, panels[on], rule.normals[panels[on]], corners, Sampling(t, trace.at(t)))

    @cached_property
    def _inner_corners(self) -> Int[ndarray, " n"]:
        """Their vertices. On a periodic side, a shape may only seem to end."""
        skeleton = self.rule.skeleton
        glued = np.isin(skeleton.places, skeleton.ends(np.flatnonzero(skeleton.with_law("periodic"))))
        return np.flatnonzero(skeleton.corners[skeleton.places] & ~glued)

    def _joints(self, trace: Trace) -> tuple[Int[ndarray, " n"], Float[ndarray, " n"]]:
        """The corners at which it has one, and their parameters."""
        skeleton, joints = self.rule.skeleton, trace.joints
        vertices = self._inner_corners
        if not len(joints) or not len(vertices):
            return np.empty(0, int), np.empty(0)
        images = np.ravel(trace.at(joints)[:, None] - self._copies)
        image, vertex = points_within(images, 1e3 * skeleton.grid.rounding, skeleton.grid.vertices[vertices])
        return skeleton.places[vertices[vertex]], joints[image // len(self._copies)]

    def thin_out(self, blend: Built) -> None:
        """Sample formulas no more densely than `blend` needs, in which all parameters have taken a step."""
        for place, held in enumerate(self._held):
            traces = self._base.traces[held.trace], blend.traces[held.trace]
            self._held[place] = held._replace(sampling=held.sampling.thinned(*traces, self.rule.skeleton.noise))

    def velocities(self, weights: Sequence[float], designs: Sequence[Built]) -> Velocities:
        """The sum of the designs' displacements, times the weights."""
        normal, spread, at_joints = self._along_traces(weights, designs)
        corners, clashes = np.zeros(len(self.rule.skeleton.places), complex), [np.zeros(1), spread]
        if len(self._owners) or len(self._jointed):
            # Along a screen its lines say nothing of how its tip moves, but its joint does.
            corners[self._jointed[at_joints != 0]] = at_joints[at_joints != 0]
            np.add.at(corners, self._owners, self._shares * self._misfits(normal, corners))
            clashes += [self._misfits(normal, corners), at_joints - corners[self._jointed]]
        speeds = np.abs(np.concatenate(clashes))
        worst = speeds.argmax()
        return Velocities(normal, corners, complex(self._clash_points[worst]), float(speeds[worst]))

    def _along_traces(
        self, weights: Sequence[float], designs: Sequence[Built]
    ) -> tuple[Float[ndarray, "panels nodes"], Float[ndarray, " panels"], Complex[ndarray, " joints"]]:
        """The normal velocities, how far those of coinciding traces differ, and the joints' velocities."""
        rule, base = self.rule, self._base
        terms = [(weight, design) for weight, design in zip(weights, designs, strict=True) if design is not base]
        moved = ~base.seen_at_a_glance
        for _, design in terms:
            moved |= design.moves_from(base) > 0
        normal, spread = np.zeros(rule.points.shape), np.zeros(len(rule.sides))
        at_joints, seen = np.zeros(len(self._jointed), complex), np.zeros(len(rule.sides), bool)
        for place in np.flatnonzero(moved[self._traces] | self._shared).tolist():
            held = self._held[place]
            panels, moves = held.panels, np.zeros(held.normals.size + len(held.corners), complex)
            for weight, design in terms:
                moves += weight * held.sampling.moves_to(design.traces[held.trace])
            count = held.normals.size
            speeds = (moves[:count].reshape(held.normals.shape) * held.normals.conj()).real
            if self._shared[place]:
                before = normal[panels]
                spread[panels] += seen[panels] * np.abs(speeds - before).max(axis=1)
                speeds, seen[panels] = np.where(np.abs(speeds) > np.abs(before), speeds, before), True
            normal[panels], at_joints[self._offsets[place] : self._offsets[place + 1]] = speeds, moves[count:]
        return normal, spread, at_joints

    def _misfits(
        self, normal: Float[ndarray, "panels nodes"], corners: Complex[ndarray, " vertices"]
    ) -> Float[ndarray, " ends"]:
        return normal[self._ends] - (corners[self._owners] * self._normals.conj()).real
