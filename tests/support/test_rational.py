"""The rational fit, against functions whose poles are known and against SciPy's AAA."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import AAA

from tvem_jax._support.rational import fit

FINE = np.linspace(-1, 1, 777)


def partial_fractions(z, poles, residues):
    return 1 / (z[:, None] - poles) @ residues + 0.3


@given(seed=st.integers(0, 10**6), count=st.integers(1, 8), columns=st.sampled_from([1, 2, 5, 300]), arc=st.booleans())
def test_poles_and_residues_are_recovered(seed, count, columns, arc):
    random = np.random.default_rng(seed)
    poles = np.linspace(-0.9, 0.9, count) - 1j * 10 ** random.uniform(-4, -1, count)
    residues = np.exp(2j * np.pi * random.random((count, columns))) * random.uniform(0.1, 1, (count, columns))
    points = np.linspace(-1, 1, 40) + (0.1j * np.linspace(-1, 1, 40) ** 2 if arc else 0)
    model = fit(points, partial_fractions(points, poles, residues), 1e-9)
    assert model.error <= 1e-9
    assert len(model.support) == count + 1
    assert np.allclose(model.poles, poles, 0, 1e-9)
    assert np.allclose(model.residues, residues, 0, 1e-8)
    assert np.allclose(model(FINE), partial_fractions(FINE, poles, residues), 1e-6, 1e-8)


def test_one_function_gives_what_scipy_gives():
    points = np.linspace(-1, 1, 200)
    values = np.tan(4 * points + 0.1j)
    ours, theirs = fit(points, values[:, None], 1e-11), AAA(points, values, rtol=1e-12)
    assert abs(len(ours.support) - len(theirs.support_points)) <= 1
    assert np.allclose(ours(FINE)[:, 0], theirs(FINE), 0, 1e-9)
    assert np.allclose(ours.poles[abs(ours.poles) < 1], np.sort_complex(theirs.poles()[abs(theirs.poles()) < 1]))


def test_the_error_is_the_weighted_misfit():
    points, weights = np.linspace(-1, 1, 60), np.geomspace(1, 1e-6, 60)
    values = np.exp(np.outer(points, [9j, -5j]))
    model = fit(points, values, 1e-8, weights)
    misfits = np.abs(model(points) - values).max(axis=1)
    assert model.error == pytest.approx((weights * misfits).max())
    assert model.error <= 1e-8 < misfits.max()


def test_noise_is_not_reported_as_fitted():
    noise = np.random.default_rng(0).normal(size=(21, 1))
    assert fit(np.linspace(-1, 1, 21), noise, 1e-6).error > 1e-3


def test_a_warm_start_keeps_its_support_points():
    points = np.linspace(-1, 1, 50)
    model = fit(points, np.exp(6j * points)[:, None], 1e-10, start=[7, 30, 2])
    assert model.support[:3].tolist() == [7, 30, 2]
    assert np.allclose(model(FINE)[:, 0], np.exp(6j * FINE), 0, 1e-8)


@pytest.mark.parametrize("constant", [0, 2j])
def test_a_constant_has_no_poles(constant):
    model = fit(np.linspace(0, 1, 9), np.full((9, 3), constant), 1e-12)
    assert np.allclose(model(FINE), constant)
    assert model.residues.shape == (0, 3)
