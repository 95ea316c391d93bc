"""Boundary conditions. Each says that a trace of the field equals its data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError
from tvem_jax._support.tracing import refuse_tracer

from .fields import Source
from .law import Data, Law


class Condition:
    """What `Problem` takes as a boundary condition."""

    def _law(self) -> Law:
        raise NotImplementedError


@dataclass(frozen=True)
class _WithData(Condition):
    data: Data = 0

    def __post_init__(self) -> None:
        if not callable(self.data) and not isinstance(self.data, Source):
            refuse_tracer(f"{type(self).__name__}: data", self.data)
            try:
                checks.number("data", self.data)
            except InputError:
                raise InputError(
                    f"{type(self).__name__}: data must be a finite number, a function of points and normals, "
                    f"or a Field, got {checks.show(self.data)}."
                ) from None


@dataclass(frozen=True)
class Dirichlet(_WithData):
    """The condition u = `data`, for the total field.

    Without data, it is a sound-soft wall, or a perfect conductor for Ez.

    Args:
        data: A number; a function of (n, 2) points and (n, 2) outward normals that returns n values; or a `Field`,
            `PlaneWave` or `PointSource`, whose values on the boundary are taken.

    Example:
        >>> soft = tv.Dirichlet()
        >>> driven = tv.Dirichlet(lambda x, normal: np.cos(2 * x[:, 0]))
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, driven), degree=8)
        >>> print(f"{u((0, 0)).real:.3f}")
        1.000
    """

    def _law(self) -> Law:
        return Law("Dirichlet", self.data, essential=True)


@dataclass(frozen=True)
class Neumann(_WithData):
    """The condition ∂n u = `data`, for the total field. The normal n points out of the domain.

    Without data, it is a sound-hard wall, or a perfect conductor for Hz.

    Args:
        data: A number; a function of (n, 2) points and (n, 2) outward normals that returns n values; or a `Field`,
            `PlaneWave` or `PointSource`, whose normal derivative is taken.

    Example:
        A piston drives a duct with hard walls, and makes the wave exp(2i(x + 1)).

        >>> hard = tv.Neumann()
        >>> sides = {"left": tv.Neumann(-2j), "right": tv.Absorbing(), "bottom": hard, "top": hard}
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, sides), degree=8)
        >>> print(f"{u((0, 0)):.3f}")
        -0.416+0.909j
    """

    def _law(self) -> Law:
        return Law("Neumann", self.data)


@dataclass(frozen=True)
class Impedance(_WithData):
    """The condition ∂n u + `coefficient`·u = `data`, for the total field: a wall that yields, such as a lining.

    Args:
        data: A number; a function of (n, 2) points and (n, 2) outward normals that returns n values; or a `Field`,
            `PlaneWave` or `PointSource`, which is put into the left-hand side to give the data.
        coefficient: A complex number. It defaults to +ik, as in Mascotto and Pichler, which does not absorb. Time goes
            as exp(-iωt), so a wall that absorbs has Im `coefficient` < 0. One whose impedance is ζ times that of
            the medium has -ik/ζ. See also `Absorbing`.

    Example:
        A duct ends in a wall of three times the medium's impedance, which absorbs power.

        >>> end, hard = tv.Impedance(coefficient=-2j / 3), tv.Neumann()
        >>> sides = {"left": tv.Dirichlet(1), "right": end, "bottom": hard, "top": hard}
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, sides), degree=8)
        >>> print(u.flux("right") > 0)
        True
    """

    coefficient: complex | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.coefficient is not None:
            object.__setattr__(self, "coefficient", checks.number("coefficient", self.coefficient))

    def _law(self) -> Law:
        if self.coefficient is None:
            return Law("Impedance", self.data, per_k=1j)
        return Law("Impedance", self.data, constant=self.coefficient)


@dataclass(frozen=True)
class Absorbing(Condition):
    """An approximate open boundary of any shape: ∂n u - iku = 0, for the scattered field.

    It reflects what does not arrive head-on, and `Solution.estimate` does not see that error. Around a scatterer,
    prefer `Radiating`.

    Example:
        A wave leaves a duct without reflection, so its modulus is 1 everywhere.

        >>> sides = {"left": tv.Dirichlet(1), "right": tv.Absorbing(), "bottom": tv.Neumann(), "top": tv.Neumann()}
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, sides), degree=8)
        >>> print(f"{abs(u((0.3, 0))):.3f}")
        1.000
    """

    def _law(self) -> Law:
        return Law("Absorbing", per_k=-1j, open=True)


@dataclass(frozen=True)
class Radiating(Condition):
    """An exact open boundary: the scattered field leaves without any reflection.

    It takes a whole circle in one medium, or straight sides: between `Periodic` sides, across a duct, or round a
    rectangle. Whatever touches a straight side goes on for ever, and so must meet it at a right angle: layers, slab
    guides, walls and screens. The boundary may lie close to the obstacles. Far fields, cross-sections, orders and
    scattering matrices need this condition.

    Example:
        >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
        >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
        >>> u = tv.solve(tv.Problem(mesh, 2, boundary, incident=tv.PlaneWave(0)), tol=1e-4)
        >>> print(f"{abs(u.far_field(0)):.2f}")
        1.60
    """

    def _law(self) -> Law:
        return Law("Radiating", open=True, radiating=True)


@dataclass(frozen=True)
class Periodic(Condition):
    """The field repeats from one side to the opposite one: u(x + a) = exp(i·`bloch`·a)·u(x).

    Give it to both of two straight sides that are translates of each other, in one direction or two. Their meshes need
    not match, and a shape that crosses one side comes in again through the other.

    Args:
        bloch: The vector (x, y) of the phase's growth. By default it is that of the incident `PlaneWave`, or zero.

    Example:
        A flat surface of glass reflects 4% of the light.

        >>> mesh = tv.mesh.rectangle(1, 2).with_regions(air=lambda x: x[:, 1] > 0, glass=lambda x: x[:, 1] < 0)
        >>> sides = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}
        >>> u = tv.solve(tv.Problem(mesh, {"air": 1, "glass": 1.5}, sides, incident=tv.PlaneWave(-np.pi / 2)), degree=8)
        >>> print(f"{u.orders('top').efficiency.sel(order=0).item():.4f}")
        0.0400
    """

    bloch: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.bloch is not None:
            vector = checks.point("bloch", self.bloch)
            object.__setattr__(self, "bloch", (vector.real, vector.imag))

    def _law(self) -> Law:
        return Law("Periodic", periodic=True, bloch=self.bloch)


def law_of(condition: Any) -> Law:
    if not isinstance(condition, Condition):
        raise InputError(
            "boundary must be Impedance(...), Dirichlet(), Neumann(), Absorbing(), Radiating() or Periodic(), "
            f"or map names to them; got {checks.show(condition)}."
        )
    return condition._law()
