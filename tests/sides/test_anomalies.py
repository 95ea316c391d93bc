"""Flat layers at a Wood anomaly, and uniform ducts at a cut-off, have the limit from either side. Nothing warns."""

from dataclasses import replace

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import distance, random_points
from tests.sides.structures import DUCT, GRATING, HARD, SOFT

POINTS = random_points(20) * 0.25 + [0.5, -0.5]
DOWN = tv.PlaneWave(-np.pi / 2)
SQUARE = tv.mesh.rectangle(2, 2, (0, -1, 1, 0))


def film(permittivity=1, wavelength=1.0, polarization="Ez", incident=DOWN):
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.8, 1, 0.2), {"film": tv.Rectangle(0, -0.5, 1, 0)})
    media = {"background": 1, "film": permittivity}
    return tv.Problem.optical(mesh, wavelength, media, GRATING, polarization=polarization, incident=incident)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"degree": 18}], ids=["tol", "degree"])
@pytest.mark.parametrize(
    ("wavelength", "angle"), [(1, -90), (1 - 1e-14, -90), (1.5, -60)], ids=["normal", "beside", "oblique"]
)
def test_an_empty_period_holds_the_plane_wave(wavelength, angle, options):
    wave = tv.PlaneWave(np.radians(angle))
    assert tv.solve(film(1, wavelength, incident=wave), **options).error(wave).l2 < 1e-6


@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
def test_a_film_that_is_half_a_wave_thick_for_the_grazing_order(polarization):
    u = tv.solve(film(2, polarization=polarization, incident=tv.PlaneWave(np.pi / 2)))
    densities = [1, 2 if polarization == "Hz" else 1, 1]
    assert u.error(tv.exact.layers(2 * np.pi * np.sqrt([1, 2, 1]), [-0.5, 0], np.pi / 2, densities)).l2 < 1e-6


def test_a_hard_mirror_and_a_field_of_ones_own():
    wave = DOWN.field(2 * np.pi)
    assert tv.solve(tv.Problem(SQUARE, 2 * np.pi, GRATING, incident=wave), 14).error(wave).l2 < 1e-7
    u = tv.solve(tv.Problem(SQUARE, 2 * np.pi, GRATING | {"bottom": HARD}, incident=DOWN), 14)
    assert distance(u(POINTS), 2 * np.cos(2 * np.pi * POINTS[:, 1])) < 1e-7


def test_a_uniform_duct_at_a_cut_off():
    piston = tv.Problem(SQUARE, np.pi, DUCT | {"left": tv.Neumann(-1j * np.pi)})
    assert distance(tv.solve(piston, 12)(POINTS), np.exp(1j * np.pi * POINTS[:, 0])) < 1e-7
    soft = tv.Problem(SQUARE, 2 * np.pi, DUCT | {"top": SOFT, "bottom": SOFT}, incident=tv.GuidedMode("left"))
    mode = -np.sin(np.pi * POINTS[:, 1]) * np.exp(1j * np.sqrt(3) * np.pi * POINTS[:, 0])
    assert distance(tv.solve(soft)(POINTS), mode) < 1e-6


@pytest.mark.parametrize("options", [{"tol": 1e-7}, {"degree": 12}], ids=["tol", "degree"])
def test_a_grazing_mode_that_is_sent_in_is_not_absorbed(options):
    k = 1.001 * np.pi
    delays = np.diag(np.exp(1j * np.sqrt(k**2 - np.array([0, np.pi]) ** 2)))
    matrix = tv.scattering_matrix(tv.Problem(SQUARE, k, DUCT), **options).values
    assert distance(matrix, np.kron([[0, 1], [1, 0]], delays)) < 1e-7


def test_one_factorisation_serves_a_wave_and_a_source_that_excites_the_grazing_order():
    problem, source = tv.Problem(SQUARE, 1.999 * np.pi, GRATING, incident=DOWN), tv.PointSource((0.3, -0.1))
    across = 2 * np.pi * np.arange(-60, 61)
    beta, (x, y) = np.sqrt(problem.k**2 - across**2 + 0j), (POINTS - source.position).T
    series = np.exp(1j * (np.outer(x, across) + np.outer(abs(y), beta))) @ (0.5j / beta)
    assert distance(tv.factorize(problem, 18).solve(incident=source)(POINTS), series) < 1e-4
    with pytest.warns(tv.AccuracyWarning, match="singular"):
        tv.solve(replace(problem, k=2 * np.pi, incident=source), 18)


def test_a_sweep_passes_through_the_anomaly():
    def build(k):
        return tv.Problem(SQUARE, k, GRATING, incident=DOWN)

    k = 2 * np.pi * np.linspace(0.998, 1.002, 5)
    results = tv.sweep(build, {"k": k}, lambda u: {"field": u(POINTS)}, degree=14)
    assert distance(results.field.values, np.exp(-1j * np.outer(k, POINTS[:, 1]))) < 1e-7


@pytest.mark.parametrize("kind", ["faint ridge", "uneven floor"])
def test_the_grazing_orders_of_a_real_grating_take_no_power(kind):
    mesh = SQUARE.with_boundaries(
        near=lambda x: (x[:, 1] < -0.999) & (x[:, 0] < 0.5), far=lambda x: (x[:, 1] < -0.999) & (x[:, 0] > 0.5)
    )
    k, far = 2 * np.pi, tv.Impedance(0, 1 + (kind == "uneven floor"))
    k = tv.Piecewise(k, (tv.Circle((0.5, -0.5), 0.2), 1.01 * k)) if kind == "faint ridge" else k
    sides = {name: GRATING[name] for name in ("left", "right", "top")} | {"near": tv.Impedance(0, 1), "far": far}
    u = tv.solve(tv.Problem(mesh, k, sides, incident=DOWN), 14)
    assert u.orders("top").efficiency.values == pytest.approx([1], abs=1e-9)
