"""The vertices that users draw stay, and the cuts of layout files leave none."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv

BOX = tv.Rectangle(-2, -2, 2, 2)
MARKED = np.array([(-1, -1), (-0.37, -1), (0.11, -1), (1, -1), (1, 0.77), (1, 1), (-1, 1)])


def holds(mesh, points):
    return np.abs(mesh.points[:, None] - np.asarray(points)).max(axis=2).min(axis=0).max() < 1e-12


def length(mesh, boundary):
    return np.linalg.norm(np.diff(mesh.points[mesh.edges[mesh.boundaries[boundary]]], axis=1), axis=2).sum()


def piston(x):
    return (np.abs(x[:, 1] + 1) < 1e-9) & (x[:, 0] > -0.37) & (x[:, 0] < 0.11)


@given(
    st.lists(st.integers(1, 999), min_size=1, max_size=5, unique=True),
    st.floats(0, 6),
    st.integers(0, 4),
    st.booleans(),
)
def test_vertices_in_a_straight_side_stay(places, angle, role, as_shapely):
    z = np.exp(1j * angle) * np.array([-1 - 1j, *(np.sort(places) / 500 - 1 - 1j), 1 - 1j, 1 + 1j, -1 + 1j])
    points = np.column_stack([z.real, z.imag])
    shape = shapely.Polygon(points) if as_shapely else points
    shapes = [
        {"domain": shape},
        {"regions": {"a": shape}},
        {"regions": {"a": [shape, tv.Rectangle(1.6, 1.6, 3, 3), tv.Circle((-1.7, 0), 0.1)]}},
        {"holes": {"a": shape}},
        {"screens": {"a": shape}},
    ][role]
    mesh = tv.mesh.from_shapes(**{"domain": BOX} | shapes, corner_levels=2 * as_shapely)
    assert holds(mesh, points)
    assert holds(tv.mesh.coarsen(mesh, 2), points)


def test_vertices_stay_when_a_solve_cuts_and_refines():
    wedge = [(-0.5, 0), (0.03, 0), (0.5, 0), (0, 0.6)]
    u = tv.solve(tv.Problem(tv.mesh.from_shapes(MARKED), tv.Piecewise(2, (wedge, 4)), tv.Impedance(1)), tol=1e-3)
    assert holds(u.mesh, [*MARKED, *wedge])


def test_a_named_stretch_of_a_hole_is_wrapped_with_it():
    mesh = tv.mesh.from_shapes(tv.Rectangle(-0.6, -2, 2, 2), holes={"a": MARKED}).with_boundaries(piston=piston)
    sides = {"left": tv.Periodic(), "right": tv.Periodic()} | dict.fromkeys(["top", "bottom", "a"], tv.Neumann())
    whole = tv.Problem(mesh, 2, sides).mesh
    assert (length(whole, "piston"), length(whole, "a")) == pytest.approx((0.48, 8))


def test_a_piston_in_a_baffle_has_the_far_field_of_its_width():
    k, half = 10, 0.1
    mesh = tv.mesh.from_shapes([(-0.3, 0), (-half, 0), (half, 0), (0.3, 0), (0.3, 0.3), (-0.3, 0.3)]).with_boundaries(
        piston=lambda x: (x[:, 1] < 1e-9) & (np.abs(x[:, 0]) < half),
        baffle=lambda x: (x[:, 1] < 1e-9) & (np.abs(x[:, 0]) > half),
        air=lambda x: x[:, 1] > 1e-9,
    )
    u = tv.solve(
        tv.Problem(mesh, k, {"piston": tv.Neumann(1), "baffle": tv.Neumann(), "air": tv.Radiating()}), tol=1e-3
    )
    angles = np.array([0.5, 1, np.pi / 2])
    expected = 4 * half / np.sqrt(8 * np.pi * k) * np.sinc(k * half * np.cos(angles) / np.pi)
    assert np.abs(u.far_field(angles)) == pytest.approx(expected, rel=1e-3)


def test_vertices_in_line_are_no_corners():
    square = shapely.box(-0.5, -0.5, 0.5, 0.5)
    plain, marked = (
        tv.mesh.from_shapes(BOX, holes={"a": shape}, corner_levels=6) for shape in (square, square.segmentize(0.4))
    )
    assert marked.n_cells < 1.3 * plain.n_cells


@pytest.mark.parametrize("size", [0.5, 4])
def test_a_stretch_that_ends_within_an_edge_is_reported(size):
    mesh = tv.mesh.from_shapes(tv.Rectangle(-1, -1, 1, 1), size=size)
    with pytest.warns(tv.TvemWarning, match=r"piston holds on only a part of the edge from \(.*, -1\)"):
        mesh.with_boundaries(piston=piston)


@pytest.mark.parametrize("cells", [1, 7, 40])
def test_a_margin_round_a_corner_is_not_reported(cells):
    mesh = tv.mesh.rectangle(cells, cells)
    named = mesh.with_boundaries(end=lambda x: x[:, 0] > 0.99, rest=lambda x: x[:, 0] < 0.99)
    assert np.array_equal(named.boundaries["end"], mesh.boundaries["right"])


# Two square holes, each at the end of a cut from the middle of the left side or from the other hole.
KEYHOLES = np.array(
    [
        *[(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, 0.13), (-0.6, 0.13), (-0.6, 0.4), (-0.2, 0.4), (-0.2, 0.13)],
        *[(0.2, 0.13), (0.2, 0.4), (0.6, 0.4), (0.6, 0), (0.2, 0), (0.2, 0.13), (-0.2, 0.13), (-0.2, 0), (-0.6, 0)],
        *[(-0.6, 0.13), (-1, 0.13)],
    ]
)


@given(st.floats(0, 6), st.integers(0, len(KEYHOLES)), st.sampled_from([1, -1]), st.integers(0, 2), st.booleans())
def test_a_cut_to_a_hole_leaves_no_trace(angle, start, sense, role, as_shapely):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    points = np.roll(KEYHOLES, start, axis=0)[::sense] @ turn
    shape = shapely.Polygon(points) if as_shapely else points
    mesh = tv.mesh.from_shapes(
        **{"domain": BOX} | [{"domain": shape}, {"regions": {"a": shape}}, {"holes": {"a": shape}}][role]
    )
    measured = [mesh.areas.sum(), mesh.areas[mesh.regions.get("a", [])].sum(), 16 - mesh.areas.sum()][role]
    assert measured == pytest.approx(4 - 2 * 0.16)
    assert role == 1 or length(mesh, "a" if role else "outer") == pytest.approx(8 + 2 * 1.6)
    assert not any(holds(mesh, [(x, 0.13)] @ turn) for x in (-1, -0.6, -0.2, 0.2))


def test_a_keyhole_is_a_piece_like_the_polygon_with_holes():
    holed = shapely.box(-1, -1, 1, 1) - shapely.box(-0.6, 0, -0.2, 0.4) - shapely.box(0.2, 0, 0.6, 0.4)
    cut, plain = (
        tv.solve(tv.Problem(tv.mesh.rectangle(3, 3, (-2, -2, 2, 2)), tv.Piecewise(1, (shape, 2)), tv.Impedance(1)), 6)
        for shape in (KEYHOLES, holed)
    )
    assert cut((0.4, 0.2)) == pytest.approx(plain((0.4, 0.2)), rel=1e-4)


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), (2, 2), (2, 0), (0, 1)],
        [(0, 0), (1, 1), (3, 3), (3, 0), (1, 1), (0, 1.5)],
        [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (2, 1), (2, 2), (1, 2), (1, 1)],
        [(0, 0), (3, 0), (3, 3), (0, 3), (0, 1), (1, 1), (0, 1)],
        [(0, 0), (1, 0), (1, 1)] * 2,
        [(0, 0), (1, 0), (2, 0)],
    ],
    ids=["bow tie", "crossing at a vertex", "hole the same way round", "blind cut", "twice round", "flat"],
)
def test_a_polygon_that_crosses_itself_is_refused_with_a_remedy(points):
    with pytest.raises(tv.InputError, match=r"domain is not a simple shape: .* give its loops as a list"):
        tv.mesh.from_shapes(points)
