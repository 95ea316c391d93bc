"""Motions that Hadamard's formula does not cover, and those that have no derivative at all."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.fields import GuidedMode
from tvem_jax._studies.derivatives.building import Built
from tvem_jax._studies.derivatives.differences import Stencil
from tvem_jax._studies.derivatives.outputs import Outputs
from tvem_jax._studies.derivatives.variations import Variation
from tvem_jax._support.checks import show_point

from .motion import Motion, Velocities
from .tips import unresolved_ends

_KINK = 0.01  # a second difference over the first, from which an outline does not move smoothly
_CLASH = 1e-4  # of the largest velocity


class Limits:
    def __init__(self, motion: Motion, outputs: Outputs, sources: Complex[ndarray, " n"]) -> None:
        self._motion, rule, skeleton = motion, motion.rule, motion.rule.skeleton
        incident, lined = skeleton.model.incident, skeleton.barriers[rule.sides]
        guides = [edge for section in skeleton.space.sides.sections if not section.periodic for edge in section.edges]
        measured = np.isin(rule.edges, guides) & (bool(outputs.orders) or isinstance(incident, GuidedMode))
        # Other open sides only end the mesh, and may move.
        self._binding = ~lined & (skeleton.with_law("periodic")[rule.sides] | measured)
        self._endless = lined[:, None] & (rule.places >= 0) & skeleton.opened[rule.places]
        with_data = ~skeleton.with_law("silent") | (skeleton.with_law("open") & (incident is not None))
        self._driven = lined & (with_data & (skeleton.across < 0))[rule.sides]
        self._restricted = self._binding.any() or self._endless.any() or self._driven.any()
        self._struck = rule.crowded(sources)
        self._at_tips = np.nonzero(unresolved_ends(rule))

    def _noise(self, stencil: Stencil[Built]) -> float:
        return self._motion.rule.skeleton.noise * max(map(abs, stencil.weights)) * 2

    def obstacle(self, stencil: Stencil[Built], velocities: Velocities) -> str:
        """Why only whole solves can tell this derivative, if that is so."""
        corners, noise = self._motion.rule.corners, self._noise(stencil)
        speeds = np.abs(velocities.normal)
        panels, ends = self._at_tips
        if (np.abs(velocities.normal[panels] - velocities.normal[panels, -ends, None]) > noise).any():
            return "it turns a side of a corner that is too singular for the formula, such as a sharp tip of metal"
        if not self._restricted:
            return self._kink(stencil, speeds)
        if (speeds[self._binding] > noise).any():
            return "it moves a periodic side, or a side at which a mode's amplitude is taken"
        if (speeds[:, [0, -1]][self._endless] > noise).any():
            return "it moves a wall or a layer that goes on beyond a radiating side"
        sliding = np.append(np.abs(velocities.corners), 0)[corners[self._driven]]
        if (speeds[self._driven] > noise).any() or (sliding > noise).any():
            return "it moves a wall that has data, or an Absorbing() one"
        return self._kink(stencil, speeds)

    def _kink(self, stencil: Stencil[Built], speeds: Float[ndarray, "panels nodes"]) -> str:
        noise, (step, back, *_) = self._noise(stencil), stencil.offsets
        if step == -back and speeds.max(initial=0) > noise:
            bend = np.abs(self._motion.velocities([1 / step] * 2, stencil.samples).normal).max()
            if bend > _KINK * speeds.max() + noise:
                return "an outline does not move smoothly with it"
        return ""

    def doubt(self, variation: Variation, stencil: Stencil[Built], velocities: Velocities) -> str:
        """A warning, if the derivative in this parameter does not exist."""
        speeds, noise = np.abs(velocities.normal).max(axis=1, initial=0), self._noise(stencil)
        if velocities.speed > _CLASH * speeds.max(initial=0) + noise:
            return (
                f"Outlines touch at {show_point(velocities.clash)}, and {variation.name} would part them or make them "
                "cross. That changes the topology, so the values are right, but the gradient is at best a one-sided "
                "one. Let the shapes overlap, or keep them apart."
            )
        if (struck := self._struck & (speeds > noise)).any():
            where = show_point(self._motion.rule.points[struck.argmax(), 0])
            return (
                f"A probe or a source lies on an outline at {where}, "
                f"and {variation.name} moves that, so the gradient is not to be trusted. Move it off the outline."
            )
        return ""
