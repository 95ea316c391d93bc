"""Eigenfrequencies and Bloch modes, against closed forms and published values."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jv, jvp

import tvem_jax as tv
from tests.helpers import L_SHAPE
from tests.modes.closed_forms import (
    SQUARE,
    between,
    by_plane_waves,
    errors,
    of_empty_lattice,
    of_orders,
    of_rectangle,
    of_soft_disc,
)

DISC = tv.mesh.from_shapes(tv.Circle((0, 0), 1))
# Every eigenvalue of one of these cells is one of the square's too.
QUARTERS = tv.mesh.rectangle(2, 2, (0, 0, 1, 1))


@pytest.mark.study
@pytest.mark.parametrize(
    ("mesh", "exact"), [(SQUARE, of_rectangle()), (QUARTERS, of_rectangle()), (DISC, of_soft_disc())]
)
def test_first_hundred_with_their_multiplicities(mesh, exact):
    band = 0, exact[exact > exact[99] + 1e-6][0] - 0.01
    found = tv.modes(tv.Problem(mesh, 1, tv.Dirichlet()), band, tol=1e-10)
    assert len(found) >= 100
    assert errors(found, between(exact, band)).max() < 1e-10
    assert found.estimates.max() < 1e-10


def test_modes_on_the_cells_own_eigenvalues():
    found = tv.modes(tv.Problem(QUARTERS, 1, tv.Dirichlet()), (8, 15), tol=1e-10)
    assert errors(found, between(of_rectangle(), (8, 15))).max() < 1e-10
    assert found.values.dtype == float
    assert np.isinf(found.quality).all()


def test_l_shape():
    mesh = tv.mesh.from_shapes(L_SHAPE)
    soft = tv.modes(tv.Problem(mesh, 1, tv.Dirichlet()), (0, 3.5), tol=1e-12)
    assert soft.values**2 == pytest.approx([9.63972384402194], rel=1e-11, abs=0)
    hard = tv.modes(tv.Problem(mesh, 1, tv.Neumann()), (0, 3.45), tol=1e-12)
    assert hard.values[2:] ** 2 == pytest.approx([3.53403136678, np.pi**2, np.pi**2, 11.3894793979], 1e-11)
    # Dauge's 1.47562182408 is off in its last two digits. This value is NGSolve's, at order 18 on 16 graded layers.
    assert hard.values[:2] ** 2 == pytest.approx([0, 1.47562182397], 1e-11)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.study) for seed in range(1, 10))])
def test_random_rooms_miss_none_and_know_their_errors(seed):
    rng = np.random.default_rng(seed)
    (width, height), low, hard, tol = (
        rng.uniform(0.5, 2, 2),
        rng.uniform(0, 20),
        rng.random() < 0.5,
        10 ** rng.uniform(-11, -4),
    )
    k, band = 1 + 0.03j * (seed % 3 == 2), (low, low + rng.uniform(2, 8))
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, width, height))
    found = tv.modes(tv.Problem(mesh, k, tv.Neumann() if hard else tv.Dirichlet()), band, tol=tol)
    true = errors(found, between(of_rectangle(width, height, 1 - hard) / k, band))
    assert (true < np.minimum(tol, 3 * found.estimates)).all()


def test_two_media_and_a_yielding_wall():
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, 1, 0.2), {"heavy": tv.Rectangle(0, 0, 0.4, 0.2)})
    walls = {"left": tv.Dirichlet(), "right": tv.Impedance(coefficient=3), "top": tv.Neumann(), "bottom": tv.Neumann()}
    problem = tv.Problem(mesh, {"heavy": 2, "background": 1}, walls, {"heavy": 5, "background": 1})

    def at_wall(s):
        value, slope = np.sin(0.8 * s), 2 * s * np.cos(0.8 * s) / 5
        cos, sin = np.cos(0.6 * s), np.sin(0.6 * s)
        return slope * cos - value * s * sin + 3 * (value * cos + slope * sin / s)

    grid = np.linspace(0.1, 7, 200)
    exact = [brentq(at_wall, *grid[i : i + 2], xtol=1e-15) for i in np.flatnonzero(np.diff(np.sign(at_wall(grid))))]
    assert errors(tv.modes(problem, (0, 7), tol=1e-9), exact).max() < 1e-9


@pytest.mark.parametrize("low", [1e-7, 0.1])
def test_a_band_that_begins_just_above_the_constant(low):
    found = tv.modes(tv.Problem(QUARTERS, 1, tv.Neumann()), (low, 5), tol=1e-9)
    assert errors(found, np.pi * np.sqrt([1, 1, 2])).max() < 1e-9


def test_each_hard_room_has_its_constant():
    vertices = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2.5, 0), (2.5, 0.5), (2, 0.5)]
    found = tv.modes(tv.Problem(tv.Mesh(vertices, [[0, 1, 2, 3], [4, 5, 6, 7]]), 1, tv.Neumann()), (0, 3.5))
    assert found.values == pytest.approx([0, 0, np.pi, np.pi], 1e-6)
    levels = np.array([mode([(0.2, 0.3), (0.9, 0.6), (2.1, 0.1), (2.3, 0.4)]) for mode in found[:2]])
    assert levels[:, ::2] == pytest.approx(levels[:, 1::2], abs=1e-7)
    assert levels[:, ::2] * [0.8, 0.2] @ levels[:, ::2].T == pytest.approx(np.eye(2), abs=1e-6)


def test_a_lossy_medium_is_followed_down_by_default():
    found = tv.modes(tv.Problem(QUARTERS, 1 + 0.2j, tv.Dirichlet()), (4, 9), tol=1e-8)
    assert errors(found, between(of_rectangle() / (1 + 0.2j), (4, 9))).max() < 1e-8
    assert found.quality == pytest.approx(2.5)


@pytest.mark.study
@pytest.mark.parametrize(("wall", "sign"), [(tv.Absorbing(), 1), (tv.Impedance(), -1)])
def test_a_wall_that_absorbs_or_feeds(wall, sign):
    exact = of_orders(lambda m, s: jvp(m, s) - 1j * jv(m, s), (0.5, 8), 1.5, 12)
    found = tv.modes(tv.Problem(DISC, 1, wall), (0.5, 8), depth=1.5, tol=1e-8)
    assert errors(found, exact if sign > 0 else exact.conj()).max() < 1e-8
    assert (np.sign(found.quality) == sign).all()


@pytest.mark.parametrize(
    "bloch", [(0.3, 1), *(pytest.param(own, marks=pytest.mark.study) for own in [(0, 0), (np.pi, np.pi)])]
)
def test_empty_lattice(bloch):
    """Up to eight modes share a value."""
    band = 0, 15 if bloch[0] == bloch[1] else 8
    found = tv.modes(tv.Problem(SQUARE, 1, tv.Periodic(bloch)), band, tol=1e-9)
    assert errors(found, between(of_empty_lattice(bloch), band)).max() < 1e-9


def test_a_plane_wave_sets_the_bloch_vector_and_drives_nothing():
    found = tv.modes(tv.Problem(QUARTERS, 1, tv.Periodic(), incident=tv.PlaneWave(0.4)), (0, 2))
    assert found.values == pytest.approx([1], 1e-6)
    assert found[0]((1.7, 2.2)) / found[0]((0, 0)) == pytest.approx(
        np.exp(1j * (1.7 * np.cos(0.4) + 2.2 * np.sin(0.4))), 1e-5
    )


@pytest.mark.study
def test_the_gap_of_a_lattice_of_rods():
    corners = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 3) / np.sqrt(3)
    mesh = tv.mesh.from_shapes(np.column_stack([corners.real, corners.imag]), {"rod": tv.Circle((0, 0), 0.2)})
    m, k = np.array([0, 2 * np.pi / np.sqrt(3)]), np.array([2 * np.pi / 3, 2 * np.pi / np.sqrt(3)])
    bands = []
    for bloch in (0 * m, m / 2, m, (m + k) / 2, k, k / 2):
        problem = tv.Problem.optical(mesh, 1, {"background": 1, "rod": 12}, tv.Periodic(bloch), polarization="Ez")
        bands.append(tv.modes(problem, (0, 0.6)).values[:2])
    assert (np.max(bands, axis=0)[0], np.min(bands, axis=0)[1]) == pytest.approx((0.275, 0.446), abs=1e-3)
    # MPB's tutorial has a coarse grid. Plane waves give the two edges more closely.
    assert (bands[4][0], bands[2][1]) == pytest.approx((by_plane_waves(k)[0], by_plane_waves(m)[1]), abs=2e-5)


def test_a_fixed_degree_converges_and_says_how_far_it_is():
    problem, exact = tv.Problem(QUARTERS, 1, tv.Dirichlet()), between(of_rectangle(), (4, 10))
    rough, fine = (tv.modes(problem, (4, 10), degree=degree) for degree in (7, 11))
    assert 1e-9 < errors(rough, exact).max() < rough.estimates.max() < 100 * errors(rough, exact).max()
    assert errors(fine, exact).max() < 1e-3 * errors(rough, exact).max()
