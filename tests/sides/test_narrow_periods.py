"""Cells that are far longer than their period. With all periodic unknowns in one block, none would fit its limit."""

import jax
import numpy as np
import pytest

import tvem_jax as tv
from tests.sides.structures import GRATING

SILICON, ALUMINIUM, WAVELENGTH, PERIOD = 13.5 + 0.003j, -60 + 45j, 0.83, 0.4


@pytest.fixture(autouse=True)
def _limited(monkeypatch):
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")


def airy(k, depth, angle=0.0):
    """What a slab reflects at its face, between media where k is 1, at an angle from the normal."""
    outer, inner = np.cos(angle), np.sqrt(k**2 - np.sin(angle) ** 2 + 0j)
    face, echo = (outer - inner) / (outer + inner), np.exp(2j * inner * depth)
    return face * (1 - echo) / (1 - face**2 * echo)


def slab(k, depth, angle=0.0, across=2):
    mesh = tv.mesh.rectangle(across, depth + 2, (0, -depth - 1, 1, 1))
    mesh = mesh.with_regions(
        slab=lambda x: abs(x[:, 1] + depth / 2) < depth / 2, air=lambda x: abs(x[:, 1] + depth / 2) > depth / 2
    )
    return tv.Problem(mesh, {"air": 1, "slab": k}, GRATING, incident=tv.PlaneWave(angle - np.pi / 2))


def reflection(solution):
    return solution.orders("top").amplitude.sel(order=0).item()


def test_a_wafer_on_a_mirror_reflects_as_airy_says():
    depth = 150
    layers = {"wafer": tv.Rectangle(0, -depth, PERIOD, 0), "mirror": tv.Rectangle(0, -depth - 1, PERIOD, -depth)}
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -depth - 0.1, PERIOD, 0.2), layers)
    permittivity, light = {"background": 1, "wafer": SILICON, "mirror": ALUMINIUM}, tv.PlaneWave(-np.pi / 2)
    u = tv.solve(tv.Problem.optical(mesh, WAVELENGTH, permittivity, GRATING, polarization="Hz", incident=light))
    wafer, mirror = np.sqrt([SILICON, ALUMINIUM])
    face = (wafer - 1) / (wafer + 1)
    echo = (mirror - wafer) / (mirror + wafer) * np.exp(4j * np.pi * wafer * depth / WAVELENGTH)
    assert reflection(u) == pytest.approx((face + echo) / (1 + face * echo), abs=1e-6)


@pytest.mark.parametrize("solver", ["dissection", "splu"])
def test_one_factorisation_of_a_thick_slab_serves_every_angle(solver):
    angles = [0, 0.3, 1.1]
    factorization = tv.factorize(slab(1.5, 300), 12, solver=solver)
    found = [reflection(factorization.solve(incident=tv.PlaneWave(angle - np.pi / 2))) for angle in angles]
    assert found == pytest.approx(airy(1.5, 300, np.array(angles)), abs=1e-8)


@pytest.mark.parametrize("across", [1, 2, 5])
def test_a_slab_of_whole_half_waves_reflects_nothing(across):
    """Every stretch between two lines of the mesh resonates."""
    assert abs(reflection(tv.solve(slab(np.pi, 40, across=across), 14))) < 1e-9


def test_the_reference_agrees_on_a_thick_slab():
    assert reflection(tv.reference.solve(slab(1.5, 60, 0.3), 12)) == pytest.approx(airy(1.5, 60, 0.3), abs=1e-8)


@pytest.mark.parametrize("lying", [False, True])
def test_a_long_supercell_has_the_folded_bands_of_empty_space(lying):
    length, order = 100, slice(None, None, -1 if lying else 1)
    mesh = tv.mesh.rectangle(*(2, 2 * length)[order], (0, 0, *(1, length)[order]))
    found = tv.modes(tv.Problem(mesh, 1, tv.Periodic((0.3, 0.01)[order])), (0, 0.35), tol=1e-8)
    folded = np.sort(np.hypot(0.3, 0.01 + 2 * np.pi * np.arange(-9, 10) / length))
    assert found.values == pytest.approx(folded[folded < 0.35], rel=1e-8)


def test_the_derivative_of_a_thick_slab_is_that_of_airy():
    response = tv.differentiable(lambda k: slab(k, 300, 0.3), orders=[("top", 0)], degree=12)
    with jax.enable_x64(True):
        slope = jax.jacfwd(response)({"k": 1.5})["k"][0]
    step = 1e-7
    assert complex(slope) == pytest.approx((airy(1.5 + step, 300, 0.3) - airy(1.5 - step, 300, 0.3)) / (2 * step), 1e-6)
