"""The closed forms are checked by themselves: against the equation, their conditions and other formulas."""

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import distance, random_points

POINTS = random_points(20, 0.2)
ANGLES = np.linspace(0, 6, 9)
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
PENETRABLE = tv.exact.penetrable_disc(5, 7 + 1j, 1, 0.3, density_ratio=2.5)


@pytest.mark.parametrize(
    ("field", "k", "centre"),
    [
        (tv.exact.plane_wave(5 + 1j, 0.7), 5 + 1j, (0, 0)),
        (tv.exact.point_source(5, (1, 1)), 5, (0, 0)),
        (tv.exact.corner(5), 5, (-0.5, -0.1)),
        (tv.exact.interface(14, 7, 0.8), 14, (0, -0.5)),
        (tv.exact.interface(14, 7, 0.8), 7, (0, 0.3)),
        (tv.exact.soft_disc(5, 0.5, 1, (0.1, 0.2)), 5, (1.2, 0)),
        (tv.exact.hard_disc(5), 5, (0, -1.5)),
        (PENETRABLE, 5, (-1.5, 0)),
        (PENETRABLE, 7 + 1j, (0, 0)),
    ],
)
def test_gradient_and_equation(field, k, centre):
    x, steps = POINTS + centre, 1e-5 * np.eye(2)
    slopes = np.column_stack([(field(x + step) - field(x - step)) / 2e-5 for step in steps])
    laplacian = sum((field.gradient(x + step) - field.gradient(x - step)) @ step / 2e-10 for step in steps)
    assert distance(field.gradient(x), slopes) < 1e-8
    assert distance(laplacian, -(k**2) * field(x)) < 1e-7


def test_discs_meet_their_conditions():
    assert np.abs(tv.exact.soft_disc(5)(RING)).max() < 1e-14
    assert np.abs(np.sum(tv.exact.hard_disc(5).gradient(RING) * RING, axis=1)).max() < 1e-13
    inner, outer = (1 - 1e-13) * RING, (1 + 1e-13) * RING
    assert distance(PENETRABLE(inner), PENETRABLE(outer)) < 1e-11
    fluxes = [np.sum(PENETRABLE.gradient(points) * RING, axis=1) for points in (inner, outer)]
    assert distance(fluxes[0] / 2.5, fluxes[1]) < 1e-11


def test_far_field_is_the_limit_of_the_scattered_field():
    disc = tv.exact.soft_disc(5, 0.5, 1, (0.1, 0.2))
    assert distance(disc.scattered(1e6 * RING) * 1e3 * np.exp(-5e6j), disc.far_field(ANGLES)) < 1e-5


@pytest.mark.parametrize("degrees", [75, 60, 50])
def test_interface_has_fresnels_coefficients(degrees):
    angle = np.radians(degrees)
    through = np.sqrt(49 - (14 * np.cos(angle)) ** 2 + 0j)
    reflection = (14 * np.sin(angle) - through) / (14 * np.sin(angle) + through)
    field = tv.exact.interface(14, 7, angle)
    assert (field.reflection, field.transmission) == pytest.approx((reflection, 1 + reflection), abs=1e-7)


def test_layers_match_their_transfer_matrix():
    k, density, heights = (np.array([10, 14, 4, 12 + 0.5j, 9]), np.array([1, 2, 0.5, 3, 1]), [-0.55, -0.1, 0.2, 0.65])
    field, ky = tv.exact.layers(k, heights, 1.0, density), np.sqrt(k**2 - (10 * np.cos(1)) ** 2)
    state = field.transmission * np.array([1, 1j * ky[-1] / density[-1]])  # u and ∂u/∂y / ρ, from the top down
    for layer in (3, 2, 1):
        phase, admittance = ky[layer] * (heights[layer - 1] - heights[layer]), ky[layer] / density[layer]
        state = (
            np.array([[np.cos(phase), np.sin(phase) / admittance], [-admittance * np.sin(phase), np.cos(phase)]])
            @ state
        )
        assert field([[0, heights[layer - 1]]])[0] == pytest.approx(state[0], abs=1e-13)
    incident = np.exp(1j * ky[0] * heights[0])
    assert state == pytest.approx([incident + field.reflection, 1j * ky[0] * (incident - field.reflection)], abs=1e-12)


def test_corner_solution_vanishes_on_its_wedge():
    assert np.abs(tv.exact.corner(5)([(0.5, 0), (0.5, -1e-17), (0, -0.5), (1e-17, -0.5)])).max() < 1e-15
