"""A fixed problem's outputs, as a function of its regions' media."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float
from numpy import ndarray

from tvem_jax._problem.fields import GuidedMode
from tvem_jax._problem.media import per_cell
from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import space_of, space_on, warn_if_far_too_low
from tvem_jax._studies.operator import batches_of, new_stopwatch, operators_of
from tvem_jax._studies.tolerance.adaptive import adapt
from tvem_jax._support import checks
from tvem_jax._support.errors import AccuracyWarning, InputError, unknown_name, warn
from tvem_jax._support.ragged import distinct_rows, real_if_possible

from .changes import Change, Shift
from .differences import weights_for
from .jacobian import Linearisation
from .outputs import Outputs

Names = tuple[tuple[str, str], ...]  # quantity and region
_CHECKS: dict[str, Callable[[str, Any], Any]] = {"k": checks.wave_number, "density": checks.passive}
_STEP = 1e-5  # of a value, where the field turns through a radian in the domain


class OfMedia:
    """A `Response`, whose parameters are the values' real parts and then their imaginary parts."""

    def __init__(self, model: Model, outputs: Outputs, options: Options) -> None:
        self.model, self.outputs, self.options, self.size = model, outputs, options, outputs.size
        space = adapt([model], options)[0].system.space if options.degree is None else space_of(model, options)
        self.domain = space.shown.domain
        self.degree = space.shown_degree
        outputs.cells_in(self.domain.grid)
        # The modes of layers are scaled by their largest modulus, which is not analytic in the media.
        layered = any(
            not own.uniform or any(law.constant or law.per_k for law in own.laws) for own in space.sides.sections
        )
        self._analytic = not (layered and (outputs.orders or isinstance(model.incident, GuidedMode)))

    def flattened(self, parameters: Any) -> tuple[Names, Float[Array, " parameters"]]:
        names, dtype = self._names_in(parameters), jax.dtypes.canonicalize_dtype(complex)
        values = jnp.array(
            [jnp.asarray(parameters[quantity][region]).astype(dtype) for quantity, region in names], dtype
        )
        return names, jnp.concatenate([values.real, values.imag])

    def _names_in(self, parameters: Any) -> Names:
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
        self, layout: Names, with_jacobian: bool, values: Float[ndarray, "batch parameters"]
    ) -> Complex[ndarray, "batch outputs columns"]:
        cells = np.arange(self.domain.grid.n_cells)
        moved = [np.isin(cells, self.domain.mesh.regions[region]) for _, region in layout]
        tables = []
        for state in self._solved(layout, values[:, : len(layout)] + 1j * values[:, len(layout) :], moved):
            self._warn_if_rough(state)
            columns = [self._jacobian(state, layout, moved)] if with_jacobian and layout else []
            tables.append(np.column_stack([self.outputs.of(state.result), *columns]))
        return np.array(tables)

    def _solved(
        self, names: Names, values: Complex[ndarray, "batch names"], moved: list[Bool[ndarray, " cells"]]
    ) -> Iterator[Linearisation]:
        """Small problems go through the kernels together, as in a sweep."""
        # Regions that happen to have equal values now are still different media to a derivative.
        parts = distinct_rows(np.column_stack([np.zeros(self.domain.grid.n_cells), *moved]))[1]
        for batch in batches_of(models := [self.model] * len(values)):
            watch = new_stopwatch()
            spaces = [
                space_on(self._at(names, own), self.degree, self.model, self.options, parts) for own in values[batch]
            ]
            for space, operator in zip(spaces, operators_of(models[batch], spaces, self.options, watch), strict=True):
                warn_if_far_too_low(space)
                yield Linearisation(self.model, operator, parts[space.shown.parents], self.outputs, self.options)

    def _at(self, names: Names, values: Complex[ndarray, " names"]) -> Domain:
        media: dict[str, Any] = {}
        for quantity, check in _CHECKS.items():
            given = {region: value for (own, region), value in zip(names, values, strict=True) if own == quantity}
            changed = per_cell(quantity, given, self.domain.mesh, check, default=0)
            media[quantity] = real_if_possible(np.where(changed != 0, changed, getattr(self.domain, quantity)))
        return replace(self.domain, **media)

    def _warn_if_rough(self, state: Linearisation) -> None:
        if self.options.degree is None and state.result.estimate.total > 10 * (tol := self.options.tolerance):
            warn(
                f"At these parameters the estimated error is {state.result.estimate.total:.1e}, against tol={tol:g}. "
                "Make the function from a problem with the largest k that it will see.",
                AccuracyWarning,
            )

    def _jacobian(
        self, state: Linearisation, names: Names, moved: list[Bool[ndarray, " cells"]]
    ) -> Complex[ndarray, "outputs parameters"]:
        space = state.system.space
        changes = [
            self._change(space.domain, quantity, region, cells[space.shown.parents], unit)
            for unit in ((1,) if self._analytic else (1, 1j))
            for (quantity, region), cells in zip(names, moved, strict=True)
        ]
        jacobian = state.jacobian(changes)
        return np.hstack([jacobian, 1j * jacobian]) if self._analytic else jacobian

    def _change(
        self, domain: Domain, quantity: str, region: str, cells: Bool[ndarray, " cells"], unit: complex
    ) -> Change:
        size = abs((values := getattr(domain, quantity))[cells][0])

        def stencil_for(step: float) -> list[Shift]:
            offsets = (0, step, 2 * step) if unit.imag else (step, -step)  # toward gain, the modes would turn round
            media = [replace(domain, **{quantity: values + offset * unit * cells}) for offset in offsets]
            rows = zip(offsets, weights_for(offsets), media, strict=True)
            return [Shift(offset, weight, self.model, own.k, own.density) for offset, weight, own in rows]

        step = _STEP * size / max(1.0, size * domain.grid.extent * (quantity == "k")) ** (2 / 3)
        return Change(f"{quantity}[{region!r}]", stencil_for, step)
