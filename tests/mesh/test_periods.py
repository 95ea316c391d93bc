"""Shapes in other periods come into a periodic cell, and no shape vanishes without a word."""

import pickle

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv

CELL = tv.Rectangle(0, -1, 1, 1)
ROW = {"left": tv.Periodic(), "right": tv.Periodic(), "top": tv.Neumann(), "bottom": tv.Neumann()}
GRATING = ROW | {"top": tv.Radiating(), "bottom": tv.Radiating()}
ROD, DISC = tv.Circle((0.6, 0.6), 0.1), np.pi * 0.2**2


def area(mesh, region):
    return mesh.areas[mesh.regions[region]].sum()


def length(mesh, boundary):
    return np.linalg.norm(np.diff(mesh.points[mesh.edges[mesh.boundaries[boundary]]], axis=1), axis=2).sum()


def in_row(mesh, **walls):
    return tv.Problem(mesh, 2, ROW | walls).mesh


def shape_at(form, x, y):
    """And its area."""
    if form == "disc":
        return tv.Circle((x, y), 0.2), DISC
    if form == "ellipse":
        return tv.Curve(lambda t: x + 1j * y + 0.3 * np.cos(t) + 0.1j * np.sin(t)), 0.03 * np.pi
    return [(x - 0.2, y - 0.1), (x + 0.3, y - 0.1), (x, y + 0.2)], 0.075


@given(st.sampled_from(["disc", "ellipse", "wedge"]), st.integers(-50, 50), st.integers(0, 12), st.booleans())
def test_a_region_keeps_its_area_in_any_period(form, period, step, alone):
    shape, expected = shape_at(form, period + step / 13, 0)
    mesh = in_row(tv.mesh.from_shapes(CELL, {"rod": shape if alone else [ROD, shape]}))
    assert area(mesh, "rod") == pytest.approx(expected + (not alone) * np.pi / 100, abs=1e-11)


@given(st.integers(-9, 9), st.integers(-9, 9), st.sampled_from([0.5 + 0.5j, 0.05 + 0.4j, 0.02 + 0.03j]))
def test_a_hole_comes_into_a_slanted_lattice(across, up, place):
    centre = across + place.real + (up + place.imag) * (0.4 + 1j)
    mesh = tv.mesh.from_shapes(
        [(0, 0), (1, 0), (1.4, 1), (0.4, 1)], holes={"post": tv.Circle((centre.real, centre.imag), 0.2)}
    )
    mesh = tv.Problem(mesh, 2, {"outer": tv.Periodic(), "post": tv.Dirichlet()}).mesh
    assert mesh.areas.sum() == pytest.approx(1 - DISC, abs=1e-11)


def test_screens_and_layers_come_in_from_afar():
    strips = [[(7.9, 0), (8.2, 0.4)], [(-3.8, -0.5), (-3.6, -0.5)]]
    mesh = in_row(tv.mesh.from_shapes(CELL, screens={"strip": strips}), strip=tv.Neumann())
    assert length(mesh, "strip") == pytest.approx(0.7)
    mesh = tv.mesh.from_shapes(CELL, {"layer": tv.Rectangle(-5, 4.9, 5, 5.2)})
    assert area(tv.Problem(mesh, 2, tv.Periodic()).mesh, "layer") == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("shapes", "expected"),
    [
        ([tv.Circle((x + 0.1, 0), 0.2) for x in range(-2, 3)], DISC),
        ([tv.Circle((x + 0.5, 0), 0.2) for x in (0, 1, 2)], DISC),
        ([tv.Circle((x + 0.5, 0), 0.2) for x in (3, 4)], DISC),
        ([tv.Rectangle(0.8, 0, 1.5, 0.5), tv.Rectangle(-0.5, 0, 0.1, 0.5)], 0.15),
        ([tv.Rectangle(0.9, 0, 1.1, 0.5), tv.Rectangle(0.95, 0, 1.3, 0.5)], 0.2),
        ([tv.Rectangle(0.7, -0.2, 1.3, 0.2), tv.Circle((0, 0), 0.2)], 0.24),
        ([tv.Rectangle(-3, -2, 3, 0), shapely.box(0.9, -0.2, 1.3, -0.1) | shapely.box(1.2, -0.2, 1.3, 0.5)], 1.05),
        (shapely.box(-3, -2, 3, 0) | shapely.box(1.2, 0.1, 1.4, 0.6), 1.1),
    ],
    ids=["a row across", "a row", "twins", "both pieces", "overlapping", "unlike", "out of a layer", "MultiPolygon"],
)
def test_the_shapes_of_one_name_come_in_once(shapes, expected):
    assert area(in_row(tv.mesh.from_shapes(CELL, {"rod": shapes})), "rod") == pytest.approx(expected, abs=1e-12)


def test_a_disc_that_grazes_the_middle_of_the_cell_covers_only_itself():
    mesh = tv.mesh.from_shapes(
        tv.Rectangle(0, 0, 1, 1), {"a": [tv.Circle((1.7, 2.7), 0.2), tv.Circle((-0.8, 1.5), 0.2)]}
    )
    assert area(tv.Problem(mesh, 1, tv.Periodic()).mesh, "a") == pytest.approx(2 * DISC)


def arched(t):
    """The cell, with an arch for its top."""
    s = 2 * t / np.pi
    return np.where(
        s < 3, np.interp(s, range(4), [1j, -1j, 1 - 1j, 1 + 1j]), 4 - s + 1j + 0.2j * np.sin(np.pi * (s - 3))
    )


@pytest.mark.parametrize(
    "domain",
    [
        [(0, -1), (1, -1), (1, -0.1), (1, 0.1), (1, 1), (0, 1), (0, 0.5)],
        tv.Curve(arched),
        [CELL, tv.Circle((0.5, 1), 0.3)],
    ],
    ids=["divided sides", "Curve", "union"],
)
def test_any_domain_with_opposite_sides_takes_copies(domain):
    def on_seam(x):
        return np.abs(np.abs(x[:, 0] - 0.5) - 0.5) < 1e-9

    mesh = tv.mesh.from_shapes(domain, holes={"post": tv.Circle((0.95, 0), 0.2)})
    rim = mesh.with_boundaries(seam=on_seam, walls=lambda x: ~on_seam(x))
    whole = tv.Problem(rim, 2, {"seam": tv.Periodic(), "walls": tv.Neumann()}).mesh
    assert whole.areas.sum() == pytest.approx(tv.mesh.from_shapes(domain).areas.sum() - DISC, abs=1e-11)
    assert length(whole, "seam") == pytest.approx(4 - 4 * np.sqrt(0.2**2 - 0.05**2))


def test_a_mesh_still_takes_copies_after_coarsening_and_pickling():
    fine = tv.mesh.from_shapes(CELL, {"rod": [tv.Circle((0.9, 0), 0.2), tv.Circle((2.5, 0.6), 0.2)]}, size=0.1)
    fine.plot()
    coarse = in_row(pickle.loads(pickle.dumps(tv.mesh.coarsen(fine, 0.6))))
    assert area(coarse, "rod") == pytest.approx(2 * DISC)
    assert coarse.n_cells < fine.n_cells / 2


def test_orders_do_not_depend_on_the_period_that_a_rod_is_drawn_in():
    def reflected(x, piecewise):
        rods = [ROD, tv.Rectangle(x - 0.2, -0.2, x + 0.2, 0.2), tv.Rectangle(-3, -3, 3, -0.6)]
        mesh = tv.mesh.from_shapes(CELL, None if piecewise else {"rods": rods})
        k = tv.Piecewise(3, (rods, 5)) if piecewise else {"background": 3, "rods": 5}
        return tv.solve(tv.Problem(mesh, k, GRATING, incident=tv.PlaneWave(-1.2)), 10).orders("top").amplitude.values

    expected = reflected(0.25, False)
    assert reflected(1.25, False) == pytest.approx(expected, abs=1e-5)
    assert reflected(-7.75, True) == pytest.approx(expected, abs=1e-4)


HIDER, INSIDE, FAR = tv.Circle((0.5, -0.4), 0.4), tv.Circle((0.5, -0.4), 0.1), tv.Circle((0.5, 9), 0.1)
HALVES = [tv.Rectangle(0.1, -0.8, 0.5, 0), tv.Rectangle(0.5, -0.8, 0.9, 0)]


@pytest.mark.parametrize(
    ("shapes", "name"),
    [
        ({"regions": {"a": [ROD, INSIDE]}, "holes": {"b": HIDER}}, r"regions\['a'\]\[1\]"),
        ({"regions": {"a": [INSIDE, ROD], "b": HALVES}}, r"regions\['a'\]\[0\]"),
        ({"holes": {"a": [ROD, INSIDE], "b": HIDER}}, r"holes\['a'\]\[1\]"),
        ({"holes": {"b": HIDER}, "screens": {"a": [ROD, [(0.4, -0.4), (0.6, -0.4)]]}}, r"screens\['a'\]\[1\]"),
        ({"screens": {"a": [ROD, [(0, 0), (0, 0.5)]]}}, r"screens\['a'\]\[1\]"),
    ],
)
def test_a_hidden_shape_is_named_at_once(shapes, name):
    with pytest.warns(tv.TvemWarning, match=f"^{name} lies outside the domain, or other shapes hide it"):
        tv.mesh.from_shapes(CELL, **shapes)


def test_shapes_that_show_get_no_warning():
    coated = {"coat": [ROD, tv.Circle((0.5, -0.4), 0.40001)], "core": HIDER}
    assert area(tv.mesh.from_shapes(CELL, coated), "coat") == pytest.approx(np.pi * (0.01 + 0.40001**2 - 0.16))
    assert area(tv.mesh.from_shapes(CELL, {"a": [HIDER, INSIDE]}), "a") == pytest.approx(0.16 * np.pi)
    assert tv.mesh.from_shapes(CELL, holes={"a": [HIDER, INSIDE]}).areas.sum() == pytest.approx(2 - 0.16 * np.pi)


def test_a_shape_outside_is_named_once_no_side_can_bring_it_in():
    with pytest.warns(tv.TvemWarning, match=r"Each of regions\['a'\]\[1\], regions\['a'\]\[2\] lies outside"):
        tv.mesh.from_shapes(tv.Circle((0, 0), 2), {"a": [ROD, FAR, FAR]})
    some, none = (tv.mesh.from_shapes(CELL, {"a": shapes}) for shapes in ([ROD, FAR], FAR))
    for boundary in (ROW, tv.Impedance(1)):
        with pytest.warns(tv.TvemWarning, match=r"regions\['a'\]\[1\] lies outside"):
            tv.solve(tv.Problem(some, 2, boundary, incident=tv.PointSource((0.3, 0))), 3)
        with pytest.raises(tv.InputError, match=r"regions\['a'\] lies outside"):
            tv.solve(tv.Problem(none, {"background": 2, "a": 3}, boundary, incident=tv.PointSource((0.3, 0))), 3)


def test_a_shape_that_a_copy_hides_is_named():
    mesh = tv.mesh.from_shapes(CELL, {"a": [ROD, INSIDE]}, {"b": tv.Circle((3.5, -0.4), 0.4)})
    with pytest.warns(tv.TvemWarning, match=r"regions\['a'\]\[1\] lies outside"):
        in_row(mesh, b=tv.Neumann())


@pytest.mark.parametrize(
    ("pieces", "name"),
    [([([ROD, FAR], 3)], r"shape 0\[1\]"), ([(FAR, 3)], "shape 0"), ([(INSIDE, 3), (HIDER, 4)], "shape 0")],
)
def test_a_piece_that_does_not_show_is_named(pieces, name):
    problem = tv.Problem(tv.mesh.from_shapes(CELL), tv.Piecewise(2, *pieces), tv.Impedance(1))
    with pytest.warns(tv.TvemWarning, match=f"^Piecewise: {name} lies outside"):
        tv.solve(problem, 3)
