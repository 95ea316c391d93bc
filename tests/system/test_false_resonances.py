"""Cells with re-entrant corners must not ring at their own Dirichlet eigenvalues."""

import numpy as np
import pytest
from scipy.ndimage import median_filter

import tvem_jax as tv
from tests.helpers import distance

POINTS = np.random.default_rng(0).uniform(-1, 1, (400, 2))
LOBED = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"disc": tv.Circle((0, 0), 0.5)})


def weak_disc(k, index):
    problem = tv.Problem(LOBED, {"background": k, "disc": k * index}, tv.Radiating(), incident=tv.PlaneWave(0))
    return problem, tv.exact.penetrable_disc(k, k * index, 0.5)


def framed_ell(k):
    """An L-shaped cell in a frame of five others, between hard walls."""
    frame = [(-1, -1), (0.1, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0)]
    ell = [(-0.7, -0.7), (0.7, -0.7), (0.7, 0), (0, 0), (0, 0.7), (-0.7, 0.7)]
    cells = [range(8, 14), [0, 1, 2, 9, 8], [2, 3, 10, 9], [3, 4, 5, 12, 11, 10], [5, 6, 13, 12], [6, 7, 0, 8, 13]]
    exact = tv.exact.point_source(k, (2.5, 1.3))
    return tv.Problem(tv.Mesh(frame + ell, cells), k, tv.Neumann(exact)), exact


@pytest.mark.parametrize("solve", [tv.solve, tv.reference.solve])
@pytest.mark.parametrize("index", [1.1367, 1.1365882301566814])
def test_a_weak_disc_has_no_resonance(solve, index):
    problem, exact = weak_disc(4, index)
    u = solve(problem, 14)
    error = u.error(exact).l2
    assert error < 3e-9
    assert 0.3 < u.estimate / error < 30
    assert u.far_field(0) == pytest.approx(exact.far_field(0), rel=1e-12)


@pytest.mark.parametrize(
    ("case", "degree", "band"),
    [(lambda k: weak_disc(k, 1.1366), 10, (3.8, 5.1)), (framed_ell, 16, (4.2, 4.35))],
    ids=["lobed compound", "L-shaped cell"],
)
def test_the_error_has_no_peaks_over_a_band(case, degree, band):
    errors = []
    for k in np.linspace(*band, 50):
        problem, exact = case(k)
        errors.append(distance(tv.solve(problem, degree)(POINTS), exact(POINTS)))
    assert np.max(errors / median_filter(errors, 25, mode="nearest")) < 4


def test_the_kernels_damp_the_same_cells_as_the_reference():
    for k in (4.28, 7.77, 9.39):
        problem, exact = framed_ell(k)
        fast, slow = (solve(problem, 12)(POINTS) for solve in (tv.solve, tv.reference.solve))
        assert distance(fast, slow) < 0.01 * distance(fast, exact(POINTS))
