import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv
from tests.helpers import cartesian, l2_error, non_convex, one_medium, voronoi, without

POINTS = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1), (1, 0.5), (2, 0.5)]


def test_rectangle_has_its_bounds_and_named_sides():
    mesh = tv.mesh.rectangle(3, 2, bounds=(0, 1, 6, 5))
    assert mesh.n_cells == 6
    assert mesh.areas == pytest.approx(4)
    for name, axis, value, count in [("left", 0, 0, 2), ("right", 0, 6, 2), ("bottom", 1, 1, 3), ("top", 1, 5, 3)]:
        assert mesh.points[mesh.edges[mesh.boundaries[name]], axis].tolist() == [[value, value]] * count


@given(st.integers(1, 90), st.integers(0, 1000), st.sampled_from([0, 3]))
def test_voronoi_cells_tile_their_box(n, seed, iterations):
    mesh = tv.mesh.voronoi(n, seed, iterations=iterations, bounds=(0, 1, 3, 2))
    assert mesh.n_cells == n
    assert mesh.areas.sum() == pytest.approx(3, abs=1e-12)
    assert len(mesh.points) - len(mesh.edges) + n == 1  # Euler's formula
    sides = np.concatenate(list(mesh.boundaries.values()))
    assert np.linalg.norm(np.diff(mesh.points[mesh.edges[sides]], axis=1), axis=2).sum() == pytest.approx(8)
    assert tv.Mesh(mesh.points, mesh.cells).areas == pytest.approx(mesh.areas)


def test_voronoi_is_seeded_relaxed_and_mirrored():
    mesh = voronoi(64)
    assert np.array_equal(mesh.points, tv.mesh.voronoi(64).points)
    assert not np.allclose(mesh.centers, tv.mesh.voronoi(64, seed=1).centers)
    assert mesh.areas.std() < voronoi(64, iterations=0).areas.std() / 3
    for flip in ([-1, 1], [1, -1]):
        assert np.linalg.norm(mesh.centers * flip - mesh.centers[:, None], axis=2).min(axis=1).max() < 1e-12
    assert any(
        np.ptp(np.sign(voronoi(64, mirror=False).points[cell, 1])) == 2 for cell in voronoi(64, mirror=False).cells
    )


def test_a_mesh_is_immutable_and_detached_from_its_input():
    points = np.array(POINTS, dtype=float)
    mesh = tv.Mesh(points, [[0, 1, 2, 3]])
    named = mesh.with_regions(all=lambda x: x[:, 0] > 0)
    points[:] = 0
    assert mesh.points[2].tolist() == [1, 1]
    assert not mesh.regions
    for array in (mesh.points, mesh.cells[0], named.regions["all"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    assert list(pickle.loads(pickle.dumps(named)).regions) == ["all"]


def test_orientation_and_repeated_vertices_do_not_matter():
    mesh = tv.Mesh(POINTS, [[3, 2, 1, 0], [1, 4, 4, 5, 2, 1]])
    assert mesh.areas.tolist() == [1, 1]
    assert len(mesh.edges) == 7


def test_a_predicate_sees_a_point_inside_a_hollow_cell():
    u_shape = [(0, 0), (3, 0), (3, 3), (2.9, 3), (2.9, 0.1), (0.1, 0.1), (0.1, 3), (0, 3)]
    mesh = tv.Mesh(u_shape, [range(8), [5, 4, 3, 6]])
    core = mesh.with_regions(core=lambda x: (np.abs(x[:, 0] - 1.5) < 1.4) & (x[:, 1] > 0.1))
    assert core.regions["core"].tolist() == [1]


def test_unlisted_hanging_nodes_are_welded_unless_the_slit_is_meant():
    cells = [[0, 1, 2, 3], [1, 4, 7, 6], [6, 7, 5, 2]]
    with pytest.warns(tv.TvemWarning, match="0 duplicate and 1 hanging"):
        mesh = tv.Mesh(POINTS, cells)
    assert mesh.cells[0].tolist() == [0, 1, 6, 2, 3]
    assert len(tv.Mesh(POINTS, cells, weld=False).edges) == len(mesh.edges) + 1


def test_duplicates_are_welded_beside_a_tiny_edge():
    left = [(0, 0), (1, 0), (1, 1), (1 - 1e-11, 1), (0, 1)]
    right = [(1 + 1e-10, 0), (2, 0), (2, 1), (1 + 1e-10, 1)]
    with pytest.warns(tv.TvemWarning, match="duplicate"):
        mesh = tv.Mesh(left + right, [range(5), range(5, 9)])
    assert len(mesh.with_boundaries(rim=lambda x: x[:, 0] > -1).boundaries["rim"]) <= 7


def with_tiny_edge(length):
    mesh = cartesian(4)
    points = np.vstack([mesh.points, mesh.points[12] + [length, 0]])
    cells = [cell.tolist() for cell in mesh.cells]
    cells[6].insert(3, 25)
    cells[10].insert(1, 25)
    return tv.Mesh(points, cells)


@pytest.mark.parametrize("basis", ["circular", "plane"])
@pytest.mark.parametrize(
    "make",
    [
        non_convex,
        lambda: with_tiny_edge(1e-12),
        lambda: tv.mesh.graded(3),
        lambda: without(cartesian(5), lambda x: np.hypot(*x.T) < 0.1),
    ],
    ids=["non-convex", "tiny edge", "hanging nodes", "hole"],
)
@pytest.mark.study
def test_awkward_meshes_solve_to_rounding(make, basis):
    assert l2_error(one_medium(make(), 3), 16, basis=basis) < 1e-10


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (POINTS, [[0, 2, 1, 3]], "cell 0 is self-intersecting"),
        (POINTS, [[0, 1, 2], []], "cell 1 is empty"),
        (POINTS, [[0, 1, 4]], "cell 0 is empty"),
        (POINTS, [], "cells is empty"),
        (POINTS, [[0, 1, 2, 3], [0, 1, 2]], "overlap"),
        (POINTS, [[0, 1, 2, 3], [3, 2, 1, 0]], "overlap"),
        ([*POINTS, (0.2, 0.2), (0.4, 0.2), (0.3, 0.4)], [[0, 1, 2, 3], [8, 9, 10]], "overlap"),
        ([*POINTS, (-1, 0.4), (3, 0.4), (3, 0.6)], [[0, 1, 2, 3], [8, 9, 10]], "overlap"),
        (POINTS, [[0, 1, 8]], "vertex index 8, but indices are whole numbers from 0 to 7"),
        (POINTS, [[0, 1, -1]], "vertex index -1"),
        (POINTS, [[0, 1, 2.5]], "vertex index 2.5"),
        (POINTS, [0, 1, 2], "list of lists"),
        ([(0, 0), (1, 0), (np.nan, 1)], [[0, 1, 2]], "points must be finite"),
        (np.zeros((3, 3)), [[0, 1, 2]], r"points must have shape \(n, 2\)"),
    ],
)
def test_bad_cells_are_named(points, cells, message):
    with pytest.raises(tv.InputError, match=message):
        tv.Mesh(points, cells)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tv.mesh.rectangle(0, 2), "nx must be a whole number"),
        (lambda: tv.mesh.rectangle(10**5, 10**5), "the limit is"),
        (lambda: tv.mesh.rectangle(2, 2, (0, 1, 0, 1)), "xmin, ymin, xmax, ymax"),
        (lambda: tv.mesh.voronoi(10, mirror=True), "multiple of 4"),
        (lambda: tv.mesh.graded(3, "aniso"), "Did you mean 'anisotropic'|Known: 'isotropic'"),
        (lambda: tv.mesh.graded(3, grading=1), "between 0 and 1"),
        (lambda: cartesian().with_regions(far=lambda x: x[:, 0] > 5), "far selects no cell"),
        (lambda: cartesian().with_boundaries(odd=lambda x: x), "odd must return 32 booleans"),
    ],
)
def test_bad_requests_are_named(make, message):
    with pytest.raises(tv.InputError, match=message):
        make()
