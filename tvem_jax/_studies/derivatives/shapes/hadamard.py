"""The derivatives in all that moves an outline or changes a wall's coefficient, from an adjoint for each output."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._results.result import Result
from tvem_jax._spaces.options import Options
from tvem_jax._studies.derivatives.outputs import Outputs
from tvem_jax._studies.derivatives.variations import Variation
from tvem_jax._studies.operator import Operator
from tvem_jax._support.errors import AccuracyWarning, warn
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.blocks import times

from .adjoints import Adjoint, adjoints_of, evanescent_order
from .kernels import Kernels
from .limits import Limits
from .skeleton import Skeleton
from .survey import Survey


@serial_blas()
def rates_in_outlines(
    skeleton: Skeleton,
    result: Result,
    operator: Operator,
    variations: Sequence[Variation],
    outputs: Outputs,
    options: Options,
) -> tuple[Complex[ndarray, "outputs variations"], list[str]]:
    """Also, for each variation that the formula does not cover, the reason."""
    builder, source = variations[0].builder, skeleton.model.incident
    # Where the field or an adjoint one is singular.
    sources = np.append(outputs.probes, [complex(*source.position)] if isinstance(source, PointSource) else [])
    linings = np.array(list(map(_lining_rates, variations)))
    survey = Survey(builder, skeleton, [own for own in variations if own.moves], np.any(linings != 0, axis=0), sources)
    reason = evanescent_order(result, outputs)
    if survey.strays or survey.motion.strays:
        reason = "the mesh has a wall or an interface that lies on none of the shapes"
    if reason:
        return np.zeros((outputs.size, len(variations)), complex), [reason] * len(variations)
    limits, needed = Limits(survey.motion, outputs, sources), survey.needed()
    rates, reasons, doubts = [], [], []
    for variation in variations:
        stencil = variation.forward() if survey.linear else variation.completed
        velocities = survey.motion.velocities(stencil.weights, stencil.samples)
        rates.append(
            np.concatenate([velocities.normal[needed].ravel(), velocities.corners.real, velocities.corners.imag])
        )
        reasons.append(limits.obstacle(stencil, velocities))
        doubts.append(limits.doubt(variation, stencil, velocities))
    if any(doubts):
        warn(next(filter(None, doubts)), AccuracyWarning)
    if all(reasons) or not (needed.any() or len(survey.contours.sides)):
        return np.zeros((outputs.size, len(variations)), complex), reasons
    kernels = Kernels(survey.motion.rule.only(needed), survey.contours, survey.patches, sources, result)
    adjoints = adjoints_of(skeleton.setting, result, operator, outputs, options)
    return _integrated(kernels, adjoints, np.array(rates), linings, outputs.size), reasons


def _lining_rates(variation: Variation) -> Complex[ndarray, " conditions"]:
    """Of the walls' coefficients."""
    stencil = variation.completed if variation.relines else variation.forward()
    constants = np.array([[law.constant for law in own.model.conditions] for own in stencil.samples], complex)
    return stencil.weights @ (constants - constants[0])


def _integrated(
    kernels: Kernels,
    adjoints: Iterable[Adjoint],
    velocities: Float[ndarray, "variations n"],
    linings: Complex[ndarray, "variations conditions"],
    size: int,
) -> Complex[ndarray, "outputs variations"]:
    jacobian = np.zeros((size, len(velocities)), complex)
    for output, factor, adjoint in adjoints:
        normal, corners, of_linings = kernels.of(adjoint)
        jacobian[output] = factor * (
            times(velocities, np.append(normal, corners)[:, None])[:, 0] + linings @ of_linings
        )
    return jacobian
