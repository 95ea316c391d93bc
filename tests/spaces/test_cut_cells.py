import numpy as np
import pytest
import shapely

import tvem_jax as tv
from tests.helpers import ANGLES, UNIT_DISC, above, cartesian, disc_mesh, l2_error, moved, voronoi


def cut_case(mesh, height=0.0, slope=0.0):
    exact = moved(tv.exact.interface(14, 7, ANGLES[1]), np.arctan(slope), shift=1j * height)
    return tv.Problem(mesh, tv.Piecewise(14, (above(height, slope), 7)), tv.Impedance(exact)), exact


def hp_run(kind, n, distribution, mu=3, **options):
    problem, exact = cut_case(mesh := tv.mesh.graded(n, kind))
    u = tv.solve(problem, tv.mesh.layer_degrees(tv.mesh.layers(mesh), mu, distribution), **{"cut": "mean"} | options)
    return u.n_dofs, u.error(exact).l2


@pytest.mark.parametrize("grading", [1 / 3, 0.15])
@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_graded_meshes_have_the_papers_layers(n, grading):
    for kind, across in (("isotropic", 2), ("anisotropic", 1)):
        mesh = tv.mesh.graded(n, kind, grading)
        layers = tv.mesh.layers(mesh)
        assert np.bincount(layers).tolist() == [across**n] + [2 * across ** (n - layer) for layer in range(1, n + 1)]
        assert mesh.areas[layers == 0] == pytest.approx(4 * (grading / across) ** n)
        assert mesh.areas.sum() == pytest.approx(4)
        assert len(tv.Mesh(mesh.points, mesh.cells).edges) == len(mesh.edges)  # nothing was left to weld


def test_layers_on_any_mesh_and_their_degrees():
    layers = tv.mesh.layers(cartesian(6), [(0, -1), (0, 1)])
    assert layers.reshape(6, 6).tolist() == [[2, 1, 0, 0, 1, 2]] * 6
    assert tv.mesh.layers(cartesian(5), tv.Circle((0, 0), 0.1)).reshape(5, 5)[:3, :3].tolist() == [
        [2, 2, 2],
        [2, 1, 1],
        [2, 1, 0],
    ]
    assert tv.mesh.layer_degrees([0, 1, 29], 0.1).tolist() == [1, 1, 3]
    assert tv.mesh.layer_degrees([0, 1, 2], 1.5, "uniform").tolist() == [5, 5, 5]
    with pytest.raises(tv.InputError, match="does not touch"):
        tv.mesh.layers(cartesian(2), shapely.Point(5, 5))


@pytest.mark.parametrize(("n", "unknowns", "error"), [(9, 1269, 0.416), (17, 3392, 0.162), (33, 11220, 0.0547)])
def test_cartesian_cut_rows_of_the_table(n, unknowns, error):
    problem, exact = cut_case(cartesian(n))
    u = tv.solve(problem, 7, method="classic", cut="mean")
    assert (u.n_dofs, u.error(exact).l2) == pytest.approx((unknowns, error), rel=0.05)


@pytest.mark.parametrize(("n", "unknowns", "error"), [(4, 280, 2.3e-2), (6, 397, 1.8e-3), (8, 485, 2.0e-4)])
@pytest.mark.study
def test_anisotropic_cut_rows_of_the_table(n, unknowns, error):
    assert hp_run("anisotropic", n, "uniform", method="classic") == pytest.approx((unknowns, error), rel=0.05)


@pytest.mark.filterwarnings("ignore:degree .* far too low")
@pytest.mark.parametrize("method", ["classic", "stable"])
@pytest.mark.study
def test_anisotropic_hp_is_exponential_and_beats_isotropic(method):
    options = {"method": method, "basis": "plane"}
    unknowns, errors = np.array([hp_run("anisotropic", n, "uniform", **options) for n in range(5, 10)]).T
    slope, intercept = np.polyfit(np.sqrt(unknowns), np.log(errors), 1)
    assert slope < -0.5
    assert np.log(errors) == pytest.approx(slope * np.sqrt(unknowns) + intercept, abs=0.3)
    isotropic = hp_run("isotropic", 5, "graded", **options)
    assert isotropic[0] > unknowns[-1]
    assert isotropic[1] > 30 * errors[-1]


def test_the_mean_is_better_than_the_maximum():
    mean, largest = (hp_run("anisotropic", 6, "uniform", cut=cut)[1] for cut in ("mean", "max"))
    assert mean < largest < 0.05


def test_splitting_restores_what_averaging_loses():
    case = cut_case(cartesian(9))
    assert l2_error(case, 18) < 1e-12
    assert l2_error(case, 18, cut="mean") == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize("basis", ["circular", "plane"])
@pytest.mark.parametrize(
    ("height", "slope"),
    [
        (0.03, 0.37),
        (0, 1),
        (0, 0.5),
        (0, 0),
        (1e-9, 0),
        (-1e-9, 0),
        (1e-12, 0),
        (1e-5, 0),
        (0.02, 0),
        (1e-9, 1),
        (0, 1e-9),
        (0, 1e-3),
    ],
)
def test_slants_slivers_and_vertices_do_not_hurt(basis, height, slope):
    assert l2_error(cut_case(cartesian(), height, slope), 20, basis=basis) < 1e-10


def test_a_split_mesh_keeps_its_names_and_degrees():
    problem, exact = cut_case(
        voronoi(64, mirror=False).with_regions(east=lambda x: x[:, 0] > 0, west=lambda x: x[:, 0] <= 0), 0.1, 0.2
    )
    mixed = dict.fromkeys(("left", "right", "top"), tv.Impedance(exact)) | {"bottom": tv.Dirichlet(exact)}
    u = tv.solve(tv.Problem(problem.mesh, problem.k, mixed), {"east": 19, "west": 20})
    assert u.error(exact).l2 < 1e-11
    assert u.mesh.areas[u.degrees == 19].sum() == pytest.approx(problem.mesh.areas[problem.mesh.regions["east"]].sum())


@pytest.mark.study
@pytest.mark.parametrize("radius", [0.5, 0.25 * np.sqrt(5), 0.5 + 1e-9], ids=["tangent", "through vertices", "grazing"])
def test_a_circle_cuts_cells_along_exact_arcs(radius):
    exact = tv.exact.penetrable_disc(5, 7, radius, 0.3, density_ratio=2)
    k, density = (tv.Piecewise(outer, (tv.Circle((0, 0), radius), inner)) for outer, inner in ((5, 7), (1, 2)))
    assert l2_error((tv.Problem(cartesian(), k, tv.Impedance(exact), density), exact), 24) < 1e-10


def test_a_shape_that_the_mesh_already_follows_cuts_nothing():
    problem = tv.Problem(disc_mesh(), tv.Piecewise(2, (UNIT_DISC, 3)), tv.Radiating(), incident=tv.PlaneWave(0))
    u = tv.solve(problem, 16)
    assert u.mesh.n_cells == problem.mesh.n_cells
    assert u.error(tv.exact.penetrable_disc(2, 3)).l2 < 1e-8
