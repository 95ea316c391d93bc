"""The spaces on the way to a tolerance, and when to stop."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from tvem_jax._problem.model import Model
from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.sides.seams import stitched
from tvem_jax._spaces.space import Space, evanescent_of, legendre_sizes, plan_for, space_on
from tvem_jax._support.errors import InputError, TooLargeError

from .culprits import advice_on_corner
from .layout import Layout, beside_compounds, first_layout, without_collars
from .memory import Memory
from .refinement import refined

SAFETY = 0.8  # the estimate must fall below this share of the tolerance
_AIM = 0.4  # and each step aims for this share, since its prediction is rough
_MAX_STEPS = 25
_ROUGHEST = 0.1  # the loosest tolerance that a first solve falls back to
_PATIENCE = 4  # steps in which the estimate must halve


class Steps:
    """Solve on `space`, `record` the errors, and `advance`. If that ends short of the tolerance, `reason` says why."""

    def __init__(self, model: Model, domain: Domain, options: Options, memory: Memory | None = None) -> None:
        self._model, self._options, self._memory = model, options, memory or Memory()
        self._layout, self.space = _start(model, domain, options, options.tolerance, self._memory)
        self._totals: list[float] = []
        self.reason = ""

    @property
    def progress(self) -> str:
        totals, tol = self._totals, self._options.tolerance
        so_far = f"estimated error {min(totals):.1e} so far, " if totals else ""
        return f"tvem: step {len(totals) + 1}, {legendre_sizes(self.space).sum():,} unknowns; {so_far}tol {tol:g}"

    def record(self, errors: Float[ndarray, " cells"]) -> bool:
        """Whether this step is the best so far."""
        self._solved, self._errors, earlier = self.space, errors, list(self._totals)
        self._totals.append(float(np.linalg.norm(errors)))
        return not earlier or self._totals[-1] < min(earlier)

    def advance(self, rounding: float = 0) -> bool:
        """Whether there is a next step. `rounding` is the part of the error that none removes."""
        model, tol, space = self._model, self._options.tolerance, self.space
        met = self._totals[-1] <= SAFETY * tol
        self.reason = "" if met else self._reason_to_stop(rounding)
        if not (met or self.reason):
            layout = replace(self._layout, domain=space.shown.domain)
            try:
                self._layout = refined(layout, model, self._errors, _AIM * tol, space.plan)
                self.space = _space(self._layout, model, self._options, tol)
                return True
            except TooLargeError as error:
                self.give_up(error)
        self._memory.learn(self._layout, self._totals[-1] / tol)
        return False

    def give_up(self, error: TooLargeError) -> None:
        """End with the steps that have been recorded, or raise the error if there are none."""
        if not self._totals:
            raise error
        self.reason = f"the next step is too large: {error} {self._advice()}".rstrip()

    def _advice(self) -> str:
        return advice_on_corner(self._model, self._solved, self._errors)

    def _reason_to_stop(self, rounding: float) -> str:
        totals = self._totals
        if rounding > totals[-1] / 2:
            return "rounding error allows no less for this problem."
        if len(totals) > _PATIENCE and min(totals[-_PATIENCE:]) > min(totals[:-_PATIENCE]) / 2:
            if self.space.domain.pieces is not None:
                return "averaged cut cells solve another equation; use cut='split'."
            advice = self._advice() or "Look for rough data or a resonance; u.plot('indicators') shows where."
            return f"refinement has stopped lowering it. {advice}"
        if len(totals) >= _MAX_STEPS:
            return f"the limit of {_MAX_STEPS} refinement steps is reached. {self._advice()}".rstrip()
        return ""


def _start(model: Model, domain: Domain, options: Options, tol: float, memory: Memory) -> tuple[Layout, Space]:
    """The degrees that k·h and the tolerance call for, or the nearest to them that the limits allow."""
    evanescent = evanescent_of(model, options)
    if not (circular := options.basis_for(bool(evanescent.any())) == "circular"):
        domain = without_collars(model, domain, evanescent[domain.origins])

    def start_for(tol: float) -> tuple[Layout, Space]:
        layout = first_layout(model, domain, tol, options.max_dofs)
        layout = replace(layout, domain=stitched(layout.domain, model))
        if circular and (plan := plan_for(model, layout.domain, ~layout.dark, options)):
            layout = beside_compounds(layout, plan, tol)
        layout = memory.applied(layout)
        return layout, _space(layout, model, options, tol, first=True)

    with suppress(TooLargeError):
        return start_for(tol)
    memory.forget()
    try:  # next the roughest, so that a hopeless problem is planned only twice
        start_for(max(tol, _ROUGHEST))
    except TooLargeError as error:
        raise InputError(f"Even a rough solution is too large: {error}") from None
    while (tol := 10 * tol) < _ROUGHEST:
        with suppress(TooLargeError):
            return start_for(tol)
    return start_for(_ROUGHEST)


def _space(layout: Layout, model: Model, options: Options, tol: float, *, first: bool = False) -> Space:
    space = space_on(layout.domain, layout.degree, model, options)
    if (count := legendre_sizes(space).sum()) > options.max_dofs:
        raise TooLargeError(f"it has about {count} unknowns, and max_dofs is {options.max_dofs}.")
    if options.filter_tolerance is None and options.method == "stable":
        # The filter leaves its tolerance squared of a plane wave. Near an obstacle the waves' sums cancel, and
        # what it drops then matters; a first solve that missed shows that.
        loosest = 1e-3 if first else 1e-9
        space = replace(space, filter_tolerance=float(np.clip(tol ** (2 / 3) / 30, 1e-10, loosest)))
    return space
