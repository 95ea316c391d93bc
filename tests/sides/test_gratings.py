"""Periodic sides, and the orders that leave between them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import hankel1

import tvem_jax as tv
from tests.helpers import distance, random_points
from tests.sides.structures import (
    BOX,
    FROM_ABOVE,
    GRATING,
    HARD,
    OPEN,
    PERIODIC,
    dielectric_grating,
    layered,
    metal_grating,
    rod_grating,
    total_efficiency,
)


def test_the_metal_grating_has_its_published_efficiencies():
    assert tv.solve(metal_grating("Hz"), tol=1e-3).orders("top").efficiency.sel(order=0) == pytest.approx(
        0.84848, abs=5e-6
    )
    u = tv.solve(metal_grating("Ez"), tol=1e-5)
    assert u.orders("top").efficiency.sel(order=-1) == pytest.approx(0.7342789, abs=5e-8)
    assert u.orders("bottom").order.values.tolist() == [0]
    incident = 2 * np.pi * np.sin(np.radians(60))
    assert total_efficiency(u, "top") - u.flux("metal") / incident == pytest.approx(1, abs=1e-5)


@pytest.mark.study
def test_corners_on_the_periodic_side_are_graded():
    u = tv.solve(metal_grating("Hz", start=0), tol=1e-5)
    assert u.orders("top").efficiency.sel(order=0) == pytest.approx(0.848481679, abs=1e-6)


@pytest.mark.parametrize("wavelength", [1, 1 - 1e-9, 1 + 1e-13])
def test_energy_is_conserved_on_and_beside_a_wood_anomaly(wavelength):
    u = tv.solve(dielectric_grating(wavelength), tol=1e-7)
    assert total_efficiency(u, "top", "bottom") == pytest.approx(1, abs=1e-10)
    assert (1 in u.orders("top").order) == (wavelength < 1)
    if wavelength == 1:
        # The published 0.51062 is 3e-5 off. The sharper value is that of hp finite elements.
        assert u.orders("bottom").efficiency.sel(order=1) == pytest.approx(0.51062, abs=3e-5)
        assert u.orders("bottom").efficiency.sel(order=1) == pytest.approx(0.51059236, abs=2e-8)


@settings(max_examples=8)
@given(st.floats(0.05, np.pi - 0.05), st.floats(0.5, 3), st.floats(0, 1), st.floats(0.3, 3))
def test_a_flat_interface_has_fresnels_field_and_amplitudes(angle, k, loss, density):
    exact, mesh = tv.exact.interface(2, k + 1j * loss, angle, (1, density)), layered(tv.mesh.rectangle(2, 2))
    media = {"below": 2, "above": k + 1j * loss}, GRATING, {"below": 1, "above": density}
    u = tv.reference.solve(tv.Problem(mesh, *media, tv.PlaneWave(angle)), 14)
    points = random_points() * [5, 1]
    assert distance(u(points), exact(points)) < 1e-7
    assert u.orders("bottom").amplitude.sel(order=0) == pytest.approx(exact.reflection, abs=1e-7)
    for amplitude in u.orders("top").amplitude.sel(order=slice(0, 0)):
        assert amplitude == pytest.approx(exact.transmission, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"basis": "plane"}], ids=["circular", "plane"])
def test_sides_that_do_not_match_converge_and_the_estimate_sees_the_error(options):
    mesh, wave = tv.mesh.voronoi(11, seed=3), tv.PlaneWave(-1)
    problem = tv.Problem(mesh, 5, GRATING, incident=wave)
    rough, fine = (tv.reference.solve(problem, degree, **options) for degree in (7, 16))
    assert fine.error(wave).l2 < 1e-8
    assert 0.3 < rough.estimate / rough.error(wave).l2 < 30
    assert distance(tv.solve(problem, 7, **options)(mesh.centers), rough(mesh.centers)) < 1e-8
    assert fine.flux("right") == pytest.approx(2 * 5 * np.cos(1))


def test_a_turned_and_sheared_cell_has_the_same_orders():
    turn = np.exp(0.5j)

    def xy(z):
        return np.column_stack([(turn * np.array(z)).real, (turn * np.array(z)).imag])

    def beside(height):
        return lambda x: np.isclose((x @ [1, 1j] / turn).imag, height)

    mesh = tv.mesh.from_shapes(xy([-1.3 - 1j, 0.7 - 1j, 1.3 + 1j, -0.7 + 1j]), {"rod": tv.Circle((0, 0), 0.2)})
    mesh = mesh.with_boundaries(top=beside(1), bottom=beside(-1), seam=lambda x: ~(beside(1)(x) | beside(-1)(x)))
    sides = {"top": OPEN, "bottom": OPEN, "seam": PERIODIC}
    turned = tv.Problem(mesh, {"background": 3, "rod": 6}, sides, incident=tv.PlaneWave(FROM_ABOVE.angle + 0.5))
    one, other = (tv.solve(problem, tol=1e-6).orders("bottom") for problem in (turned, rod_grating()))
    assert one.order.values.tolist() == [-1, 0]
    assert distance(one.amplitude, other.amplitude) < 1e-7


def lattice_sum(k, position, shifts, bloch, points):
    steps = np.stack(np.meshgrid(*[np.arange(-14, 15)] * 2), axis=-1).reshape(-1, 2) @ shifts
    gaps = np.abs((points @ [1, 1j])[:, None] - complex(*position) - steps)
    return 0.25j * hankel1(0, k * gaps) @ np.exp(1j * (steps * np.conj(bloch)).real)


@pytest.mark.parametrize(
    ("corners", "position"),
    [
        ([0, 2, 2.7 + 1.5j, 0.7 + 1.5j], (1.9, 0.1)),
        ([0, 2, 2 + 2j, 2j], (0, 0.7)),
        ([0, 2, 2 + 2j, 2j], (2, 2)),
        (np.exp(1j * np.pi / 3 * np.arange(6)), (0.2, 0.1)),
    ],
    ids=["oblique", "on a side", "at a corner", "hexagon"],
)
def test_a_source_in_a_doubly_periodic_cell_is_a_lattice_of_sources(corners, position):
    corners, k = np.array(corners), 4 + 1.2j
    shifts = corners[[1, -1]] if len(corners) == 4 else corners[:2] + corners[1:3]
    mesh = tv.mesh.from_shapes(np.column_stack([corners.real, corners.imag]))
    u = tv.solve(tv.Problem(mesh, k, tv.Periodic((0.8, -0.3)), incident=tv.PointSource(position)), tol=1e-6)
    points = random_points(50, 3)
    assert distance(u(points), lattice_sum(k, position, shifts, 0.8 - 0.3j, points)) < 1e-6


@pytest.mark.parametrize("kind", ["region", "hole", "screen", "drawn twice", "Piecewise"])
def test_a_shape_that_crosses_a_periodic_side_comes_in_at_the_other(kind):
    def problem(x):
        rod, k = tv.Circle((x, 0), 0.2), 3
        if kind == "drawn twice":
            return rod_grating(shape=[rod, tv.Circle((x - 2, 0), 0.2)])
        if kind == "Piecewise":
            return tv.Problem(tv.mesh.rectangle(3, 3), tv.Piecewise(k, (rod, 6)), GRATING, incident=FROM_ABOVE)
        if kind == "region":
            return rod_grating(x)
        shapes = {"holes": {"wall": rod}} if kind == "hole" else {"screens": {"wall": [(x - 0.3, 0), (x + 0.3, 0.1)]}}
        mesh = pickle.loads(pickle.dumps(tv.mesh.from_shapes(BOX, **shapes)))
        return tv.Problem(mesh, k, GRATING | {"wall": HARD}, incident=FROM_ABOVE)

    inside, across = (tv.solve(problem(x), tol=1e-4).orders("bottom").efficiency for x in (0, 0.93))
    assert distance(across, inside) < 1e-5


def test_generous_layers_are_cut_off_and_not_wrapped():
    mesh = tv.mesh.from_shapes(BOX, {"low": tv.Rectangle(-5, -5, 5, 0), "ridge": tv.Rectangle(0, 0, 4, 0.5)})
    assert tv.Problem(mesh, 1, PERIODIC).mesh is mesh


def test_angles_share_one_factorisation_of_the_cells():
    factors, waves = tv.factorize(rod_grating(), 12), [tv.PlaneWave(-1), tv.PlaneWave(2)]
    shared = factors.solve_many([rod_grating(incident=wave) for wave in waves])
    assert shared[1].timings["matrices"] == 0
    for u, wave in zip(shared, waves, strict=True):
        assert distance(u(random_points()), tv.solve(rod_grating(incident=wave), 12)(random_points())) < 1e-10


def test_a_field_of_ones_own_has_the_same_orders_as_the_plane_wave():
    problem = rod_grating()
    sides = GRATING | dict.fromkeys(["left", "right"], tv.Periodic((1.5, 0)))
    own = tv.reference.solve(replace(problem, boundary=sides, incident=FROM_ABOVE.field(3)), 10)
    assert (
        distance(own.orders("bottom").to_dataarray(), tv.reference.solve(problem, 10).orders("bottom").to_dataarray())
        < 1e-6
    )
