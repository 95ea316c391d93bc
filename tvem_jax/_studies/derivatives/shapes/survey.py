"""Where to integrate. One step in all parameters at once tells what moves, and how many nodes that takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy import ndarray

from tvem_jax._spaces.edges import turns_on_edges
from tvem_jax._studies.derivatives.building import Builder
from tvem_jax._studies.derivatives.variations import Variation
from tvem_jax._support.polynomials import gauss, legendre

from .motion import Motion
from .rule import Rule
from .skeleton import Skeleton

_LEAST_NODES, _MOST_NODES = 20, 200
_UNRESOLVED = 1e-4  # the last Legendre terms of the velocities on a panel, from which it gets more nodes
_SHARP, _SAMPLES_IN_PANEL = 0.01, 24  # the sixth difference of a bump that is five samples wide


class Survey:
    """`motion` is along what moves or lies in the patch of a corner that does, and `contours` run round those."""

    def __init__(
        self,
        builder: Builder,
        skeleton: Skeleton,
        moving: Sequence[Variation],
        relined: Bool[ndarray, " conditions"],
        sources: Complex[ndarray, " n"],
    ) -> None:
        self._skeleton, self._base, noise = skeleton, builder.base, skeleton.noise
        steps = np.reshape([own.step * own.direction for own in moving], (len(moving), len(builder.values)))
        offsets = np.random.default_rng(0).uniform(0.3, 1, len(moving)) @ steps
        halfway, self._blend = builder.beside(offsets / 2), builder.beside(offsets)
        everywhere = self._resolving()
        rule, (normal, corners, *_) = everywhere.rule, everywhere.velocities([1], [self._blend])
        bend = everywhere.velocities([2, -1], [halfway, self._blend])
        self.strays = everywhere.strays
        # If so, one call of `build` for each parameter does.
        self.linear = max(np.abs(bend.normal).max(initial=0), np.abs(bend.corners).max()) < noise / 5

        carried, lined = np.append(np.abs(corners) > noise, False), skeleton.barriers[rule.sides]
        self.patches = skeleton.patches(np.flatnonzero(carried), sources)
        self._relined = np.append(relined, False)[skeleton.setting.owner[skeleton.grid.side_edge]]
        involved = (self.patches[rule.cells] >= 0) | carried[rule.corners].any(axis=1) | self._relined[rule.sides]
        kept = (np.abs(normal).max(axis=1, initial=0) > noise) | (lined & involved)
        self.motion = Motion(rule.only(kept).for_singularities(sources), self._base)
        self.motion.thin_out(self._blend)
        self.contours = Rule.along(skeleton, skeleton.around(self.patches), rule.count).for_singularities(sources)

    def _resolving(self) -> Motion:
        """Along all lines and open sides."""
        skeleton, traces, grid = self._skeleton, self._base.traces, self._skeleton.grid
        opened = skeleton.with_law("periodic") | skeleton.with_law("radiating")
        sides = np.union1d(skeleton.lines, np.flatnonzero(opened & ~skeleton.barriers))
        turns = turns_on_edges(grid, skeleton.space.waves)[grid.side_edge[skeleton.lines]]
        joints = np.concatenate([np.empty(0), *(trace.at(trace.joints) for trace in traces if len(trace.joints))])
        rule = Rule.along(skeleton, sides, max(_LEAST_NODES, int(1.1 * turns.max(initial=0)) + 10))
        rule = rule.cut_at(np.ravel(joints[:, None] - skeleton.copies_toward(joints)))
        for index in np.flatnonzero(~self._base.seen_at_a_glance).tolist():
            rule = rule.shortened(*self._bumps(traces[index].samples, self._blend.traces[index].samples))
        while True:
            normal = (motion := Motion(rule, self._base)).velocities([1], [self._blend]).normal
            if (
                rule.count >= _MOST_NODES
                or _tail(normal) <= _UNRESOLVED * np.abs(normal).max(initial=0) + skeleton.noise
            ):
                return motion
            rule = replace(rule, count=3 * rule.count // 2)

    def _bumps(self, old: Complex[ndarray, " n"], new: Complex[ndarray, " n"]) -> tuple[Complex[ndarray, " m"], float]:
        """Where a formula moves on so short a stretch that nodes could miss it, and a length on which they cannot."""
        sharp = np.abs(np.diff(new - old, 6)) > _SHARP * np.abs(new - old).max() + 64 * self._skeleton.noise
        return old[3:-3][sharp], _SAMPLES_IN_PANEL * float(np.abs(np.diff(old)).mean())

    def needed(self) -> Bool[ndarray, " panels"]:
        """Of the motion's, not those that only follow their patch, as a rectangle's do. The field costs most there."""
        skeleton, lines = self._skeleton, self.motion.rule
        normal, corners, *_ = self.motion.velocities([1], [self._blend])
        carried = (np.append(corners, 0)[lines.holders(self.patches), None] * lines.normals.conj()).real
        slipping = np.abs(normal - carried).max(axis=1) > skeleton.noise
        return (slipping | (skeleton.gripping | self._relined)[lines.sides]) & skeleton.barriers[lines.sides]


def _tail(velocities: Float[ndarray, "panels nodes"]) -> float:
    """The largest of the last Legendre terms on any panel."""
    t, weights = gauss(count := velocities.shape[1] - 2)
    return float(np.abs(velocities[:, 1:-1] * weights @ legendre(t, count)[:, -3:]).max(initial=0))
