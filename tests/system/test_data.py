"""Users' own boundary data and incident fields."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import SQUARE, above, cartesian, disc_mesh, distance, halves
from tests.system.test_sources import RECEIVER, ROOM, K, room_series
from tvem_jax._system.boundary import terms as loads


def driven(profile):
    return dict.fromkeys(["left", "right", "top"], tv.Neumann()) | {"bottom": tv.Neumann(lambda x, n: profile(x[:, 0]))}


def piston(centre, half_width):
    return lambda x: 1.0 * (np.abs(x - centre) < half_width)


def expected(profile, centre, reach):
    t, weights = np.polynomial.legendre.leggauss(40)
    return reach * np.sum(weights * profile(x := centre + reach * t) * [room_series((own, 0)) for own in x])


@cache
def room():
    return tv.factorize(tv.Problem(ROOM, K, driven(np.cos)), 16)


@given(st.floats(0.3, 3.7), st.floats(-3.3, -0.6), st.booleans())
def test_the_loads_find_a_narrow_peak_or_a_piston_anywhere(centre, exponent, smooth):
    width = 10**exponent
    profile = (lambda x: np.exp(-((6 * (x - centre) / width) ** 2))) if smooth else piston(centre, width)
    u = room().solve(boundary=driven(profile))
    assert u(RECEIVER) == pytest.approx(expected(profile, centre, width), abs=1e-6 * width)
    assert u.estimate > 1e-4  # beside it, no polynomial follows the field


@pytest.mark.filterwarnings("ignore:The estimated error.*no digit")
def test_the_estimate_sees_what_the_loads_miss(monkeypatch):
    monkeypatch.setattr(loads, "_SCANNED", 1)
    peak = piston(1.3, 1e-4)
    for background in (0, 1):
        u = tv.solve(tv.Problem(ROOM, K, driven(lambda x, b=background: b + 1e4 * peak(x))), 16)
        plain = room().solve(boundary=driven(lambda x, b=background: b + 0 * x))
        assert u(RECEIVER) == pytest.approx(plain(RECEIVER), abs=1e-12)
        assert u.estimate > 0.01


@pytest.mark.study
@pytest.mark.parametrize("half_width", [0.2, 1e-4])
def test_a_piston_meets_the_tolerance(half_width):
    u = tv.solve(tv.Problem(ROOM, K, driven(profile := piston(1.3, half_width))), tol=1e-5)
    assert u(RECEIVER) == pytest.approx(expected(profile, 1.3, half_width), rel=1e-6)


def test_data_that_is_too_fine_for_the_edges_shows_in_the_estimate():
    ripple = tv.Dirichlet(lambda x, n: 1 + np.sin(2000 * x[:, 0]))
    assert tv.solve(tv.Problem(ROOM, K, ripple), 16).estimate > 0.01


def test_data_that_no_sample_meets_warns():
    with pytest.warns(tv.AccuracyWarning, match="boundary data is zero at all"):
        tv.solve(tv.Problem(ROOM, K, driven(piston(1.3, 1e-9))), tol=1e-3)


WAVE = tv.exact.plane_wave(3, 0.3)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (tv.exact.plane_wave(3.3, 0), r"the medium has k = 3, and the field about 3\.3"),
        (tv.exact.plane_wave(3 + 0.1j, 0), "does not solve the background's equation"),
        (tv.Field(WAVE.value, lambda x: -WAVE.gradient(x)), "its gradient is not that of its value"),
        (tv.Field(lambda x: WAVE.value(x) + 1, WAVE.gradient), "does not solve the background's equation"),
    ],
)
def test_an_incident_field_of_another_medium_is_refused(field, message):
    problem = tv.Problem(disc_mesh(), {"background": 3, "disc": 4}, tv.Radiating(), incident=field)
    with pytest.raises(tv.InputError, match=message):
        tv.solve(problem, 8)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (tv.exact.plane_wave(3.00001, 0), r"the field about 3\.00001"),
        (tv.exact.point_source(3, (0.1, 0)), "has sources inside"),
    ],
)
def test_a_doubtful_incident_field_warns(field, message):
    with pytest.warns(tv.AccuracyWarning, match=message):
        tv.solve(tv.Problem(disc_mesh(), {"background": 3, "disc": 4}, tv.Radiating(), incident=field), 8)


def test_a_layered_field_needs_the_layers_densities():
    problem = tv.Problem(
        halves(cartesian()),
        {"water": 6, "air": 4},
        tv.Absorbing(),
        {"water": 1, "air": 2},
        tv.exact.interface(6, 4, 1.1),
    )
    with pytest.raises(tv.InputError, match="jumps across the interface"):
        tv.solve(problem, 8)


@pytest.mark.parametrize(
    ("shape", "layer"), [(above(0), True), (SQUARE * (9, 0.5), True), (SQUARE / 2 + (1, 0), False)]
)
def test_a_layer_is_background_and_an_obstacle_that_the_boundary_clips_is_not(shape, layer):
    problem = tv.Problem(cartesian(), tv.Piecewise(3, (shape, 4)), tv.Absorbing(), incident=WAVE)
    with pytest.raises(tv.InputError, match="the medium has k = 4") if layer else nullcontext():
        assert tv.solve(problem, 8).estimate < 1e-3


@pytest.mark.parametrize("k", [1e-5, 3, 3j])
def test_true_incident_fields_pass_in_silence(k):
    """Also one that is computed in single precision, and one whose source is just outside."""
    wave, points = tv.exact.plane_wave(k, 0.3), [(0.1, 0.2), (-1, 0.3)]
    rounded = tv.Field(lambda x: wave.value(x).astype(np.complex64), lambda x: wave.gradient(x).astype(np.complex64))
    for field in (wave, rounded, tv.exact.point_source(k, (1.7, 0))):
        u = tv.solve(tv.Problem(disc_mesh(), k, tv.Radiating(), incident=field), 16)
        assert distance(u(points), field(points)) < 1e-4
