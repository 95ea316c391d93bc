"""What the scripts share. Every contender's error is a relative root mean square over the same points."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import tvem_jax as tv

from .harness import Task

POINTS = np.random.default_rng(0).uniform(-1, 1, (4000, 2))
ANGLE = np.radians(75)


def misfit(field: Callable[[np.ndarray], np.ndarray], points: np.ndarray = POINTS) -> Callable[[Any], float]:
    expected = field(points)
    return lambda u: float(np.linalg.norm(u(points) - expected) / np.linalg.norm(expected))


def fresh(mesh: tv.Mesh) -> Callable[[], tv.Mesh]:
    """Makes copies of a mesh from its bare arrays, so that topology, geometry and ordering are timed too."""
    content = pickle.dumps(mesh)
    return lambda: pickle.loads(content)


@cache
def two_media(kind: str, cells: int) -> tv.Mesh:
    side = round(cells**0.5)
    mesh = tv.mesh.rectangle(side, side) if kind == "cartesian" else tv.mesh.voronoi(cells)
    return mesh.with_regions(water=lambda x: x[:, 1] < 0, air=lambda x: x[:, 1] > 0)


def case_1(mesh: tv.Mesh, k1: float, angle: float = ANGLE) -> tv.Problem:
    return tv.Problem(mesh, {"water": k1, "air": k1 / 2}, tv.Impedance(tv.exact.interface(k1, k1 / 2, angle)))


def interface_task(
    kind: str, cells: int, k1: float, degree: Any, options: dict[str, Any], reference: bool = False
) -> Task:
    mesh, solve = fresh(two_media(kind, cells)), tv.reference.solve if reference else tv.solve
    return Task(lambda: solve(case_1(mesh(), k1), degree, **options), misfit(tv.exact.interface(k1, k1 / 2, ANGLE)))
