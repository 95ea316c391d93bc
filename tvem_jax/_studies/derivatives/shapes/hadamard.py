"""The derivatives in all that moves an outline or changes a wall's coefficient, from one adjoint field for each output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import GuidedMode, PointSource
from tvem_jax._results.result import Result
from tvem_jax._spaces.edges import turns_on_edges
from tvem_jax._spaces.options import Options
from tvem_jax._studies.derivatives.building import Builder
from tvem_jax._studies.derivatives.outputs import Outputs
from tvem_jax._studies.derivatives.variations import Stencil, Variation
from tvem_jax._studies.operator import Operator
from tvem_jax._support.checks import show_point
from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._support.polynomials import gauss, legendre
from tvem_jax._support.threads import serial_blas

from .adjoints import adjoints_of
from .kernels import Kernels
from .motion import Motion, Velocities
from .rule import Rule
from .skeleton import Skeleton

_LEAST_NODES, _MOST_NODES = 20, 200
_UNRESOLVED = 1e-4  # the last Legendre terms of the velocities on a panel, from which it gets more nodes
_NOISE = 30  # roundings of the coordinates, in a displacement
_KINK = 0.01  # a second difference over the first, from which an outline does not move smoothly
_CLASH = 1e-4  # of the largest velocity


@dataclass(frozen=True, eq=False)
class Hadamard:
    builder: Builder
    skeleton: Skeleton
    result: Result
    operator: Operator
    outputs: Outputs
    options: Options

    def jacobian(
        self, variations: Sequence[Variation]
    ) -> tuple[Complex[ndarray, "outputs parameters"], dict[int, str]]:
        """And for the parameters that the formula does not cover, the reason."""
        jacobian, reasons = np.zeros((self.outputs.size, len(variations)), complex), {}
        if not (chosen := [index for index, own in enumerate(variations) if own.moves or own.relines]):
            return jacobian, reasons
        with serial_blas():
            survey, probed, linear = self._survey([own for own in variations if own.moves])
            rates = self._linings([variations[index] for index in chosen])
            lines, contours, patches = self._rules(survey, probed, rates.any(axis=0))
            motion, velocities = Motion(lines, self.builder.base), []
            for index in chosen:
                own = variations[index]
                velocities.append(motion.of(stencil := own.forward() if linear else own.completed()))
                if reason := self._obstacle(motion, stencil, velocities[-1], own.step):
                    reasons[index] = reason
            self._warn_of_clashes(lines, dict(zip(chosen, velocities, strict=True)), variations)
            if len(reasons) < len(chosen) and len(lines.sides):
                jacobian[:, chosen] = self._integrated(
                    Kernels(lines, contours, patches, self.result), velocities, rates
                )
        return jacobian, reasons

    @cached_property
    def _sources(self) -> Complex[ndarray, " n"]:
        """Where the forward or an adjoint field is singular."""
        source = self.skeleton.model.incident
        return np.append(self.outputs.probes, [complex(*source.position)] if isinstance(source, PointSource) else [])

    @property
    def _noise(self) -> float:
        return _NOISE * self.skeleton.grid.rounding

    def _survey(self, moving: Sequence[Variation]) -> tuple[Rule, Velocities, bool]:
        """One step in all parameters at once tells what moves, how many nodes that takes, and whether it is linear."""
        skeleton, base = self.skeleton, self.builder.base
        opened = skeleton.with_law("periodic") | skeleton.with_law("radiating")
        sides = np.union1d(skeleton.lines, np.flatnonzero(opened & ~skeleton.barriers))
        turns = turns_on_edges(skeleton.grid, skeleton.space.waves)[skeleton.grid.side_edge[skeleton.lines]]
        joints = [trace.at(trace.joints) for trace in base.traces if len(trace.joints)]
        rule = Rule.along(skeleton, sides, max(_LEAST_NODES, int(1.1 * turns.max(initial=0)) + 10))
        rule = rule.cut_at(np.ravel(np.concatenate([np.empty(0), *joints])[:, None] + skeleton.copies))

        shares = np.random.default_rng(0).uniform(0.3, 1, len(moving))
        offsets = sum(
            (share * own.step * own.direction for share, own in zip(shares, moving, strict=True)),
            0 * self.builder.values,
        )
        designs = [self.builder.beside(offsets / 2), self.builder.beside(offsets)]
        while True:
            probed = (motion := Motion(rule, base)).velocities([1], designs[1:])
            if (
                rule.count >= _MOST_NODES
                or _tail(probed.normal) <= _UNRESOLVED * np.abs(probed.normal).max(initial=0) + self._noise
            ):
                bend = motion.velocities([2, -1], designs)
                return rule, probed, max(np.abs(own).max(initial=0) for own in bend[:2]) < self._noise / 5
            rule = replace(rule, count=3 * rule.count // 2)

    def _linings(self, variations: Sequence[Variation]) -> Complex[ndarray, "parameters conditions"]:
        """The rates of the walls' coefficients."""
        rates = np.zeros((len(variations), len(self.skeleton.model.conditions)), complex)
        for row, variation in zip(rates, variations, strict=True):
            if variation.relines:
                _, weights, designs = variation.completed()
                constants = np.array([[law.constant for law in own.model.conditions] for own in designs])
                row[:] = weights @ (constants - constants[0])
        return rates

    def _rules(
        self, survey: Rule, probed: Velocities, relined: Bool[ndarray, " conditions"]
    ) -> tuple[Rule, Rule, Int[ndarray, " cells"]]:
        """Along what moves or lies in the patch of a corner that does; round those patches; and the patches."""
        skeleton, grid = self.skeleton, self.skeleton.grid
        moving = np.append(np.abs(probed.corners) > self._noise, False)
        patches = skeleton.patches(np.flatnonzero(moving), self._sources)
        lined = skeleton.barriers[survey.sides]
        kept = (np.abs(probed.normal).max(axis=1, initial=0) > self._noise) | (lined & (patches[survey.cells] >= 0))
        kept |= lined & (
            moving[survey.corners].any(axis=1) | np.append(relined, False)[skeleton.setting.owner[survey.edges]]
        )
        own, others = patches[grid.side_cell], np.append(patches, -1)[skeleton.across]
        rim = (own >= 0) & (own != others) & ~(skeleton.barriers & (skeleton.across < 0))
        rules = survey.only(kept), Rule.along(skeleton, np.flatnonzero(rim), survey.count)
        return rules[0].for_singularities(self._sources), rules[1].for_singularities(self._sources), patches

    def _obstacle(self, motion: Motion, stencil: Stencil, velocities: Velocities, step: float) -> str:
        rule, skeleton, noise = motion.rule, self.skeleton, self._noise / abs(step)
        moving, lined = np.abs(velocities.normal) > noise, skeleton.barriers[rule.sides]
        if (moving.any(axis=1) & ~lined & self._binding[rule.sides]).any():
            return "it moves a periodic side, or a side at which a mode's amplitude is taken"
        if (moving[:, [0, -1]] & lined[:, None] & (rule.places >= 0) & skeleton.opened[rule.places]).any():
            return "it moves a wall or a layer that goes on beyond a radiating side"
        sliding = (np.abs(velocities.corners[rule.corners]) > noise) & (rule.corners >= 0)
        if ((moving.any(axis=1) | sliding.any(axis=1)) & lined & self._driven[rule.sides]).any():
            return "it moves a wall that has data, or an Absorbing() one"
        if stencil.offsets[0] == -stencil.offsets[1]:
            bend = np.abs(motion.velocities([1 / step, 1 / step], stencil.designs).normal).max(initial=0)
            if bend > _KINK * np.abs(velocities.normal).max(initial=0) + noise > 2 * noise:
                return "an outline does not move smoothly with it"
        return ""

    @cached_property
    def _binding(self) -> Bool[ndarray, " sides"]:
        """The open sides whose place matters. Elsewhere they only end the mesh."""
        skeleton = self.skeleton
        guides = [edge for section in skeleton.space.sides.sections if not section.periodic for edge in section.edges]
        measured = bool(self.outputs.orders) or isinstance(skeleton.model.incident, GuidedMode)
        return skeleton.with_law("periodic") | (np.isin(skeleton.grid.side_edge, guides) & measured)

    @cached_property
    def _driven(self) -> Bool[ndarray, " sides"]:
        skeleton = self.skeleton
        exempting = skeleton.with_law("open") & (skeleton.model.incident is not None)
        return (skeleton.across < 0) & (~skeleton.with_law("silent") | exempting)

    def _warn_of_clashes(self, lines: Rule, velocities: dict[int, Velocities], variations: Sequence[Variation]) -> None:
        on_sources = lines.crowded(self._sources)
        for index, own in velocities.items():
            name, noise = self.builder.layout.name_of(index), self._noise / abs(variations[index].step)
            if own.speed > _CLASH * np.abs(own.normal).max(initial=0) + noise:
                warn(
                    f"Outlines touch at {show_point(own.clash)}, and {name} would part them or make them cross. That "
                    "changes the topology, so the values are right, but the gradient is at best a one-sided one. Let "
                    "the shapes overlap, or keep them apart.",
                    AccuracyWarning,
                )
                return
            if (struck := on_sources & (np.abs(own.normal).max(axis=1, initial=0) > noise)).any():
                warn(
                    f"A probe or a source lies on an outline at {show_point(lines.points[struck.argmax(), 0])}, and "
                    f"{name} moves that, so the gradient is not to be trusted. Move it off the outline.",
                    AccuracyWarning,
                )
                return

    def _integrated(
        self, kernels: Kernels, velocities: Sequence[Velocities], linings: Complex[ndarray, "parameters conditions"]
    ) -> Complex[ndarray, "outputs parameters"]:
        normal = np.array([own.normal.ravel() for own in velocities])
        corners = np.array([np.concatenate([own.corners.real, own.corners.imag]) for own in velocities])
        jacobian = np.zeros((self.outputs.size, len(velocities)), complex)
        for output, factor, adjoint in adjoints_of(
            self.skeleton.setting, self.result, self.operator, self.outputs, self.options
        ):
            kernel = kernels.of(adjoint)
            jacobian[output] = factor * (
                normal @ kernel.normal.ravel() + corners @ kernel.corners.ravel() + linings @ kernel.linings
            )
        return jacobian


def _tail(velocities: Float[ndarray, "panels nodes"]) -> float:
    """The largest of the last Legendre terms on any panel."""
    t, weights = gauss(count := velocities.shape[1] - 2)
    return float(np.abs(velocities[:, 1:-1] * weights @ legendre(t, count)[:, -3:]).max(initial=0))
