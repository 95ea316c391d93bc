"""Cells that hold a small smooth obstacle that is no disc."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import as_given, compounds_in, distance, random_points

DOMAIN = tv.Circle((0, 0), 1.5)


def pebble(center, size=0.2, tilt=0.4, lobes=0.0, sense=1):
    def outline(t):
        return center + size * np.exp(1j * tilt) * (
            np.cos(t) + 0.6j * sense * np.sin(t) + lobes * np.exp(3j * sense * t)
        )

    return tv.Curve(outline)


def scene(wall=None, inside=9, density=3, shapes=None):
    shapes = {"pebbles": shapes or [pebble(-0.5), pebble(0.4 + 0.3j, lobes=0.08, sense=-1)]}
    mesh = tv.mesh.from_shapes(DOMAIN, None if wall else shapes, shapes if wall else None)
    if wall:
        return tv.Problem(mesh, 4, {"outer": tv.Radiating(), "pebbles": wall}, incident=tv.PlaneWave(1))
    k, densities = ({"background": outer, "pebbles": inner} for outer, inner in ((4, inside), (1, density)))
    return tv.Problem(mesh, k, tv.Radiating(), densities, tv.PlaneWave(1))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"inside": 1 + 12j, "density": -9 + 1.5j},
        *({"wall": wall} for wall in (tv.Dirichlet(), tv.Impedance(0, 1 - 3j))),
    ],
    ids=["glass", "metal", "soft", "lined"],
)
@pytest.mark.study
def test_pebbles_agree_with_plain_cells_and_take_far_fewer_unknowns(arguments):
    problem = scene(**arguments)
    even = as_given(tv.mesh.coarsen(problem.mesh, 0.6))
    u, plain = tv.solve(problem, tol=1e-7), tv.solve(replace(problem, mesh=even), 32)
    points = problem.mesh.centers
    assert (compounds_in(u), compounds_in(plain)) == (2, 0)
    assert (error := distance(u(points), plain(points))) < 1e-7
    assert u.estimate > 0.3 * error
    assert distance(u.gradient(points), plain.gradient(points)) < 1e-5
    assert u.cross_sections() == pytest.approx(plain.cross_sections(), rel=1e-6)
    assert u.n_dofs < plain.n_dofs / 2


@settings(max_examples=5)
@given(st.floats(-2, 0.8), st.floats(0.3, 3), st.floats(0, 2), st.floats(-1, 1))
def test_a_disc_that_is_drawn_as_a_curve_and_nearly_round_has_nearly_its_series(log_k, index, loss, log_density):
    oval = tv.Curve(lambda t: 0.2 * np.cos(t) + 0.2j * (1 + 1e-9) * np.sin(t))
    k, mesh = 10**log_k, tv.mesh.from_shapes(tv.Circle((0, 0), 1), {"disc": oval})
    inside, density = k * complex(index, loss), 10**log_density
    media = {"background": k, "disc": inside}, tv.Radiating(), {"background": 1, "disc": density}
    u = tv.reference.solve(tv.Problem(mesh, *media, tv.PlaneWave(0.3)), 20)
    exact, points = tv.exact.penetrable_disc(k, inside, 0.2, 0.3, (0, 0), density), random_points(60, 0.4)
    assert compounds_in(u) == 1
    assert distance(u(points), exact(points)) < 1e-7


def test_a_curve_that_is_too_sharp_keeps_plain_cells():
    needle = tv.Curve(lambda t: 0.3 * np.cos(t) + 0.02j * np.sin(t))
    assert compounds_in(tv.reference.solve(scene(tv.Neumann(), shapes=[needle]), 4)) == 0


@pytest.mark.study
def test_plane_waves_reach_a_tolerance_on_a_mesh_with_collars():
    problem = scene(shapes=[tv.Circle((-0.5, 0), 0.2), pebble(0.4 + 0.3j)])
    points = problem.mesh.centers
    assert distance(tv.solve(problem, tol=1e-3, basis="plane")(points), tv.solve(problem, 16)(points)) < 1e-3


def test_a_mesh_of_ones_own_gets_them_with_a_tolerance_only():
    problem = scene(tv.Neumann())
    given = tv.Problem(as_given(problem.mesh), 4, problem.boundary, incident=problem.incident)
    assert (compounds_in(tv.solve(given, tol=1e-3)), compounds_in(tv.reference.solve(given, 6))) == (2, 0)


def test_pebbles_are_saved_and_differentiated(tmp_path):
    probes = np.array([(-0.5, 0.02), (0.4, 0.6), (1, -0.5)])
    u = tv.solve(scene(), 14)
    u.save(tmp_path / "u.npz")
    assert (tv.load(tmp_path / "u.npz")(probes) == u(probes)).all()
    field = tv.differentiable(scene(), probes, degree=14)
    with jax.enable_x64(True):
        slopes = jax.jacfwd(lambda x: field({"k": {"pebbles": x[0]}, "density": {"pebbles": x[1]}}))(
            np.array([9.0, 3.0])
        )
    for column, step in enumerate(1e-3 * np.eye(2)):
        above, below = (tv.solve(scene(None, *([9, 3] + sign * step)), 14)(probes) for sign in (1, -1))
        assert distance(np.array(slopes)[:, column], (above - below) / 2e-3) < 1e-4
