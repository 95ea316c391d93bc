"""The shapes that users draw, beside polygons: circles, rectangles and curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray
from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.checks import as_xy
from tvem_jax._support.errors import InputError
from tvem_jax._support.tracing import untraced

from .rectangle import checked_bounds

_TRIAL = np.linspace(0, np.nextafter(2 * np.pi, 0), 17)  # the parameters at which a new Curve is checked


@dataclass(frozen=True)
class Circle:
    """A circle, or the disc inside it. Meshes follow it exactly, with curved edges.

    Args:
        center: Its (x, y).
        radius: A positive length.

    Example:
        >>> ring = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
        >>> print(f"{ring.areas.sum() / np.pi:.6f}")
        3.000000
    """

    center: tuple[float, float]
    radius: float

    def __post_init__(self) -> None:
        center = checks.point("center", self.center)
        object.__setattr__(self, "center", (center.real, center.imag))
        object.__setattr__(self, "radius", checks.positive("radius", self.radius))

    def _path(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return complex(*self.center) + self.radius * np.exp(1j * t)


@dataclass(frozen=True)
class Rectangle:
    """A rectangle with sides along the axes, or the area inside it.

    As the domain of `tv.mesh.from_shapes`, it names its sides `left`, `right`, `bottom` and `top`.

    Args:
        xmin: The x of its left side.
        ymin: The y of its bottom.
        xmax: The x of its right side.
        ymax: The y of its top.

    Example:
        >>> sorted(tv.mesh.from_shapes(tv.Rectangle(0, 0, 2, 1)).boundaries)
        ['bottom', 'left', 'outer', 'right', 'top']
    """

    xmin: float
    ymin: float
    xmax: float
    ymax: float

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, checks.real(f"Rectangle: {name}", value))
        checked_bounds(astuple(self), "Rectangle")


@dataclass(frozen=True)
class Curve:
    """A curve that is given by a formula, or the area inside it. Meshes follow it with curved edges.

    Args:
        f: A function from an array of n parameters t in [0, 2π) to (n, 2) points. It must be smooth but for corners,
            which are found.
        closed: `False` makes it the open path of a screen, and t then runs over [0, 2π].

    Example:
        >>> ellipse = tv.Curve(lambda t: np.column_stack([2 * np.cos(t), np.sin(t)]))
        >>> print(f"{tv.mesh.from_shapes(ellipse).areas.sum() / np.pi:.6f}")
        2.000000
    """

    f: Callable[[Float[ndarray, " n"]], ArrayLike]
    closed: bool = True

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(f"Curve takes a function of t, got {checks.show(self.f)}.")
        if not isinstance(self.closed, bool | np.bool_):
            raise InputError(f"Curve: closed must be True or False, got {checks.show(self.closed)}.")
        points = self._path(_TRIAL)
        if self.closed and abs(points[-1] - points[0]) > 1e-13 * np.abs(points).max():
            raise InputError(
                f"Curve must be closed, but f(0) = {checks.show_point(points[0])} and "
                f"f(2π) = {checks.show_point(points[-1])}. For the path of a screen, pass closed=False."
            )

    @untraced("A value in Curve's f")
    def _path(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        # At least three parameters, so that (n, 2) cannot be mistaken for (2, n).
        padded = np.concatenate([t % (2 * np.pi) if self.closed else t.clip(0, 2 * np.pi), np.zeros(3)])
        try:
            points = np.asarray(self.f(padded))
        except (TypeError, ValueError):  # written for one number at a time, as with math.cos or `if t < 1`
            points = np.array([self.f(value) for value in padded])
        if points.dtype.kind == "c" and points.shape == padded.shape:
            if np.isfinite(points).all():
                return points[: len(t)].astype(complex)
            points = as_xy(points)
        elif points.shape == (2, len(padded)):
            points = points.T
        if points.shape != (len(padded), 2):
            raise InputError(f"Curve: f must map n parameters to shape (n, 2), but gave {points.shape}.")
        return checks.points("Curve: f(t)", points)[: len(t)]


def path_of(shape: Circle | Curve) -> Callable[[Float[ndarray, " n"]], Complex[ndarray, " n"]]:
    """From parameters in [0, 2π] to points."""
    return shape._path


def vertices_of(box: Rectangle) -> list[tuple[float, float]]:
    return [(box.xmin, box.ymin), (box.xmax, box.ymin), (box.xmax, box.ymax), (box.xmin, box.ymax)]
