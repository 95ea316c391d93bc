"""A corner just inside one periodic side is also just outside the other."""

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import distance

PERIOD = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}


def prisms(left):
    mesh = tv.mesh.from_shapes(tv.Rectangle(left, -0.5, left + 1, 0.9), {"prism": [(0, 0.2), (0.5, 0), (0.6, 0.4)]})
    media = {"background": 1, "prism": 12}
    return tv.Problem.optical(mesh, 1.1, media, PERIOD, polarization="Hz", incident=tv.PlaneWave(-1.2))


@pytest.mark.parametrize(
    ("gap", "tol", "most"), [(1e-3, 1e-5, 2500), pytest.param(1e-5, 1e-7, 5500, marks=pytest.mark.study)]
)
def test_a_corner_beside_a_periodic_side_meets_a_tight_tolerance(gap, tol, most):
    points = np.random.default_rng(0).uniform(-0.5, 0.9, (300, 2))
    beside, clear = tv.solve(prisms(-gap), tol=tol, max_dofs=most), tv.solve(prisms(-0.2), tol=tol / 10)
    assert distance(beside(points), clear(points)) < tol
