"""Derivatives beside and at cut-offs, Wood anomalies and critical angles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import distance
from tests.sides.structures import DUCT, GRATING, OPEN, SOFT

CRITICAL, DOWN = np.arcsin(4 / 6), tv.PlaneWave(-np.pi / 2)
SQUARE = tv.mesh.rectangle(1, 1, (0, 0, 1, 1))
HALVES = tv.mesh.rectangle(1, 2, (-0.2, -0.3, 0.2, 0.3)).with_regions(
    glass=lambda x: x[:, 1] > 0, air=lambda x: x[:, 1] < 0
)
PROBE = (0.1, -0.2)


def face(sides, angle):
    return tv.Problem(HALVES, {"glass": 6, "air": 4}, sides, incident=tv.PlaneWave(angle - np.pi / 2))


def refracted(angle, k=4.0):
    along, above = 6 * jnp.sin(angle), 6 * jnp.cos(angle)
    below = jnp.sqrt(k**2 - along**2 + 0j)
    return 2 * above / (above + below) * jnp.exp(1j * (along * PROBE[0] - below * PROBE[1]))


def slope(function, name, value):
    return np.array(jax.jacfwd(function)({name: value})[name])


@pytest.mark.parametrize(("sides", "offset"), [(GRATING, -1e-6), (GRATING, 1e-8), (OPEN, -1e-7)])
def test_fresnels_derivatives_beside_the_critical_angle(sides, offset):
    angle = CRITICAL + offset
    in_angle, in_k = jax.jacfwd(refracted, (0, 1))(angle, 4.0)
    built = tv.differentiable(lambda angle: face(sides, angle), [PROBE], degree=14)
    assert distance(slope(built, "angle", angle), [in_angle]) < 1e-7
    fixed = tv.differentiable(face(sides, angle), [PROBE], degree=14)
    assert distance(slope(lambda air: fixed({"k": air}), "air", 4.0), [in_k]) < 1e-7


def test_a_far_field_beside_the_critical_direction():
    angle = np.pi / 2 - CRITICAL + 1e-7

    def exact(k):
        above, below = 6 * np.sin(angle), jnp.sqrt(k**2 - (6 * np.cos(angle)) ** 2)
        return (above - below) / (above + below) * jnp.exp(0.1j * above + 0.25j * np.pi) / np.sqrt(48 * np.pi)

    problem = tv.Problem(HALVES, {"glass": 6, "air": 4}, OPEN, incident=tv.PointSource((0, 0.1)))
    far = tv.differentiable(problem, far_field=[angle], degree=14)
    assert distance(slope(lambda air: far({"k": air}), "air", 4.0), [jax.jacfwd(exact)(4.0)]) < 1e-4


def test_a_mode_just_above_its_cut_off():
    def build(k):
        return tv.Problem(SQUARE, k, DUCT | {"top": SOFT, "bottom": SOFT}, incident=tv.GuidedMode("left"))

    k = np.pi * (1 + 1e-6)
    beta = np.sqrt((k - np.pi) * (k + np.pi))
    found = slope(tv.differentiable(build, orders=[("right", 0)], degree=14), "k", k)
    assert distance(found, [1j * k / beta * np.exp(1j * beta)]) < 1e-7


def test_only_a_parameter_that_moves_the_branch_point_has_no_derivative_there():
    field = tv.differentiable(face(GRATING, CRITICAL), [PROBE], degree=14)
    with pytest.warns(tv.AccuracyWarning, match=r"k\['air'\] does not exist.*critical angle"):
        slope(lambda air: field({"k": air}), "air", 4.0)
    assert np.abs(slope(lambda air: field({"density": air}), "air", 1.0)) < 1e-6  # all is reflected at any density


def test_the_anomaly_of_an_empty_cell_is_no_branch_point():
    field = tv.differentiable(lambda k: tv.Problem(SQUARE, k, GRATING, incident=DOWN), [(0.3, 0.5)], degree=18)
    assert distance(slope(field, "k", 2 * np.pi), [0.5j]) < 1e-6


def test_a_change_that_turns_an_empty_cell_into_a_grating_excites_the_grazing_orders():
    mesh, k = tv.mesh.rectangle(2, 3, (0, -0.3, 1, 0.3)), 1.999 * np.pi
    mesh = mesh.with_regions(ridge=lambda x: (x[:, 0] < 0.5) & (abs(x[:, 1]) < 0.1))
    field = tv.differentiable(tv.Problem(mesh, k, GRATING, incident=DOWN), [(0.2, 0.25)], degree=10)
    ahead, behind = (np.array(field({"k": {"ridge": k + step}})) for step in (1e-4, -1e-4))
    assert distance(slope(lambda ridge: field({"k": ridge}), "ridge", k), (ahead - behind) / 2e-4) < 1e-4
