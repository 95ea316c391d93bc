"""Metal corners in the critical range, where a wave runs into the tip and only the loss makes its energy finite."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import distance

SILVER = -18 + 1.2j
PERIOD = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Radiating(), "bottom": tv.Radiating()}


def in_hz(mesh, permittivity, boundary, incident):
    media = {"background": 1, "metal": permittivity}
    return tv.Problem.optical(mesh, 1, media, boundary, polarization="Hz", incident=incident)


def needle(degrees, permittivity):
    half = 0.4 * np.tan(np.radians(degrees / 2))
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 0.5), {"metal": [(0.2, 0), (-0.2, half), (-0.2, -half)]})
    return in_hz(mesh, permittivity, tv.Radiating(), tv.PlaneWave(1))


def optical_theorem(u):
    return -2 * (np.exp(0.25j * np.pi) * u.far_field(1)).real


@pytest.mark.parametrize("degrees", [18, 14])
def test_a_sharp_tip_converges(degrees):
    rough, fine = (tv.solve(needle(degrees, SILVER), tol=tol) for tol in (1e-4, 1e-6))
    points = np.random.default_rng(0).uniform(-0.35, 0.35, (300, 2))
    assert distance(rough(points), fine(points)) < 1e-4
    assert rough.n_dofs < 1000


@settings(max_examples=5)
@given(st.floats(8, 50), st.floats(0.1, 0.9), st.floats(-5, 0))
def test_the_power_that_a_tip_swallows_obeys_the_optical_theorem(degrees, share, log_loss):
    """However small the loss is, the tip absorbs. The absorption is an integral over the metal, to the very tip."""
    edge = (360 - degrees) / degrees  # of the critical range
    u = tv.solve(needle(degrees, -1.5 - share * (edge - 1.5) + 1j * 10**log_loss), tol=1e-4)
    sections = u.cross_sections()
    assert sections.absorption > 1e-4 * sections.extinction
    assert sections.extinction == pytest.approx(optical_theorem(u), rel=1e-5)


def test_a_corner_that_stands_on_a_hard_wall_conserves_power():
    mesh = tv.mesh.from_shapes(
        tv.Rectangle(-0.5, 0, 0.5, 0.6), {"metal": [(0, 0), (0.08, 0.2), (0, 0.3), (-0.08, 0.2)]}
    )
    sides = {"left": tv.Radiating(), "right": tv.Radiating(), "top": tv.Neumann(), "bottom": tv.Neumann()}
    u = tv.solve(in_hz(mesh, SILVER, sides, tv.GuidedMode("left")), tol=1e-4)
    leaving = sum(u.orders(side).efficiency.sum().item() for side in ("left", "right"))
    assert leaving - u.flux("metal") / (2 * np.pi * 0.6) == pytest.approx(1, abs=1e-6)


def test_a_tip_keeps_its_absorption_in_a_file(tmp_path):
    u = tv.solve(needle(14, -18 + 0.01j), tol=1e-3)
    u.save(tmp_path / "u.npz")
    assert tv.load(tmp_path / "u.npz").cross_sections().extinction == pytest.approx(optical_theorem(u), rel=1e-4)


def test_a_tip_without_loss_is_named():
    with pytest.warns(tv.AccuracyWarning, match=r"no finite-energy solution.* the corner \(0.2, 0\).* add loss"):
        tv.solve(needle(14, -18), tol=1e-3)


def test_a_tip_that_cannot_have_its_own_waves_is_named():
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.4, 0.7, 0.4), {"metal": [(0, 0.2), (-0.05, -0.2), (0.05, -0.2)]})
    with pytest.warns(tv.AccuracyWarning, match=r"at the corner \((0|0.7), 0.2\).*Round that corner.*periodic sides"):
        tv.solve(in_hz(mesh, SILVER, PERIOD, tv.PlaneWave(-1)), tol=1e-3, max_dofs=2000)
