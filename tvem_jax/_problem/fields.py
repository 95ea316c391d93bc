"""Fields given by formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax._support.tracing import untraced

PointFunction = Callable[[Float[ndarray, "n 2"]], ArrayLike]


@dataclass(frozen=True)
class Field:
    """A field that is given by formulas, for use as an incident field, as boundary data, or in `Solution.error`.

    Calling it on (n, 2) points gives its n complex values. `tv.exact` has ready-made ones.

    Args:
        value: A function from (n, 2) points to n values.
        gradient: A function from (n, 2) points to the (n, 2) derivatives in x and y.

    Example:
        >>> standing = tv.Field(lambda x: np.cos(2 * x[:, 0]), lambda x: -2 * np.sin(2 * x[:, :1]) * [1, 0])
        >>> print(standing([(0, 0), (1, 0)]).real.round(3))
        [ 1.    -0.416]
    """

    value: PointFunction
    gradient: PointFunction

    def __post_init__(self) -> None:
        for name in ("value", "gradient"):
            if not callable(function := getattr(self, name)):
                raise InputError(f"Field: {name} must be a function of points, got {checks.show(function)}.")

    def __call__(self, points: ArrayLike) -> Complex[ndarray, " n"]:
        return values_of(self, checks.points("points", points))


@dataclass(frozen=True)
class SmoothField(Field):
    """A closed form that varies only on the scale of its wavelength, so that no peak hides between two samples."""


def values_of(field: Field, z: Complex[ndarray, "*shape"]) -> Complex[ndarray, "*shape"]:
    with untraced("A value in Field.value"):
        return checked_samples("Field.value", field.value(as_xy(z.ravel())), z)


def gradients_of(field: Field, z: Complex[ndarray, "*shape"]) -> Complex[ndarray, "*shape 2"]:
    with untraced("A value in Field.gradient"):
        return checked_samples("Field.gradient", field.gradient(as_xy(z.ravel())), z, (2,))


def along(
    gradients: Complex[ndarray, "*shape 2"], directions: Complex[ndarray, "*shape"]
) -> Complex[ndarray, "*shape"]:
    return gradients[..., 0] * directions.real + gradients[..., 1] * directions.imag


def checked_samples(name: str, result: Any, z: Complex[ndarray, "*shape"], tail: tuple[int, ...] = ()) -> ndarray:
    """What a user's function returned for the flattened points `z`, checked and shaped like them."""
    expected = (z.size, *tail)
    samples = checks.as_array(f"What {name} returns", result, complex)
    if result is None or samples.dtype != complex:
        raise InputError(f"{name} must return numbers of shape {expected}, got {checks.show(result)}.")
    if samples.shape not in (expected, ()):
        raise InputError(f"{name} returned shape {samples.shape} for {z.size} points; it must be {expected}.")
    if samples.shape == ():
        samples = np.full(expected, samples)
    if not np.isfinite(samples).all():
        where = checks.show_point(z.ravel()[np.argwhere(~np.isfinite(samples))[0, 0]])
        raise InputError(f"{name} returned NaN or infinity at {where}; it must be finite there.")
    return samples.reshape(z.shape + tail)


def field_from_formulas(
    value: Callable[[Complex[ndarray, " n"]], Complex[ndarray, " n"]],
    gradient: Callable[[Complex[ndarray, " n"]], Complex[ndarray, "n 2"]],
) -> Field:
    """A `Field` from functions of x + iy."""
    return Field(
        lambda points: value(checks.points("points", points)),
        lambda points: gradient(checks.points("points", points)),
    )


@dataclass(frozen=True)
class PlaneWave:
    """The incident wave `amplitude`·exp(ik(x cos `angle` + y sin `angle`)).

    It takes k from the medium at the open boundary, so the same wave serves every frequency. Where layers pass through
    `Radiating` sides, that is the medium which it points away from, and it brings its reflections with it.

    Args:
        angle: The direction in which it travels, in radians from the x-axis. 0 is to the right, and -π/2 is down.
        amplitude: Its complex value at the origin.

    Example:
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0, amplitude=3))
        >>> print(f"{abs(tv.solve(problem, degree=8)((0.5, 0))):.3f}")  # nothing is in its way
        3.000
    """

    angle: float
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "angle", checks.real("angle", self.angle))
        object.__setattr__(self, "amplitude", checks.number("amplitude", self.amplitude))

    def field(self, k: complex) -> Field:
        """The wave in a given medium, to evaluate it or to compare with it.

        Args:
            k: The medium's wave number.

        Returns:
            A `Field`.

        Example:
            >>> print(f"{tv.PlaneWave(0).field(k=2)((1, 0)):.3f}")
            -0.416+0.909j
        """
        vector = 1j * checks.wave_number("k", k) * np.array([np.cos(self.angle), np.sin(self.angle)])

        def value(points: ArrayLike) -> Complex[ndarray, " n"]:
            xy = checks.as_array("points", points)
            return self.amplitude * np.exp(xy[..., 0] * vector[0] + xy[..., 1] * vector[1])

        return SmoothField(value, lambda points: value(points)[..., None] * vector)


@dataclass(frozen=True)
class PointSource:
    """A source whose free field is `amplitude`·(i/4)·H₀⁽¹⁾(k|x - `position`|). In three dimensions it is a line.

    Inside the mesh it takes k from the medium that it lies in, and outside from the medium at the open boundary.

    Args:
        position: Its (x, y), inside or outside the mesh. It may lie on a hard wall or an interface, but not on a
            soft wall or a screen.
        amplitude: A complex factor.

    Example:
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PointSource((-3, 0)))
        >>> print(f"{abs(tv.solve(problem, degree=8)((0, 0))):.3f}")
        0.081
    """

    position: tuple[float, float]
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        position = checks.point("position", self.position)
        object.__setattr__(self, "position", (position.real, position.imag))
        object.__setattr__(self, "amplitude", checks.number("amplitude", self.amplitude))

    def field(self, k: complex) -> Field:
        """The source's free field in a given medium.

        Args:
            k: The medium's wave number.

        Returns:
            A `Field`. It is not finite at the source.

        Example:
            >>> print(f"{abs(tv.PointSource((-3, 0)).field(k=2)((0, 0))):.3f}")
            0.081
        """
        from scipy.special import hankel1

        k, source = checks.wave_number("k", k), complex(*self.position)
        strength = 0.25j * self.amplitude

        def gradient(z: Complex[ndarray, " n"]) -> Complex[ndarray, "n 2"]:
            return (-strength * k * hankel1(1, k * np.abs(z - source)))[..., None] * as_xy(np.sign(z - source))

        return field_from_formulas(lambda z: strength * hankel1(0, k * np.abs(z - source)), gradient)


@dataclass(frozen=True)
class GuidedMode:
    """An incident mode of the duct or the slab guide at a `Radiating` side.

    Args:
        side: The name of the boundary through which it comes in.
        number: Which mode. They are counted from the fundamental one, 0, in descending order of their wave numbers
            along the guide. Between `Periodic` sides, it is the order of a plane wave.
        amplitude: Its complex value at the side, where its profile is largest.

    Example:
        >>> sides = {"left": tv.Radiating(), "right": tv.Radiating(), "bottom": tv.Neumann(), "top": tv.Neumann()}
        >>> u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, sides, incident=tv.GuidedMode("left", 1)), degree=8)
        >>> print(u.orders("right").efficiency.values.round(3))
        [0. 1.]
    """

    side: str
    number: int = 0
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.side, str):
            raise InputError(f"GuidedMode: side must be the name of a boundary, got {checks.show(self.side)}.")
        object.__setattr__(self, "number", checks.integer("number", self.number))
        object.__setattr__(self, "amplitude", checks.number("amplitude", self.amplitude))


Source = PlaneWave | PointSource
Incident = Field | Source | GuidedMode


def in_medium(name: str, source: Field | Source, k: Complex[ndarray, " n"]) -> Field:
    """`source` as a field, where `k` holds the wave numbers of the cells that it meets."""
    if isinstance(source, Field):
        return source
    if (k != k[0]).any():
        raise InputError(
            f"{name}: {source} takes k from its medium, but meets {len(np.unique(k))} media. Give a Field that "
            "solves the layered background instead, such as tv.exact.interface or tv.exact.layers."
        )
    return source.field(complex(k[0]))
