"""Users' shapes as plain curves in their own parameters. Two sets of them tell how each point of an outline moves."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import shapely
from jaxtyping import Complex, Float, Int
from numpy import ndarray

from tvem_jax._support.checks import as_xy
from tvem_jax.mesh._geometry.limits import batches

from .primitives import Circle, Curve, Rectangle, path_of, vertices_of
from .shapes import listed

_SAMPLES = 1024
_SPACING = 2 * np.pi / _SAMPLES
_GLANCE = 2 * np.pi * (np.arange(24) * 0.6180339887 % 1)  # no harmonic vanishes at all of them
_SECANT_STEPS, _HALVINGS = 8, 40
_SETTLED, _SHORTEST_SECANT = 1e-14, 1e-9  # steps in the parameter; rounding spoils the slope of a shorter secant


class Trace(Protocol):
    @property
    def form(self) -> Hashable:
        """Equal for traces whose parameters mean the same."""

    @property
    def glance(self) -> Complex[ndarray, " n"]:
        """A few points. A formula may move between them."""

    @property
    def samples(self) -> Complex[ndarray, " n"]:
        """Enough points that some move if it does."""

    @property
    def joints(self) -> Float[ndarray, " n"]:
        """The parameters of its vertices and ends."""

    @property
    def disc(self) -> tuple[complex, float]:
        """The centre and radius of one that holds it."""

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]: ...
    def nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        """Exact for points that lie on it."""


@dataclass(frozen=True, eq=False)
class _Polyline:
    glance: Complex[ndarray, " vertices"]

    @property
    def form(self) -> Hashable:
        return len(self.glance)

    @property
    def samples(self) -> Complex[ndarray, " vertices"]:
        return self.glance

    @property
    def joints(self) -> Float[ndarray, " vertices"]:
        return np.arange(len(self.glance), dtype=float)

    @property
    def disc(self) -> tuple[complex, float]:
        return _disc_around(self.glance)

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return np.interp(t, self.joints, self.glance)

    def nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return np.concatenate([self._nearest(points[batch]) for batch in batches(len(points), len(self.glance))])

    def _nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        offsets, steps = points[:, None] - self.glance[:-1], np.diff(self.glance)
        shares = (offsets / np.where(steps == 0, 1, steps)).real.clip(0, 1)
        segments = np.abs(offsets - shares * steps).argmin(axis=1)
        return segments + shares[np.arange(len(points)), segments]


@dataclass(frozen=True, eq=False)
class _Round:
    disc: tuple[complex, float]
    form = "circle"
    joints = np.empty(0)

    @property
    def glance(self) -> Complex[ndarray, " 2"]:
        return np.array([self.disc[0] + self.disc[1], self.disc[0] - self.disc[1]])

    samples = glance

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return self.disc[0] + self.disc[1] * np.exp(1j * t)

    def nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        return np.angle(points - self.disc[0])


@dataclass(frozen=True, eq=False)
class _Formula:
    path: Callable[[Float[ndarray, " n"]], Complex[ndarray, " n"]]
    closed: bool

    @property
    def form(self) -> Hashable:
        return "curve", self.closed

    @cached_property
    def glance(self) -> Complex[ndarray, " n"]:
        return self.path(_GLANCE)

    @property
    def joints(self) -> Float[ndarray, " n"]:
        return np.array([] if self.closed else [0, 2 * np.pi])

    @cached_property
    def samples(self) -> Complex[ndarray, " samples"]:
        return self.path(np.linspace(0, 2 * np.pi, _SAMPLES + 1))

    @property
    def disc(self) -> tuple[complex, float]:
        centre, radius = _disc_around(self.samples)
        return centre, radius + np.abs(np.diff(self.samples)).max()

    def at(self, t: Float[ndarray, " n"]) -> Complex[ndarray, " n"]:
        return self.path(t)

    def nearest(self, points: Complex[ndarray, " n"]) -> Float[ndarray, " n"]:
        gaps, places = self._tree.query(as_xy(points))
        t, near = _SPACING * places, np.flatnonzero(gaps <= np.abs(np.diff(self.samples)).max())
        t[near], misses = self._by_secants(points[near], places[near])
        # They fail beside a kink.
        if len(hard := near[misses > 1e-12 * np.abs(self.samples).max()]):
            t[hard] = self._by_halving(points[hard], _SPACING * places[hard])
        return t if self.closed else t.clip(0, 2 * np.pi)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(as_xy(self.samples))

    def _by_secants(
        self, points: Complex[ndarray, " n"], places: Int[ndarray, " n"]
    ) -> tuple[Float[ndarray, " n"], Float[ndarray, " n"]]:
        """From the samples at `places`. Also, how far the results lie from the points."""
        t, here, slopes = _SPACING * places, self.samples[places], np.gradient(self.samples, _SPACING)[places]
        for _ in range(_SECANT_STEPS):
            steps = ((points - here) / np.where(slopes == 0, np.inf, slopes)).real.clip(-_SPACING, _SPACING)
            if not len(going := np.flatnonzero(np.abs(steps) > _SETTLED)):
                break
            before = here.copy()
            t[going] += steps[going]
            here[going] = self.path(t[going])
            np.divide(here - before, steps, out=slopes, where=np.abs(steps) > _SHORTEST_SECANT)
        return t, np.abs(points - here)

    def _by_halving(self, points: Complex[ndarray, " n"], t: Float[ndarray, " n"]) -> Float[ndarray, " n"]:
        for reach in _SPACING * 0.5 ** np.arange(_HALVINGS):
            trials = t[:, None] + reach * np.linspace(-1, 1, 5)
            gaps = np.abs(self.path(trials.ravel()).reshape(trials.shape) - points[:, None])
            t = trials[np.arange(len(t)), gaps.argmin(axis=1)]
        return t


def _disc_around(points: Complex[ndarray, " n"]) -> tuple[complex, float]:
    return complex(centre := points.mean()), float(np.abs(points - centre).max())


def traces_of(shapes: Any, *, closed: bool = True) -> list[Trace]:
    """Of a shape or a list of them, which have been checked. Unless `closed`, vertices make an open line."""
    if isinstance(shapes, list) and all(isinstance(shape, Circle | Rectangle) for shape in shapes):  # hundreds of times
        return [trace for shape in shapes for trace in _traces(shape, closed)]
    return [trace for _, shape in listed("shapes", shapes) for trace in _traces(shape, closed)]


def _traces(shape: Any, closed: bool) -> list[Trace]:
    if isinstance(shape, Circle):
        return [_Round((complex(*shape.center), shape.radius))]
    if isinstance(shape, Curve):
        return [_Formula(path_of(shape), shape.closed)]
    if isinstance(shape, Rectangle):
        return [_Polyline(np.array([complex(*vertex) for vertex in (2 * vertices_of(shape))[:5]]))]
    if isinstance(shape, shapely.Geometry):
        lines = shapely.get_parts(shape.boundary if shape.area else shape)
        return [_Polyline(shapely.get_coordinates(line) @ [1, 1j]) for line in lines]
    vertices = np.array(shape, float) @ [1, 1j]
    return [_Polyline(np.append(vertices, vertices[0]) if closed else vertices)]
