"""A derivative is right whatever the parameter's size and however sharply things change with it; or it warns."""

import math

import jax
import numpy as np
import pytest
from scipy.special import hankel1

import tvem_jax as tv
from tests.derivatives.designs import difference, obstacle
from tests.helpers import distance
from tests.sides.structures import DUCT, OPEN, SOFT

SQUARE = tv.mesh.rectangle(1, 1, (0, 0, 1, 1))


def slope(build, x, *probes, **options):
    return np.array(jax.jacfwd(tv.differentiable(build, *probes, **options))({"x": float(x)})["x"])


def slope_of_k(k, x):
    """As a duct of length 1 tells it, which delays its mode by exp(ik)."""

    def build(x):
        return tv.Problem(SQUARE, k(x), DUCT, incident=tv.GuidedMode("left"))

    return slope(build, x, orders=[("right", 0)], degree=10)[0] / (1j * np.exp(1j * k(x)))


@pytest.mark.parametrize(
    ("k", "x", "expected"),
    [
        pytest.param(lambda x: 2 + x, 1e-12, 1, id="nearly 0"),
        pytest.param(lambda x: 2 + 1j * x, 1e-30, 1j, id="nearly no loss"),
        pytest.param(lambda x: (2e14 + x) / 1e14, 0, 1e-14, id="huge units"),
        pytest.param(lambda x: 2 + math.tanh(1e20 * x), 0, 1e20, id="tiny units"),
        pytest.param(lambda x: 3 - math.cos(x) + x**3, 0, 0, id="stationary"),
        pytest.param(lambda x: 2 + 1e-5 * math.tanh(1e6 * x), 0, 10, id="steep and odd"),
        pytest.param(lambda x: 2 + 1e-6 * math.sin(x), 1, 1e-6 * math.cos(1), id="weak"),
        pytest.param(lambda x: 2 + 1 / (1 + math.exp(x)), 15, -0.25 / math.cosh(7.5) ** 2, id="a sigmoid's tail"),
        pytest.param(lambda x: 2 + math.sqrt(x), 1e-10, 5e4, id="beside a root"),
        pytest.param(lambda x: 2 + abs(x - 1), 1 + 1e-8, 1, id="beside a kink"),
        pytest.param(lambda x: 2 + max(x, 0), -0.1, 0, id="clipped"),
    ],
)
def test_any_smooth_build(k, x, expected):
    assert slope_of_k(k, x) == pytest.approx(expected, rel=2e-5, abs=0 if expected else 1e-9)


@pytest.mark.parametrize(
    "k",
    [lambda x: 2 + abs(x - 1), lambda x: 1 + math.ceil(x), lambda x: float(np.float32(1.1 * x))],
    ids=["kink", "jump", "single precision"],
)
def test_a_rough_build_gets_a_warning(k):
    with pytest.warns(tv.AccuracyWarning, match="derivative in x does not exist.*kink or a jump"):
        slope_of_k(k, 1)


@pytest.mark.parametrize(
    ("growth", "x", "rate"),
    [(lambda x: x, 1e-13, 1), (lambda x: 1e-5 * np.tanh(1e6 * x), 0, 10)],
    ids=["nearly 0", "steep"],
)
def test_the_velocity_of_an_outline(growth, x, rate):
    found = slope(lambda x: obstacle(tv.Circle((0, 0), 0.7 + growth(x)), SOFT), x, far_field=[2])
    assert distance(found, rate * difference(lambda t: tv.exact.soft_disc(3, 0.7 + t, 0.3).far_field([2]), 1e-3)) < 1e-5


def test_a_source_moves_toward_a_probe_beside_it():
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1))
    found = slope(lambda x: tv.Problem(mesh, 2, OPEN, incident=tv.PointSource((x, 0))), 0, [(1e-5, 0)], degree=10)
    assert distance(found, [0.5j * hankel1(1, 2e-5)]) < 1e-6


def test_the_flank_of_a_resonance_with_a_quality_factor_of_two_million():
    mesh, k = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"disc": tv.Circle((0, 0), 1)}), 12.0635665

    def build(x):
        return tv.Problem(mesh, {"background": x, "disc": 2 * x}, OPEN, incident=tv.PlaneWave(0))

    expected = difference(lambda t: tv.exact.penetrable_disc(k + t, 2 * (k + t)).far_field([0]), 6e-8)
    assert distance(slope(build, k, far_field=[0], tol=1e-8), expected) < 1e-5


def test_a_difference_of_whole_solves_beside_a_cut_off():
    def build(x):
        mesh, sides = tv.mesh.rectangle(1, 1, (0, 0, 1, x)), DUCT | {"top": SOFT, "bottom": SOFT}
        return tv.Problem(mesh, np.pi, sides, incident=tv.GuidedMode("left"))

    width = 1 + 1e-4
    beta = np.pi * np.sqrt(1 - width**-2)
    with pytest.warns(tv.TvemWarning, match="difference of two more solves"):
        found = slope(build, width, orders=[("right", 0)])
    assert distance(found, [1j * np.pi**2 / width**3 / beta * np.exp(1j * beta)]) < 5e-5


@pytest.mark.study
def test_the_density_at_the_corners_of_a_lossy_metal():
    mesh, metal = tv.mesh.from_shapes(tv.Circle((0, 0), 1.5), {"bar": tv.Rectangle(-0.4, -0.3, 0.4, 0.3)}), -12 + 1j

    def build(x):
        k, density = {"background": 3, "bar": 3 * np.sqrt(metal)}, {"background": 1, "bar": metal * x}
        return tv.Problem(mesh, k, OPEN, density, tv.PlaneWave(0.3))

    expected = difference(lambda t: tv.solve(build(1 + t), tol=1e-7).far_field([1]), 3e-3)
    assert distance(slope(build, 1, far_field=[1], tol=1e-7), expected) < 2e-6
