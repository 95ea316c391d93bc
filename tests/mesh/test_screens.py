import pickle

import numpy as np
import pytest
import shapely

import tvem_jax as tv
from tests.helpers import UNIT_DISC
from tests.mesh.scenes import measures, slit_along
from tvem_jax.mesh._geometry.corners import corners_of
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.locate import locate
from tvem_jax.mesh._geometry.named import NamedGrid
from tvem_jax.mesh._making.cut import cut
from tvem_jax.mesh._making.redraw import Template
from tvem_jax.mesh._making.refine import refine
from tvem_jax.mesh._making.shapes import outline_of
from tvem_jax.mesh._mesh import as_mesh, named_grid_of

BOX = tv.Rectangle(-2, -2, 2, 2)
STRIP = [(-1, 0), (1, 0)]
ARC = tv.Curve(lambda t: np.exp(0.5j * t), closed=False)


def length_of(mesh, name):
    return mesh._grid.lengths[mesh.boundaries[name]].sum()


def opened(path, regions=None):
    mesh = tv.mesh.from_shapes(BOX, regions, size=1.5, screens={"screen": path})
    return slit_along(mesh, "screen")


def redrawn(mesh):
    template = Template(named_grid_of(mesh))
    corners = {corner: 4 for corner in corners_of(mesh._grid, template.fixed) if not corner.benign}
    yield as_mesh(refine(template, halve=range(mesh.n_cells), corners=corners)[0])
    yield tv.mesh.coarsen(mesh, 3)
    yield as_mesh(cut(template, [[outline_of("shape", tv.Circle((0.5, 0.3), 0.7))]], tidy=False).mesh)


@pytest.mark.parametrize(
    ("path", "regions", "length"),
    [
        pytest.param([(0.1, 0.1), (0.1, 0.2)], None, 0.1, id="short"),
        pytest.param(shapely.LineString([(0, -2), (0, 0), (1, 0)]), None, 3, id="bent, on a wall"),
        pytest.param([(-3, 1), (3, 1)], {"disc": UNIT_DISC}, 4, id="through walls, tangent"),
        pytest.param([(-2, 0), (-2, 1), (0, 1)], None, 2, id="along a wall"),
        pytest.param([STRIP, [(0, -1), (0, 1)], [(0.5, 0), (1.5, 0)]], None, 4.5, id="crossing, overlapping"),
        pytest.param(ARC, {"disc": UNIT_DISC}, np.pi, id="on a curved interface"),
        pytest.param(STRIP, {"floor": tv.Rectangle(-2, -2, 2, 0)}, 2, id="on a straight interface"),
        pytest.param(tv.Curve(lambda t: t / np.pi - 1 + 1j * np.abs(t / np.pi - 1), False), None, 8**0.5, id="kinked"),
        pytest.param(tv.Rectangle(0, 0, 1, 1), {"disc": UNIT_DISC}, 4, id="closed"),
    ],
)
def test_screens_are_inner_curves_that_open_into_two_faces(path, regions, length):
    mesh = tv.mesh.from_shapes(BOX, regions, size=1.5, screens={"screen": path})
    assert length_of(mesh, "screen") == pytest.approx(length, abs=1e-12)
    assert mesh._grid.edge_cells[mesh.boundaries["screen"]].min() >= 0
    apart = slit_along(mesh, "screen")
    assert apart.areas == pytest.approx(mesh.areas, abs=1e-14)
    assert set(apart.boundaries["screen"]) == set(apart._grid.boundary_edges) - set(apart.boundaries["outer"])
    assert length_of(apart, "screen") == pytest.approx(2 * length, abs=1e-12)
    for whole in (mesh, apart):
        assert measures(tv.mesh.coarsen(whole, 3)) == pytest.approx(measures(whole), abs=1e-12)


@pytest.mark.parametrize("bulge", [0, 0.1j])
def test_a_screen_of_one_edge_opens(bulge):
    vertices = np.array([-1, 1, 2, 2j, -2, -2j])
    bulges = {(0, 1): bulge * np.array([1, 0, -1])} if bulge else {}
    grid = Grid(vertices, np.array([0, 1, 2, 3, 4, 1, 0, 4, 5, 2]), np.array([0, 5, 10]), bulges)
    mesh = as_mesh(NamedGrid(grid, boundaries={"screen": np.array([0])}))
    apart = slit_along(mesh, "screen")
    assert (apart._grid.n_edges, len(apart._grid.boundary_edges)) == (10, 8)
    assert apart.areas == pytest.approx(mesh.areas, abs=1e-14)
    assert length_of(apart, "screen") == pytest.approx(2 * grid.lengths[0], abs=1e-14)


@pytest.mark.parametrize("path", [STRIP, ARC], ids=["straight", "curved"])
def test_each_face_keeps_its_own_name(path):
    def is_upper(mesh, edges):
        grid = mesh._grid
        return (grid.edge_cells[edges, 0] >= 0) == (np.diff(grid.vertices[grid.edges[edges]])[:, 0].real > 0)

    mesh = opened(path)
    faces = mesh.boundaries["screen"]
    names = {"upper": faces[is_upper(mesh, faces)], "lower": faces[~is_upper(mesh, faces)]}
    mesh = as_mesh(NamedGrid(mesh._grid, mesh.regions, {**mesh.boundaries, **names}))
    for new in redrawn(mesh):
        assert measures(new) == pytest.approx(measures(mesh), abs=1e-12)
        assert is_upper(new, new.boundaries["upper"]).all()
        assert not is_upper(new, new.boundaries["lower"]).any()


def test_a_users_own_slit_stays_open():
    points = [(-1, -1), (0, -1), (0, 1), (-1, 1), (0, -1), (1, -1), (1, 0), (0, 0), (1, 1), (0, 1)]
    mesh = tv.Mesh(points, [[0, 1, 2, 3], [4, 5, 6, 7], [7, 6, 8, 9]], weld=False)
    for new in redrawn(mesh):
        assert measures(new)["boundary"] == pytest.approx(12)


@pytest.mark.parametrize("path", [STRIP, [(0, -1), (0.3, 1)], ARC])
def test_a_tip_has_one_opening_of_a_full_turn(path):
    grid = opened(path)._grid
    tips = [corner for corner in corners_of(grid, grid.edge_cells.min(axis=1) < 0) if not corner.benign]
    assert len(tips) == 2
    for tip in tips:
        assert tip.openings == pytest.approx(np.where(np.array(tip.cells) < 0, 0, 2 * np.pi), abs=1e-9)


def test_points_beside_a_curved_slit_find_the_cell_on_their_side():
    grid = opened(ARC, {"disc": UNIT_DISC})._grid
    ring = np.exp(1j * np.linspace(0.01, 3.13, 300))
    for radius in (1 - 1e-9, 1 + 1e-9):
        cells = locate(grid, radius * ring)
        assert cells.min() >= 0
        assert ((np.abs(grid.centres[cells]) < 0.9) == (radius < 1)).all()


def test_corner_levels_grade_toward_tips():
    grid = tv.mesh.from_shapes(BOX, screens={"screen": STRIP}, corner_levels=10)._grid
    assert grid.radii[locate(grid, np.array([-1 + 0j, 1]))].max() < 2e-3


def test_a_screen_that_just_misses_its_wall_gets_a_warning():
    with pytest.warns(tv.TvemWarning, match=r"'baffle'\] ends at \(1.70711, 1.70711\), 4.0e-07 short"):
        tv.mesh.from_shapes(tv.Circle((1, 1), 1), screens={"baffle": [(1, 1), (1.7071065, 1.7071065)]})
    tv.mesh.from_shapes(BOX, screens={"strip": STRIP, "baffle": [(0, -2 - 1e-7), (0, 1e-7)]})


def test_a_mesh_remembers_its_screens():
    mesh = tv.mesh.from_shapes(BOX, screens={"screen": STRIP})
    copies = [
        mesh.with_regions(east=lambda x: x[:, 0] > 0).with_boundaries(west=lambda x: x[:, 0] < 0),
        pickle.loads(pickle.dumps(mesh)),
        tv.mesh.coarsen(mesh, 2),
        slit_along(mesh, "screen"),
    ]
    assert all(copy._named.screens == {"screen"} for copy in copies)
    assert as_mesh(NamedGrid(mesh._grid, mesh.regions, mesh.boundaries))._named.fingerprint != mesh._named.fingerprint


@pytest.mark.parametrize(
    ("screens", "message"),
    [
        ({"s": [(3, 0), (4, 0)]}, r"screens\['s'\] lies outside"),
        ({"s": [(0, 0), (0, 0)]}, "two distinct points"),
        ({"s": [STRIP, shapely.Point(0, 0)]}, r"screens\['s'\]\[1\] must be an \(n, 2\) polyline"),
        ({"s": []}, "is empty"),
        ({"outer": STRIP}, "is taken"),
        ({"s": tv.Curve(lambda t: np.sin(t + 1) + 1j * np.sin(2 * t + 2), closed=False)}, "crosses itself"),
        ([STRIP], "must map names"),
    ],
)
def test_bad_screens_are_named(screens, message):
    with pytest.raises(tv.InputError, match=message):
        tv.mesh.from_shapes(tv.Circle((0, 0), 2), screens=screens)


def test_a_slit_through_the_very_middle_of_its_area_is_coarsened():
    for end in np.exp(1j * np.arange(12)):
        mesh = opened([(-end.real, -end.imag), (end.real, end.imag)])
        assert measures(tv.mesh.coarsen(mesh, 3)) == pytest.approx(measures(mesh), abs=1e-12)
