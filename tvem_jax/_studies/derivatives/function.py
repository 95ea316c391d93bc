"""The bridge between JAX's transformations and solves that run outside them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, UInt32
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._problem.media import per_cell
from tvem_jax._problem.model import Model
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_of, space_on, warn_if_far_too_low
from tvem_jax._studies.operator import new_stopwatch, operator_of
from tvem_jax._studies.tolerance.adaptive import adapt
from tvem_jax._support import checks
from tvem_jax._support.errors import AccuracyWarning, InputError, unknown_name, warn
from tvem_jax._support.ragged import distinct_rows, real_if_possible
from tvem_jax.mesh._geometry.locate import locate_probes

from .jacobian import Linearisation, Parameter

Names = tuple[tuple[str, str], ...]  # quantity and region
_CHECKS: dict[str, Callable[[str, Any], Any]] = {"k": checks.wave_number, "density": checks.passive}


def differentiable(
    problem: Problem, probes: ArrayLike, **solve_options: Any
) -> Callable[[Mapping[str, Mapping[str, Any]]], Complex[Array, " probes"]]:
    """Make the field at some points a JAX function of the media, to fit or optimise them by gradients.

    Args:
        problem: A `Problem` whose mesh has named regions.
        probes: The (n, 2) points, inside the mesh.
        **solve_options: The options of `solve`. With a tolerance, mesh and degrees are chosen once, for the problem's
            own values; so give it the largest k that the function will see.

    Returns:
        A function from `{"k": {region: value}, "density": {region: value}}` to the n complex values of the field.
        What is left out keeps the problem's value. It works under `jax.jit`, `jax.vmap` and first derivatives in
        either mode. Enable 64-bit JAX, or parameters and results are rounded to single precision.

    Example:
        The phase of a plane wave at x = 0.5 is k/2.

        >>> import jax
        >>> mesh = tv.mesh.rectangle(2, 2).with_regions(air=lambda x: x[:, 0] < 2)
        >>> problem = tv.Problem(mesh, 2, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> field = tv.differentiable(problem, [(0.5, 0)], degree=8)
        >>> with jax.enable_x64(True):
        ...     slope = jax.grad(lambda k: jax.numpy.angle(field({"k": {"air": k}})[0]))(2.0)
        ...     print(f"{slope:.3f}")
        0.500
    """
    response = _Response(model_of(problem), probes, Options.from_keywords("differentiable", solve_options))

    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def field(names: Names, values: Complex[Array, " parameters"]) -> Complex[Array, " probes"]:
        return _outside(partial(response.evaluate, names, False), values, (len(response.probes), 1))[:, 0]

    @field.defjvp
    def field_jvp(names: Names, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        table = _outside(partial(response.evaluate, names, True), primals[0], (len(response.probes), 1 + len(names)))
        return table[:, 0], table[:, 1:] @ tangents[0]

    def function(parameters: Mapping[str, Mapping[str, Any]]) -> Complex[Array, " probes"]:
        names, dtype = response.names_in(parameters), jax.dtypes.canonicalize_dtype(complex)
        if dtype != np.complex128:
            warn(
                "JAX is in single precision, so parameters and results are rounded to 7 digits. "
                "Call jax.config.update('jax_enable_x64', True) first.",
                AccuracyWarning,
            )
        values = [jnp.asarray(parameters[quantity][region]).astype(dtype) for quantity, region in names]
        return field(names, jnp.array(values, dtype=dtype))

    return function


def _outside(solve: Callable[[ndarray], ndarray], values: Complex[Array, " n"], shape: tuple[int, int]) -> Array:
    """Call `solve` on the host. Numbers cross as raw words: a callback's thread may not have 64 bits enabled."""
    dtype = values.dtype
    if not isinstance(values, jax.core.Tracer):
        # A callback would make the CPU the default device, and turn errors and Ctrl-C into XLA's exceptions.
        return jax.device_put(solve(jax.device_get(values).astype(complex)).astype(dtype))
    per_real = dtype.itemsize // 8

    def callback(words: UInt32[ndarray, " words"]) -> UInt32[ndarray, " words"]:
        result = solve(np.array(words).view(dtype).astype(complex))
        return np.ascontiguousarray(result, dtype=dtype).ravel().view(np.uint32)

    words = lax.bitcast_convert_type(jnp.stack([values.real, values.imag], axis=1), jnp.uint32).ravel()
    layout = jax.ShapeDtypeStruct((shape[0] * shape[1] * 2 * per_real,), jnp.uint32)
    words = jax.pure_callback(callback, layout, words, vmap_method="sequential")
    reals = lax.bitcast_convert_type(words.reshape((-1, 2) if per_real == 2 else -1), values.real.dtype)
    return lax.complex(reals[0::2], reals[1::2]).reshape(shape)


class _Response:
    def __init__(self, model: Model, probes: ArrayLike, options: Options) -> None:
        if options.cut != "split" or options.method != "stable":
            raise InputError("differentiable needs cut='split' and method='stable', which are the defaults.")
        self.model, self.options = model, options
        space = adapt([model], options)[0].system.space if options.degree is None else space_of(model, options)
        self.domain = space.shown.domain
        self.degree = space.shown.degree if space.waves.compounds else space.waves.degree
        self.probes = np.ravel(checks.points("probes", probes))
        cells = locate_probes(self.domain.grid, self.probes)
        if not len(self.probes):
            raise InputError("probes is empty; give one or more points.")
        if cells.min() < 0:
            raise InputError(f"probes: {checks.show_point(self.probes[cells.argmin()])} lies outside the mesh.")

    def names_in(self, parameters: Any) -> Names:
        if not isinstance(parameters, Mapping) or not all(isinstance(group, Mapping) for group in parameters.values()):
            raise InputError(f"The parameters must be like {{'k': {{region: value}}}}, got {checks.show(parameters)}.")
        regions, names = self.domain.mesh.regions, []
        for quantity, group in parameters.items():
            checks.choice("The parameters' key", quantity, _CHECKS)
            for region, value in group.items():
                if region not in regions:
                    raise unknown_name(quantity, "region", region, regions)
                if np.shape(value):
                    raise InputError(f"{quantity}[{region!r}] must be one number; use jax.vmap for several.")
                if not isinstance(value, jax.core.Tracer):
                    _CHECKS[quantity](f"{quantity}[{region!r}]", value)
                names.append((quantity, region))
            cells = np.concatenate([np.empty(0, dtype=int), *(regions[region] for region in group)])
            if len(cells) > len(np.unique(cells)):
                raise InputError(f"{quantity}: the regions {list(group)} overlap; name only one of those that do.")
        return tuple(names)

    def evaluate(
        self, names: Names, with_jacobian: bool, values: Complex[ndarray, " parameters"]
    ) -> Complex[ndarray, "probes columns"]:
        """The field at the probes; and beside it, its derivative in each parameter."""
        domain, watch = self.domain, new_stopwatch()
        media: dict[str, Any] = {}
        for quantity, check in _CHECKS.items():
            given = {region: value for (own, region), value in zip(names, values, strict=True) if own == quantity}
            changed = per_cell(quantity, given, domain.mesh, check, default=0)
            merged = np.where(changed != 0, changed, getattr(domain, quantity))
            media[quantity] = real_if_possible(merged)
        domain = replace(domain, **media)
        cells = np.arange(domain.grid.n_cells)
        moved = [np.isin(cells, domain.mesh.regions[region]) for _, region in names]
        # Regions that happen to have equal values now are still different media to a derivative.
        parts = distinct_rows(np.column_stack([np.zeros(len(cells)), *moved]))[1]
        space = space_on(domain, self.degree, self.model, self.options, parts)
        warn_if_far_too_low(space)
        operator, parents = operator_of(self.model, space, self.options, watch), space.shown.parents
        parameters = [Parameter(quantity, own[parents]) for (quantity, _), own in zip(names, moved, strict=True)]
        state = Linearisation(self.model, operator, parameters, parts[parents], self.probes)
        if self.options.degree is None and state.result.estimate.total > 10 * (tol := self.options.tolerance):
            warn(
                f"At these parameters the estimated error is {state.result.estimate.total:.1e}, against tol={tol:g}. "
                "Make the function from a problem with the largest k that it will see.",
                AccuracyWarning,
            )
        return np.column_stack([state.values, *([state.jacobian()] if with_jacobian and names else [])])
