"""How the nodes of a rule, and the corners, move when the traces do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._studies.derivatives.building import Built
from tvem_jax._studies.derivatives.variations import Stencil
from tvem_jax.mesh._geometry.segments import points_within
from tvem_jax.mesh._making.traces import Trace

from .rule import Rule

_ON_TRACE = 1e-9, 1e-3  # of the domain and of a panel's length: how far it may lie from its trace
_PARALLEL = 1e-6


class _Held(NamedTuple):
    """The panels that lie on one trace, and its joints that lie on corners."""

    trace: int
    panels: Int[ndarray, " n"]
    corners: Int[ndarray, " joints"]
    t: Float[ndarray, " points"]  # of the nodes, and then of the joints
    points: Complex[ndarray, " points"]


class Velocities(NamedTuple):
    normal: Float[ndarray, "panels nodes"]
    corners: Complex[ndarray, " vertices"]
    # Where outlines that now touch would part or cross, and how fast.
    clash: complex
    speed: float


class Motion:
    def __init__(self, rule: Rule, base: Built) -> None:
        self.rule, self._base, skeleton = rule, base, rule.skeleton
        self._held = list(self._on_traces())
        panels, ends = np.nonzero(rule.corners >= 0)
        self._ends, self._owners = (panels, -ends), rule.corners[panels, ends]
        self._normals = rule.normals[self._ends]
        # The corners' velocities are least squares fits to the normal ones of their lines.
        rows, forms = np.column_stack([self._normals.real, self._normals.imag]), np.zeros((len(skeleton.places), 2, 2))
        np.add.at(forms, self._owners, rows[:, :, None] * rows[:, None])
        self._shares = (np.linalg.pinv(forms[self._owners], _PARALLEL**2, True) @ rows[..., None])[..., 0] @ [1, 1j]

    def _on_traces(self) -> Iterator[_Held]:
        rule, skeleton, grid = self.rule, self.rule.skeleton, self.rule.skeleton.grid
        traces, copies = self._base.traces, skeleton.copies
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
                yield _Held(index, panels[on], corners, t, trace.at(t))

    def _joints(self, trace: Trace) -> tuple[Int[ndarray, " n"], Float[ndarray, " n"]]:
        """The corners at which it has one, and their parameters. On a periodic side, a shape may only seem to end."""
        skeleton, joints = self.rule.skeleton, trace.joints
        vertices = np.flatnonzero(skeleton.corners[skeleton.places])
        vertices = vertices[
            ~np.isin(skeleton.places[vertices], skeleton.ends(np.flatnonzero(skeleton.with_law("periodic"))))
        ]
        if not len(joints) or not len(vertices):
            return np.empty(0, int), np.empty(0)
        images = np.ravel(trace.at(joints)[:, None] + skeleton.copies)
        image, vertex = points_within(images, 1e3 * skeleton.grid.rounding, skeleton.grid.vertices[vertices])
        return skeleton.places[vertices[vertex]], joints[image // len(skeleton.copies)]

    def velocities(self, weights: Sequence[float], designs: Sequence[Built]) -> Velocities:
        """The sum of the designs' displacements, times the weights."""
        rule, count = self.rule, len(self.rule.skeleton.places)
        least, most = np.full((2, *rule.points.shape), np.nan)
        guesses, joints = np.zeros(count, complex), []
        for held in self._held:
            moves = self._moves(held, weights, designs)
            own, at_joints = np.split(moves, [len(moves) - len(held.corners)])
            speeds = (own.reshape(len(held.panels), -1) * rule.normals[held.panels].conj()).real
            least[held.panels], most[held.panels] = (
                np.fmin(least[held.panels], speeds),
                np.fmax(most[held.panels], speeds),
            )
            guesses[held.corners] += at_joints * (guesses[held.corners] == 0)
            joints.append((held.corners, at_joints))
        least, most = np.nan_to_num(least), np.nan_to_num(most)
        normal = np.where(most > -least, most, least)
        corners = guesses.copy()
        np.add.at(corners, self._owners, self._shares * self._misfits(normal, guesses))
        return Velocities(normal, corners, *self._clash(normal, corners, most - least, joints))

    def of(self, stencil: Stencil) -> Velocities:
        return self.velocities(stencil.weights, stencil.designs)

    def _moves(self, held: _Held, weights: Sequence[float], designs: Sequence[Built]) -> Complex[ndarray, " points"]:
        moves = np.zeros(len(held.t), complex)
        for weight, design in zip(weights, designs, strict=True):
            if design is not self._base:
                moves += weight * (design.traces[held.trace].at(held.t) - held.points)
        return moves

    def _misfits(
        self, normal: Float[ndarray, "panels nodes"], corners: Complex[ndarray, " vertices"]
    ) -> Float[ndarray, " ends"]:
        return normal[self._ends] - (corners[self._owners] * self._normals.conj()).real

    def _clash(
        self,
        normal: Float[ndarray, "panels nodes"],
        corners: Complex[ndarray, " vertices"],
        spread: Float[ndarray, "panels nodes"],
        joints: list[tuple[Int[ndarray, " n"], Complex[ndarray, " n"]]],
    ) -> tuple[complex, float]:
        """Along lines that coincide, among the lines of a corner, or between a corner and a shape's vertex there."""
        vertices, middle = self.rule.skeleton.grid.vertices, self.rule.count // 2
        places = [self.rule.points[:, middle], vertices[self._owners], *(vertices[own] for own, _ in joints)]
        speeds = [spread.max(axis=1), self._misfits(normal, corners), *(own - corners[at] for at, own in joints)]
        sizes = np.abs(np.concatenate([[0], *speeds]))
        return complex(np.concatenate([[0], *places])[sizes.argmax()]), float(sizes.max())
