"""The cells of `from_shapes` and `coarsen` are few and round, and none wraps or hugs a corner."""

import time

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import L_SHAPE, cartesian, compounds_in, distance, random_points
from tests.mesh.scenes import clearance_of, measures, refined_at_random, visible_scene, wraps_of, xy
from tvem_jax.mesh._filling.delaunay import delaunay
from tvem_jax.mesh._filling.polygons import Polygons
from tvem_jax.mesh._making.cut import cut
from tvem_jax.mesh._making.redraw import Template
from tvem_jax.mesh._making.refine import refine
from tvem_jax.mesh._making.shapes import outline_of
from tvem_jax.mesh._mesh import as_mesh, named_grid_of

ROOM = tv.Circle((0, 0), 2.6)
_T = np.linspace(0, 2 * np.pi, 120, endpoint=False)
TEARDROP = np.column_stack([-2 * np.sin(_T / 2), np.sin(_T)])


def rods(n):
    discs = [tv.Circle((x, y), 0.2) for x in np.arange(n) - (n - 1) / 2 for y in np.arange(n) - (n - 1) / 2]
    return tv.mesh.from_shapes(tv.Circle((0, 0), 0.72 * n), {"rods": discs})


def shards(random):
    """Four polygons with reflex corners of their own, which touch nothing."""
    angles = 2 * np.pi * (np.arange(7) + random.uniform(0, 0.7, (4, 7))) / 7
    rings = 1.2 * 1j ** np.arange(4)[:, None] + random.uniform(0.2, 0.8, (4, 7)) * np.exp(1j * angles)
    return tv.mesh.from_shapes(ROOM, {"glass": list(map(xy, rings[:2]))}, {"posts": list(map(xy, rings[2:]))})


@pytest.mark.parametrize("seed", range(12))
def test_no_cell_wraps_or_hugs_a_corner(seed):
    random = np.random.default_rng(seed)
    mesh = shards(random) if seed % 2 else visible_scene(random)[0]
    for whole in (mesh, tv.mesh.coarsen(mesh, 5)):
        assert wraps_of(whole) == []
        assert clearance_of(whole) > 0.15
    template, wedge = Template(named_grid_of(mesh)), outline_of("wedge", mesh.centers[0] + 0.6 * np.array(L_SHAPE))
    assert wraps_of(refined_at_random(mesh, random, 3)) == []
    pieces = cut(template, [[wedge]], tidy=True)
    named = pieces.mesh.with_names({"wedge": np.flatnonzero(pieces.covers[:, 0] == 0)})
    assert wraps_of(as_mesh(named)) == []


def test_refining_unwraps_a_users_own_cell():
    mesh = tv.Mesh(L_SHAPE, [range(len(L_SHAPE))])
    assert len(wraps_of(mesh)) == 1
    finer = as_mesh(refine(Template(named_grid_of(mesh)))[0])
    assert (finer.n_cells, wraps_of(finer)) == (2, [])


def test_cutting_out_a_small_disc_leaves_no_cell_round_it():
    pieces = cut(Template(named_grid_of(cartesian(1))), [[outline_of("disc", tv.Circle((0.1, 0.2), 0.5))]], tidy=False)
    assert wraps_of(as_mesh(pieces.mesh)) == []


def test_no_cell_turns_far_round_a_curve_that_is_given_as_a_polygon():
    mesh = tv.mesh.from_shapes(ROOM, holes={"drop": TEARDROP})
    assert mesh.n_cells < 30
    assert wraps_of(mesh) == wraps_of(tv.mesh.coarsen(mesh, 10)) == []


@pytest.mark.study
def test_a_row_of_pillars_converges_at_a_fixed_degree():
    pillars = [tv.Rectangle(0.7 * i - 0.8, -0.3, 0.7 * i - 0.6 + 0.05 * i, 0.3) for i in range(3)]
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1.6), {"pillars": pillars})
    problem = tv.Problem(mesh, {"background": 6, "pillars": 14}, tv.Radiating(), incident=tv.PlaneWave(1.5))
    points = random_points(half_width=1.1)
    low, high, best = (tv.reference.solve(problem, degree)(points) for degree in (10, 17, 26))
    assert distance(high, best) < min(distance(low, best) / 10, 1e-3)


def test_a_rod_and_the_cells_about_it_are_solved_as_one():
    mesh = rods(7)
    problem = tv.Problem(mesh, {"background": 1, "rods": 2}, tv.Radiating(), incident=tv.PlaneWave(0))
    grid, u = mesh._grid, tv.reference.solve(problem, 6)
    assert len(mesh.regions["rods"]) == compounds_in(u) == 49
    assert len(set(u._expansion.waves.leaders)) < 2 * 49
    assert (grid.lengths / grid.over_neighbours(grid.radii)).min() > 0.2


def test_the_time_to_mesh_grows_like_the_number_of_obstacles():
    def seconds(n):
        start = time.process_time()
        rods(n)
        return time.process_time() - start

    assert min(seconds(20) for _ in range(2)) < 4 * 16 * min(seconds(5) for _ in range(3))


@pytest.mark.parametrize("thickness", [1e-2, 1e-4, 1e-7])
def test_a_thin_coating_gets_long_cells(thickness):
    mesh = tv.mesh.from_shapes(ROOM, {"coat": tv.Circle((0, 0), 1), "core": tv.Circle((0, 0), 1 - thickness)})
    assert mesh.n_cells < 50
    assert measures(mesh)["area of coat"] == pytest.approx(np.pi * thickness * (2 - thickness), abs=1e-13)


def test_points_that_are_in_line_but_for_rounding_get_their_delaunay_triangles():
    lattice = (np.arange(7) + 1j * np.arange(7)[:, None]).ravel() / 2 - 1.5
    for seed in range(20):
        noise = np.random.default_rng(seed).integers(-2, 3, (len(lattice), 2)) @ [1e-16, 1e-16j]
        points = np.append(lattice + noise, 20 * np.exp(1j * np.array([0.3, 1.9, 3.5, 5.1])))
        found = delaunay(points)
        assert np.degrees(found.angles[found.corners.max(axis=1) < len(lattice)]).max() == pytest.approx(90)


def test_polygons_that_will_not_do_still_lead_to_a_mesh(monkeypatch):
    direct = shards(np.random.default_rng(0))
    monkeypatch.setattr(Polygons, "sound", False)
    drawn = shards(np.random.default_rng(0))
    assert measures(drawn) == pytest.approx(measures(direct), abs=1e-12)
    assert wraps_of(drawn) == []
