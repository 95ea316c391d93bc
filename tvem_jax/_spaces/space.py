"""A domain with waves in its cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from tvem_jax._problem.fields import PointSource
from tvem_jax._problem.media import per_cell
from tvem_jax._problem.model import Model
from tvem_jax._support import checks
from tvem_jax._support.errors import AccuracyWarning, InputError, warn
from tvem_jax.mesh._geometry.grid import Grid

from .compounds.joining import joined
from .compounds.plan import Plan
from .compounds.setting import Setting
from .domain import Domain, Shown, domain_of
from .edges import SPARE_MOMENTS, open_edges, turns_on_edges
from .memory import Footprint, check_if_vast
from .options import METHODS, Options
from .sides.seams import stitched
from .sides.sides import Sides, sides_of
from .waves import Waves, decay_of

MAX_DEGREE = 600  # beyond it, scaled Bessel functions leave the range of doubles
_PLANE_MOMENTS = 1.2  # about how many functions the filter keeps on an edge, for each Legendre polynomial
_SPOILT = 30  # Im k times a cell's radius: its waves then grow by more than rounding can bear


@dataclass(frozen=True, eq=False)
class Space:
    domain: Domain
    waves: Waves
    method: str
    filter_tolerance: float
    shown: Shown
    plan: Plan | None  # None if the options or the mesh rule compounds out
    sides: Sides

    @property
    def grid(self) -> Grid:
        return self.domain.grid

    @property
    def shown_degree(self) -> Int[ndarray, " shown"]:
        """The degrees from which `space_on` makes this space again, on the shown domain."""
        return self.shown.degree if self.waves.compounds else self.waves.degree

    def serves(self, model: Model, *, exactly: bool) -> bool:
        """Whether these compounds suit a model with other data; with `exactly`, whether it would get just these."""
        if self.plan is None or not _data_differs(model, self.plan.setting.model):
            return True
        other = replace(self.plan, setting=replace(self.plan.setting, model=model))
        return self.plan.within(other) and (not exactly or other.within(self.plan))


def _data_differs(one: Model, other: Model) -> bool:
    """In a way that may matter to compounds."""
    sources = [
        model.incident if isinstance(model.incident, PointSource) else model.incident is None for model in (one, other)
    ]
    return sources[0] != sources[1] or one.conditions != other.conditions


def space_of(model: Model, options: Options) -> Space:
    """The space for the degree that the options fix."""
    domain = domain_of(model, options.cut)
    degree = per_cell("degree", options.degree, model.mesh, checks.whole)[domain.origins]
    space = space_on(domain, degree, model, options)
    if not space.waves.lit.all():
        cell = space.domain.origins[space.waves.lit.argmin()]
        raise InputError(f"degree 0 leaves cell {cell} without waves. Use at least 1, or add evanescent waves.")
    warn_if_far_too_low(space)
    return space


def evanescent_of(model: Model, options: Options) -> Int[ndarray, " cells"]:
    return per_cell("evanescent", options.evanescent, model.mesh, checks.whole, default=0)


def space_on(
    domain: Domain,
    degree: Int[ndarray, " cells"],
    model: Model,
    options: Options,
    parts: Int[ndarray, " cells"] | None = None,
) -> Space:
    """To compounds, cells of different `parts` count as different media."""
    _check_sides(model, domain, options)
    domain, evanescent = stitched(domain, model), evanescent_of(model, options)[domain.origins]
    decay = decay_of(domain, evanescent)
    stranded = (evanescent > 0) & (decay == 0)
    # One number for the whole mesh means "wherever they make sense".
    by_cell = isinstance(options.evanescent, Mapping) or np.ndim(options.evanescent) > 0
    if stranded.any() and (by_cell or stranded.all()):
        raise InputError(
            f"evanescent: the medium of cell {domain.origins[stranded.argmax()]} has no interface with a medium "
            "of larger k, from which evanescent waves take their direction. Use evanescent=0 there."
        )
    evanescent = np.where(stranded, 0, evanescent)
    if options.degree is None:
        evanescent *= degree > 0  # refinement has left these cells dark
    grid = domain.grid
    if options.method == "classic" and grid.curved.any():
        raise InputError("method='classic' needs straight edges for its closed forms; use method='stable'.")
    basis = options.basis_for(bool(evanescent.any()))
    waves = Waves(basis, grid.centres, grid.radii, domain.k, degree, evanescent, decay)
    shown = Shown(domain, waves.order, np.arange(grid.n_cells))
    plan = plan_for(model, domain, waves.lit, options, parts) if basis == "circular" else None
    if plan and (cells := joined(plan, degree)):
        domain, shown, none = cells.domain, shown._replace(parents=cells.parents), np.zeros_like(cells.degree)
        waves = Waves(
            basis, cells.centres, cells.radii, domain.k, cells.degree, none, none * 0j, compounds=cells.compounds
        )
    check_if_vast(waves)
    for name, value in (("degree", waves.order), ("k times the cell radius", waves.bandwidth * waves.radii)):
        if value.max() > MAX_DEGREE:
            raise InputError(f"{name} is {value.max():.4g}, and the limit is {MAX_DEGREE}; use smaller cells.")
    setting = Setting(model, domain, None if parts is None else parts[shown.parents])
    sides, filter_tolerance = sides_of(setting, waves, truncation_errors(waves)), options.filter_tolerance
    space = Space(domain, waves, options.method, filter_tolerance or METHODS[options.method], shown, plan, sides)
    footprint_of(space, setting).check(options.solver, refining=options.degree is None)
    return space


def footprint_of(space: Space, setting: Setting) -> Footprint:
    """What a solve on this space takes. The setting must be that of the space's domain."""
    sizes = legendre_sizes(space)
    if space.waves.basis == "plane":
        sizes = np.ceil(_PLANE_MOMENTS * sizes - 0.5).astype(int)
    return Footprint(setting, space.waves, space.sides, sizes)


def _check_sides(model: Model, domain: Domain, options: Options) -> None:
    if options.method == "classic" or domain.pieces is not None:
        radiating = model.edges_with("radiating", model.condition_of_edges(domain.mesh))
        if model.periodic or (radiating.any() and not domain.grid.curved[radiating].any()):
            raise InputError(
                "Periodic() and Radiating() on straight sides need method='stable' and cut='split', the defaults."
            )


def plan_for(
    model: Model,
    domain: Domain,
    lit: Bool[ndarray, " cells"],
    options: Options,
    parts: Int[ndarray, " cells"] | None = None,
) -> Plan | None:
    """At a fixed degree, a mesh that was not drawn from shapes gets the paper's method as it is."""
    if domain.pieces is not None or (options.degree is not None and not domain.mesh.drawn):
        return None
    return Plan(Setting(model, domain, parts), lit, options.pebbles)


def truncation_error(degree: Int[ndarray, " cells"], span: Float[ndarray, " cells"]) -> Float[ndarray, " cells"]:
    """Roughly what is left of a plane wave beyond `degree`, on a disc where k·radius is `span`.

    This is Debye's estimate of J_(degree+1)(span), or about 0.5 where that function still oscillates.
    """
    order = degree + 1
    ratio = np.minimum(span / order, 1)
    root = np.sqrt(1 - ratio**2)
    return (ratio * np.exp(root) / (1 + root)) ** order / np.sqrt(2 * np.pi * order * root + 4)


def truncation_errors(waves: Waves) -> Float[ndarray, " cells"]:
    return truncation_error(waves.order, np.abs(waves.k) * waves.radii) * waves.exposed


def degree_for(error: Float[ndarray, "#cells"] | float, span: Float[ndarray, " cells"]) -> Int[ndarray, " cells"]:
    """The least degree whose `truncation_error` is below `error`."""
    low = np.zeros(len(span), dtype=int)
    high = np.ceil(2 * span + 40).astype(int)
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        enough = truncation_error(middle, span) <= error
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def warn_if_far_too_low(space: Space) -> None:
    waves, parents = space.waves, space.shown.parents
    span = np.abs(waves.k) * waves.radii * waves.exposed
    errors, growth = truncation_errors(waves), waves.k.imag * waves.radii * waves.exposed
    if growth.max() > _SPOILT:
        warn(
            f"The field decays by exp(-{growth.max():.3g}) within the radius of cell {parents[growth.argmax()]}, "
            "which no degree resolves. Give tol instead: it meshes the skin of a lossy medium.",
            AccuracyWarning,
        )
    elif errors.max() > 0.2:
        worst = np.where(errors > 0.2, span, 0).argmax()
        shown = space.shown.domain
        enough = degree_for(1e-4, (np.abs(shown.k) * shown.grid.radii)[parents[waves.exposed]]).max()
        warn(
            f"degree {space.shown.degree[parents[worst]]} is far too low for cell {parents[worst]}, where k times the "
            f"radius is {span[worst]:.3g}: expect an error of order 1. Use degree={enough} for "
            "about four digits, or give tol instead.",
            AccuracyWarning,
        )


def legendre_sizes(space: Space) -> Int[ndarray, " edges"]:
    """Enough moments to tell a cell's waves apart: one for each radian, and a spare."""
    grid, waves = space.grid, space.waves
    turns = turns_on_edges(grid, waves)
    # Boundary terms on a curve or an open side use the projected trace, which must then be as good as the waves.
    rim = (grid.curved & (grid.edge_cells.min(axis=1) < 0)) | space.sides.opened
    spare = np.minimum(
        grid.over_neighbours(waves.order) / 5, np.where(grid.over_neighbours(waves.plain), np.inf, 2 + turns / 2)
    )
    turns = np.maximum(turns, rim * (0.6 * turns + 2 + spare))
    if seams := space.sides.seams:
        turns[seams.pairs] = turns[seams.pairs].max(axis=1, keepdims=True)
    # The nudge keeps congruent edges alike when rounding puts them on either side of a whole number.
    return np.ceil(turns + SPARE_MOMENTS - 1e-6).astype(int) * open_edges(grid, waves)
