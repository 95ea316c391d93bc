"""Cells that hold a whole disc."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tvem_jax as tv
from benchmarks.multipoles import Rods, total_field
from tests.helpers import as_given, compounds_in, distance, random_points

POINTS = random_points(300, 1.4)


def scattered_rods(seed, count, gap):
    rng, rods = np.random.default_rng(seed), []
    while len(rods) < count:
        center, radius = complex(*rng.uniform(-1.1, 1.1, 2)), rng.uniform(0.08, 0.2)
        if all(abs(center - other) > radius + size + gap for other, size in rods):
            rods.append((center, radius))
    return tuple(map(np.array, zip(*rods, strict=True)))


def problem_of(rods, incident=None):
    circles = [tv.Circle((z.real, z.imag), r) for z, r in zip(rods.centers, rods.radii, strict=True)]
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2.1), {"rods": circles})
    k, density = {"background": rods.k, "rods": rods.k_inside}, {"background": 1, "rods": rods.density}
    return tv.Problem(mesh, k, tv.Radiating(), density, incident or tv.PlaneWave(rods.direction))


@pytest.mark.parametrize(
    "rods",
    [
        Rods(*scattered_rods(0, 8, 0.3), 4, 10, 6.25, 0.4),
        Rods(np.array([-0.202, 0.202, 0.9j]), np.array([0.2, 0.2, 0.1]), 4, 8, 1, 0.4),
    ],
    ids=["apart", "nearly touching"],
)
@pytest.mark.study
def test_random_rods_agree_with_their_multiple_scattering_series(rods):
    u = tv.solve(problem_of(rods), tol=1e-9)
    error = distance(u(POINTS), total_field(rods, POINTS @ [1, 1j], 40))
    assert error < 1e-9
    assert 0.3 < u.estimate / error < 30
    assert compounds_in(u) >= len(rods.radii) - 2


def test_a_crystal_takes_few_unknowns_at_a_fixed_degree():
    centers = (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel() * 0.8
    rods = Rods(centers, np.full(9, 0.16), 2.4, 8.2)
    problem = problem_of(rods)
    u = tv.solve(problem, 16)
    assert distance(u(POINTS), total_field(rods, POINTS @ [1, 1j], 20)) < 1e-5
    assert compounds_in(u) == 9
    assert u.mesh.n_cells == problem.mesh.n_cells == len(u.indicators)
    assert (u.degrees == 16).all()
    assert distance(u(POINTS), tv.reference.solve(problem, 16)(POINTS)) < 1e-9
    given = tv.Problem(as_given(problem.mesh), problem.k, tv.Radiating(), incident=problem.incident)
    plain = tv.reference.solve(given, 16)
    assert compounds_in(plain) == 0
    assert u.n_dofs < plain.n_dofs / 2
    assert distance(plain(POINTS), u(POINTS)) < 1e-4


@settings(max_examples=6)
@given(st.floats(-3, 0.7), st.floats(0.3, 4), st.floats(0, 3), st.floats(-2, 2))
def test_a_disc_of_any_material_has_the_field_and_gradient_of_its_series(log_k, index, loss, log_density):
    k, mesh = 10**log_k, tv.mesh.from_shapes(tv.Circle((0, 0), 1), {"disc": tv.Circle((0.1, 0.05), 0.2)})
    inside, density = k * complex(index, loss), 10**log_density
    media = {"background": k, "disc": inside}, tv.Radiating(), {"background": 1, "disc": density}
    u = tv.reference.solve(tv.Problem(mesh, *media, tv.PlaneWave(0.3)), 20)
    exact = tv.exact.penetrable_disc(k, inside, 0.2, 0.3, (0.1, 0.05), density)
    points = np.vstack([random_points(60, 0.4), (0.1, 0.05)])
    assert compounds_in(u) == 1
    assert distance(u(points), exact(points)) < 1e-7
    assert distance(u.gradient(points), exact.gradient(points)) < 1e-5


@pytest.mark.parametrize("wall", [tv.Dirichlet(), tv.Neumann(), tv.Impedance(0, 1 - 3j), None])
def test_coats_and_walls_agree_with_plain_cells(wall):
    coats, core = {"coat": tv.Circle((0, 0), 0.5), "skin": tv.Circle((0, 0), 0.6)}, {"core": tv.Circle((0, 0), 0.35)}
    mesh = tv.mesh.from_shapes(
        tv.Circle((0.1, 0), 1.1), coats | ({} if wall else core), core if wall else None, size=0.6
    )
    k = {"background": 4, "coat": 7 + 0.5j, "skin": 3} | ({} if wall else {"core": 9})
    boundary = {"outer": tv.Radiating()} | ({"core": wall} if wall else {})
    density = dict.fromkeys(k, 1) | {"coat": 3}
    u, plain = (
        tv.reference.solve(tv.Problem(own, k, boundary, density, tv.PlaneWave(1)), 16) for own in (mesh, as_given(mesh))
    )
    points = mesh.centers
    assert (compounds_in(u), compounds_in(plain)) == (1, 0)
    assert distance(u(points), plain(points)) < 1e-6
    assert u.cross_sections() == pytest.approx(plain.cross_sections(), rel=1e-7)
    assert u.flux("coat") == pytest.approx(plain.flux("coat"), rel=1e-6)


def test_sources_near_and_in_rods_are_reciprocal_under_one_factorisation():
    rods = Rods(np.array([-0.8, 0, 0.8]), np.full(3, 0.15), 3, 7)
    places = np.array([(0.2, 1.6), (0.3, 0.2), (-0.82, 0.03)])
    factors = tv.factorize(problem_of(rods), 16)
    fields = [factors.solve(incident=tv.PointSource(place)) for place in places]
    table = np.array([[0 if i == j else u(place) for j, place in enumerate(places)] for i, u in enumerate(fields)])
    assert distance(table, table.T) < 1e-5
    assert compounds_in(fields[0]) == 3 > compounds_in(fields[2])
    alone = tv.solve(problem_of(rods, tv.PointSource(places[0])), 16)
    assert distance(factors.solve(incident=tv.PointSource(places[0]))(POINTS), alone(POINTS)) < 1e-12


def test_data_on_a_disc_is_not_lost():
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1), holes={"pipe": tv.Circle((0, 0), 0.2)})
    factors = tv.factorize(tv.Problem(mesh, 3, {"outer": tv.Radiating(), "pipe": tv.Dirichlet()}), 16)
    source = tv.PointSource((0, 0)).field(3)
    u = factors.solve(boundary={"outer": tv.Radiating(), "pipe": tv.Dirichlet(source)})
    assert u.error(source).l2 < 1e-5
