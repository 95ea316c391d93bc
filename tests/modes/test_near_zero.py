"""The lowest mode beside a reciprocal lattice point, and between walls that barely yield."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import newton

import tvem_jax as tv

CORNERS = np.pi / 6 + np.pi / 3 * np.arange(6)
HEXAGON = tv.mesh.from_shapes(np.column_stack([np.cos(CORNERS), np.sin(CORNERS)]) / np.sqrt(3))
SQUARE = tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 1))


def crystal(shape, permittivity, polarization, bloch):
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 1), {"rod": shape})
    media = {"background": 1, "rod": permittivity}
    return tv.Problem.optical(mesh, 2 * np.pi, media, tv.Periodic(bloch), polarization=polarization)


def assert_lowest(found, exact, tol=1e-6):
    assert abs(found.values[0] / exact - 1) <= found.estimates[0] <= tol


def test_a_nudge_off_gamma_keeps_every_band():
    found = tv.modes(tv.Problem(HEXAGON, 1, tv.Periodic((1e-7, 0))), (0, 13), tol=1e-8)
    assert len(found) == 13
    assert_lowest(found, 1e-7, 1e-8)


@settings(max_examples=4)
@given(st.floats(-12, -1), st.floats(0, 2 * np.pi), st.sampled_from([1, 1 + 0.02j]))
def test_empty_space_has_its_light_line_at_any_distance_from_gamma(exponent, angle, k):
    bloch = 10**exponent * np.array([np.cos(angle), np.sin(angle)])
    found = tv.modes(tv.Problem(HEXAGON, k, tv.Periodic(bloch)), (0, 1))
    assert len(found) == 1
    assert_lowest(found, 10**exponent / k)


def test_the_lowest_field_is_the_bloch_wave():
    u = tv.modes(tv.Problem(SQUARE, 1, tv.Periodic((1e-5, 0))), (0, 1))[0]
    assert abs(u((0.1, 0.4))) == pytest.approx(1)
    assert np.angle(u((0.9, 0.2)) / u((0.1, 0.4))) == pytest.approx(0.8e-5, 1e-4)


def test_the_same_holds_beside_another_lattice_point():
    assert_lowest(tv.modes(tv.Problem(SQUARE, 1, tv.Periodic((2 * np.pi + 1e-7, -4 * np.pi))), (0, 1)), 1e-7)


def test_a_nudge_that_the_bloch_vector_barely_holds_is_kept_with_a_warning():
    with pytest.warns(tv.AccuracyWarning, match="rounding error allows no less"):
        found = tv.modes(tv.Problem(SQUARE, 1, tv.Periodic((2 * np.pi + 1e-12, 0))), (0, 1))
    assert_lowest(found, 1e-12, 0.01)


def test_turns_that_add_up_to_a_whole_one_are_not_taken_for_gamma():
    found = tv.modes(tv.Problem(HEXAGON, 1, tv.Periodic((4 * np.pi / 3 + 1e-7, 0))), (0, 5))
    assert found.values == pytest.approx([4 * np.pi / 3] * 3)


@pytest.mark.parametrize(
    ("nudge", "band", "values"),
    [(0, (0, 1e-6), [0]), (1e-7, (0, 1e-6), [1e-7]), (1e-7, (1e-8, 1e-6), [1e-7]), (1e-7, (2e-7, 1), [])],
)
def test_a_band_may_begin_or_end_close_to_zero(nudge, band, values):
    found = tv.modes(tv.Problem(SQUARE, 1, tv.Periodic((nudge, 0))), band)
    assert found.values.tolist() == pytest.approx(values, rel=1e-6, abs=0)


def test_lossy_rods_in_ez_have_their_mean_permittivity():
    permittivity = 8.9 + 1j
    found = tv.modes(crystal(tv.Circle((0.5, 0.5), 0.2), permittivity, "Ez", (1e-9, 0)), (0, 1))
    assert_lowest(found, 1e-9 / np.sqrt(1 + (permittivity - 1) * np.pi * 0.2**2))


def test_square_rods_in_hz_have_the_permittivity_of_mortola_and_steffe():
    """Their closed form is for squares that fill a quarter of the cell."""
    permittivity = 4
    found = tv.modes(crystal(tv.Rectangle(0.25, 0.25, 0.75, 0.75), permittivity, "Hz", (0, 1e-7)), (0, 1))
    assert_lowest(found, 1e-7 / ((1 + 3 * permittivity) / (3 + permittivity)) ** 0.25)


@pytest.mark.parametrize("coefficient", [1e-16, -1e-12j, 1e-5 - 1e-5j])
def test_a_room_with_a_wall_that_barely_yields_hums(coefficient):
    hard = tv.Neumann()
    walls = {"left": hard, "top": hard, "bottom": hard, "right": tv.Impedance(coefficient=coefficient)}
    found = tv.modes(tv.Problem(tv.mesh.from_shapes(tv.Rectangle(0, 0, 4, 3)), 1, walls), (0, 0.9))
    assert len(found) == 2
    guess = np.sqrt(coefficient / 4 + 0j)
    assert_lowest(found, guess * newton(lambda x: x * guess * np.tan(4 * x * guess) / coefficient - 1, 1 + 0j))
