"""Screens, curves with corners, and obstacles that touch, against series and published values."""

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import distance, random_points
from tests.mesh.reading.writers import gmsh
from tests.studies.strip import scattered_by_strip


@pytest.mark.parametrize("condition", [tv.Dirichlet, tv.Neumann])
def test_a_strip_of_zero_width_matches_its_mathieu_series(condition):
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), screens={"strip": [(-1, 0), (1, 0)]})
    problem = tv.Problem(mesh, 3, {"outer": tv.Radiating(), "strip": condition()}, incident=tv.PlaneWave(1))
    points = random_points(half_width=1.1)
    series = scattered_by_strip(3, 1, points, hard=condition is tv.Neumann)
    assert distance(tv.solve(problem, tol=1e-7).scattered(points), series) < 1e-7


def test_a_curve_in_a_mesh_file_becomes_a_screen_when_it_has_a_condition(tmp_path):
    """The seam parts the unit square on the left from the rest, which then stays silent."""
    (tmp_path / "duct.msh").write_bytes(gmsh("4.1", False))
    mesh = tv.read_mesh(tmp_path / "duct.msh").with_boundaries(walls=lambda x: x[:, 0] > 0)
    boundary = {"inlet": tv.Dirichlet(1), "walls": tv.Neumann()}
    through, screened = (tv.solve(tv.Problem(mesh, 1, boundary | more), 16) for more in ({}, {"seam": tv.Neumann()}))
    assert through([(0.5, 0.5), (1.5, 0.2)]) == pytest.approx(np.cos([1.5, 0.5]) / np.cos(2))
    assert screened([(0.5, 0.5), (1.5, 0.2)]) == pytest.approx([np.cos(0.5) / np.cos(1), 0])


def test_a_screen_without_a_condition_warns_and_only_measures():
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, 2, 2), screens={"gauge": [(1, 0.5), (1, 1.5)]})
    with pytest.warns(tv.TvemWarning, match="no condition for the screen 'gauge'"):
        problem = tv.Problem(mesh, 3, tv.Absorbing(), incident=tv.PlaneWave(0))
    assert tv.solve(problem, 16).flux("gauge", direction=(1, 0)) == pytest.approx(3)


@pytest.mark.study
def test_a_teardrop_matches_barnetts_value():
    drop = tv.Curve(lambda t: np.stack([-2 * np.sin(t / 2), np.sin(t)], -1))
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2.6), holes={"drop": drop})
    walls = {"outer": tv.Radiating(), "drop": tv.Dirichlet()}
    u = tv.solve(tv.Problem(mesh, 15, walls, incident=tv.PlaneWave(-5 * np.pi / 6)), tol=1e-8)
    assert u.scattered((1.5, 0.9)) == pytest.approx(0.0425178324367369 - 0.19364796049328j, rel=1e-8)


@pytest.mark.study
def test_a_dielectric_with_two_holes_matches_mpspack():
    def oval(turn, centre):
        return tv.Curve(lambda t: centre + 0.5 * (1 + 0.1 * np.cos(2 * t)) * np.exp(1j * (t + turn)))

    regions = {"body": tv.Curve(lambda t: 2 * (1 + 0.2 * np.cos(3 * t)) * np.exp(1j * t)), "air": oval(0.3, 0.8)}
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 3), regions, {"soft": oval(np.pi / 5, -0.8 - 0.6j)})
    k, density = ({"background": air, "air": air, "body": body} for air, body in ((8, 12), (1, 2.25)))
    walls = {"outer": tv.Radiating(), "soft": tv.Dirichlet()}
    u = tv.solve(tv.Problem(mesh, k, walls, density, tv.PlaneWave(-np.pi / 3)), tol=1e-10)
    assert abs(u((0, 0))) == pytest.approx(3.045222451436037, abs=1e-10)


def test_a_cylinder_on_a_floor_is_the_limit_of_those_above_it():
    def heard(gap):
        mesh = tv.mesh.from_shapes(tv.Rectangle(-3, 0, 3, 3), holes={"pipe": tv.Circle((0, 1 + gap), 1)})
        walls = {"outer": tv.Neumann(), "pipe": tv.Dirichlet()}
        return tv.solve(tv.Problem(mesh, 2 + 0.1j, walls, incident=tv.PointSource((-2, 2))))((-2, 1))

    assert heard(0) == pytest.approx(heard(1e-6), rel=2e-6)
