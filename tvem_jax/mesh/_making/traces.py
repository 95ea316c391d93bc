"""Users' shapes as plain curves in their own parameters. Two sets of them tell how each point of an outline moves."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import shapely
from jaxtyping import Complex, Float
from numpy import ndarray

from tvem_jax._support.checks import as_xy

from .primitives import Circle, Curve, Rectangle, path_of, vertices_of
from .shapes import listed

_SAMPLES = 1024
_GLANCE = 2 * np.pi * (np.arange(24) * 0.6180339887 % 1)  # no harmonic vanishes at all of them
_NEWTON_STEPS, _HALVINGS = 4, 40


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
        from scipy.spatial import cKDTree

        step, chords = 2 * np.pi / _SAMPLES, np.abs(np.diff(self.samples))
        gaps, places = cKDTree(as_xy(self.samples)).query(as_xy(points))
        t, near = step * places, np.flatnonzero(gaps <= chords.max())
        t[near] = self._by_newton(points[near], start := t[near], step)
        # Newton's method fails beside a kink.
        hard = np.abs(self.path(t[near]) - points[near]) > 1e-12 * np.abs(self.samples).max()
        if hard.any():
            t[near[hard]] = self._by_halving(points[near[hard]], start[hard], step)
        return t if self.closed else t.clip(0, 2 * np.pi)

    def _by_newton(self, points: Complex[ndarray, " n"], t: Float[ndarray, " n"], step: float) -> Float[ndarray, " n"]:
        for _ in range(_NEWTON_STEPS):
            here, ahead = self.path(np.concatenate([t, t + 1e-5 * step])).reshape(2, -1)
            t = t + step * (1e-5 * (points - here) / np.where(ahead == here, np.inf, ahead - here)).real.clip(-1, 1)
        return t

    def _by_halving(self, points: Complex[ndarray, " n"], t: Float[ndarray, " n"], step: float) -> Float[ndarray, " n"]:
        for reach in step * 0.5 ** np.arange(_HALVINGS):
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
