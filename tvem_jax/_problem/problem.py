"""A boundary value problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, listing, unknown_name, warn
from tvem_jax._support.tracing import untraced
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._mesh import Mesh, as_mesh, named_grid_of

from . import materials
from .conditions import Condition, law_of
from .fields import GuidedMode, Incident
from .gain import warn_of_gain
from .law import Law
from .media import Check, Distribution, Piecewise, converted, distribution_of
from .model import Model

Medium = complex | Mapping[str, complex] | ArrayLike | Piecewise


@dataclass(frozen=True, eq=False)
class Problem:
    """A wave problem at one frequency: a mesh, its media, its boundary conditions and what drives it.

    The field u obeys div(grad u / ρ) + k² u / ρ = 0, so u and ∂n u / ρ are continuous across interfaces. Time goes as
    exp(-iωt): outgoing waves are exp(+ikr), and loss is Im k > 0. Pass the problem to `solve`, which returns a
    `Solution`. To give materials instead of wave numbers, use `Problem.optical` or `Problem.acoustic`.

    Args:
        mesh: A `Mesh`, as from `tv.mesh.from_shapes` or `tv.read_mesh`. Printing it shows the names of its regions
            and boundaries.
        k: The wave number, 2π over the wavelength in the medium, in the mesh's unit of length. It is one number,
            `{region: number}`, one number for each cell, or a `Piecewise`. It needs Re k ≥ 0 and Im k ≥ 0, and must
            not be zero.
        boundary: One condition for the whole boundary, or `{name: condition}` that covers all of it. Walls are
            `Dirichlet()` (soft), `Neumann()` (hard) or `Impedance(...)`. Open boundaries are `Radiating()` (exact, on
            a circle or on straight sides) or `Absorbing()` (approximate, on any shape). Opposite sides may be
            `Periodic()`. A condition on a curve inside the domain makes that curve a thin wall, and holds on both
            faces.
        density: ρ, in the same forms as `k`. It needs Im ρ ≥ 0, and must not be zero. Only its ratios between media
            affect the field.
        incident: A `PlaneWave`, a `PointSource`, a `GuidedMode`, or a `Field` that solves the problem without its
            obstacles. Leave it out if data on the boundary drives the field, as `Dirichlet(1)` does.
        _physics: Leave it out. `Problem.optical` and `Problem.acoustic` note here what the field stands for.

    Example:
        A plane wave from the left meets a sound-soft disc in open space.

        >>> import numpy as np, tvem_jax as tv
        >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
        >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
        >>> problem = tv.Problem(mesh, k=2, boundary=boundary, incident=tv.PlaneWave(0))
        >>> u = tv.solve(problem, tol=1e-4)
        >>> print(f"{abs(u((-1.5, 0))):.1f} in front, {abs(u((1.5, 0))):.1f} in the shadow")
        1.5 in front, 0.1 in the shadow
        >>> print(f"{u.cross_sections().scattering:.1f}")
        5.2
        >>> ax = u.plot("abs")

        A disc that waves can enter is a region with a k of its own. What no region covers is called `background`.

        >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), regions={"disc": tv.Circle((0, 0), 1)})
        >>> problem = tv.Problem(mesh, {"background": 2, "disc": 3}, tv.Radiating(), incident=tv.PlaneWave(0))
    """

    mesh: Mesh
    k: Medium
    boundary: Condition | Mapping[str, Condition]
    density: Medium = 1
    incident: Incident | None = None

    # It is an argument so that dataclasses.replace keeps it.
    _physics: str | None = field(default=None, kw_only=True, repr=False)  # "Ez", "Hz" or "sound"
    _model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        mesh, names, conditions = named_grid_of(self.mesh), None, [self.boundary]
        if isinstance(self.boundary, Mapping):
            object.__setattr__(self, "boundary", dict(self.boundary))
            names, conditions = tuple(self.boundary), list(self.boundary.values())
        laws = tuple(map(law_of, conditions))
        if mesh.origin and any(law.periodic for law in laws):
            mesh = self._wrapped(mesh, names, laws)
        with untraced("k"):
            k = distribution_of("k", self.k, mesh, checks.wave_number)
        with untraced("density"):
            density = distribution_of("density", self.density, mesh, checks.passive)
        model = Model(mesh, k, density, laws, names, self.incident)
        object.__setattr__(self, "_model", model)
        if names is not None or mesh.screens:
            _warn_if_transparent(mesh, model.condition_of_edges(mesh))
        if self._physics:
            warn_of_gain(model)
        if self.incident is not None and not isinstance(self.incident, Incident):
            raise InputError(
                f"incident must be a PlaneWave, a PointSource, a GuidedMode or a Field, "
                f"got {checks.show(self.incident)}."
            )
        if isinstance(self.incident, GuidedMode) and self.incident.side not in mesh.boundaries:
            raise unknown_name("incident", "side", self.incident.side, mesh.boundaries)

    def _wrapped(self, mesh: NamedGrid, names: tuple[str, ...] | None, laws: tuple[Law, ...]) -> NamedGrid:
        """With the shapes that cross a periodic side coming in through the opposite one."""
        from tvem_jax.mesh._making.wrapped import COPIES_REMEDY, wrapped

        nothing = Distribution(np.empty(0))
        whole = wrapped(mesh, Model(mesh, nothing, nothing, laws, names, None).periodic_edges(mesh))
        if whole is not mesh:
            if any(isinstance(own, list | tuple) or getattr(own, "shape", ()) for own in (self.k, self.density)):
                raise InputError(
                    "A shape crosses a periodic side, so the mesh must be made anew, and values that are given cell "
                    f"by cell would be lost. {COPIES_REMEDY}"
                )
            object.__setattr__(self, "mesh", as_mesh(whole))
        return whole

    @classmethod
    def optical(
        cls,
        mesh: Mesh,
        wavelength: float,
        permittivity: Medium,
        boundary: Condition | Mapping[str, Condition],
        *,
        polarization: str,
        incident: Incident | None = None,
    ) -> Problem:
        """A problem for light, from a wavelength and permittivities.

        Args:
            mesh: A `Mesh`.
            wavelength: The wavelength in vacuum, in the mesh's unit of length.
            permittivity: The relative permittivity ε, which is the square of the refractive index. It is one number,
                `{region: number}`, one number for each cell, or a `Piecewise`. Loss is Im ε > 0, and a metal has
                Re ε < 0.
            boundary: One condition or `{name: condition}`, as for `Problem`. A perfect conductor is `Dirichlet()` for
                Ez and `Neumann()` for Hz. An `Impedance` that feeds power in gets a warning.
            polarization: `"Ez"` or `"Hz"`: the component that points out of the plane, which is the field solved for.
            incident: A `PlaneWave`, a `PointSource`, a `GuidedMode` or a `Field` of that component.

        Returns:
            A `Problem` with k = 2π·√ε / `wavelength`. Its density is 1 for Ez, and ε for Hz.

        Example:
            >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), {"glass": tv.Circle((0, 0), 1)})
            >>> eps, wave = {"background": 1, "glass": 1.5**2}, tv.PlaneWave(0)
            >>> problem = tv.Problem.optical(mesh, 0.5, eps, tv.Radiating(), polarization="Ez", incident=wave)
            >>> print(f"{problem.k['glass']:.2f}")
            18.85
        """
        vacuum = 2 * np.pi / checks.positive("wavelength", wavelength)
        density = materials.optical_density(materials.polarization("polarization", polarization), permittivity)
        k = _wave_numbers("permittivity", permittivity, mesh, vacuum, materials.refractive_index)
        return cls(mesh, k, boundary, density, incident, _physics=polarization)

    @classmethod
    def acoustic(
        cls,
        mesh: Mesh,
        frequency: float,
        sound_speed: Medium,
        boundary: Condition | Mapping[str, Condition],
        *,
        density: Medium = 1,
        incident: Incident | None = None,
    ) -> Problem:
        """A problem for the pressure of sound, from a frequency and sound speeds.

        Args:
            mesh: A `Mesh`.
            frequency: In cycles per unit of time: hertz, if the mesh is in metres and speeds are in m/s.
            sound_speed: The speed c, as one number, `{region: number}`, one number for each cell, or a `Piecewise`.
                A porous absorber has Im c < 0.
            boundary: One condition or `{name: condition}`, as for `Problem`. A rigid wall is `Neumann()`. An
                `Impedance` that feeds power in gets a warning.
            density: The mass density ρ, in the same forms as `sound_speed`. A porous absorber has Im ρ > 0.
            incident: A `PlaneWave`, a `PointSource`, a `GuidedMode` or a `Field` of pressure.

        Returns:
            A `Problem` with k = 2π·`frequency` / c.

        Example:
            >>> room, speaker = tv.mesh.rectangle(4, 3, (0, 0, 4, 3)), tv.PointSource((0.5, 1.2))
            >>> problem = tv.Problem.acoustic(room, 100, 343, tv.Neumann(), density=1.2, incident=speaker)
            >>> print(f"{problem.k:.3f}")
            1.832
        """
        omega = 2 * np.pi * checks.positive("frequency", frequency)
        k = _wave_numbers("sound_speed", sound_speed, mesh, omega, materials.slowness)
        return cls(mesh, k, boundary, density, incident, _physics="sound")


def model_of(problem: Any, name: str = "problem") -> Model:
    if not isinstance(problem, Problem):
        raise InputError(f"{name} must be a Problem, got {checks.show(problem)}.")
    return problem._model


def is_magnetic(problem: Problem) -> bool:
    """Whether the field is Hz, which a network sees as a current. Ez and a pressure are voltages."""
    return problem._physics == "Hz"


def _wave_numbers(name: str, material: Medium, mesh: Mesh, factor: float, convert: Check) -> Medium:
    """`factor` times the converted material, in the form that the material has."""
    with untraced(name):
        return converted(name, material, named_grid_of(mesh), lambda label, value: factor * convert(label, value))


def _warn_if_transparent(mesh: NamedGrid, owner: Int[ndarray, " edges"]) -> None:
    if bare := [name for name in sorted(mesh.screens) if (owner[mesh.boundaries[name]] < 0).any()]:
        warn(
            f"boundary has no condition for the screen {listing(bare)}, so waves pass through it unchanged. "
            "Unless it only serves to measure a flux, give it Dirichlet(), Neumann() or Impedance(...)."
        )
