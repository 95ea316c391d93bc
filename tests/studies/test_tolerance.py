import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import (
    SQUARE,
    above,
    cartesian,
    coarse_l_shape,
    disc_case,
    distance,
    five_layers,
    non_convex,
    one_medium,
    paper_case,
    random_points,
    square_scatterer,
    voronoi,
)
from tvem_jax._spaces.domain import domain_of
from tvem_jax.mesh._geometry.corners import corners_of

source, corner = tv.exact.point_source, tv.exact.corner
# Every closed form, on every kind of mesh; k·h runs from 1e-3 to 50.
CASES = {
    "interface": lambda: paper_case(cartesian()),
    "total reflection": lambda: paper_case(voronoi(64), 2),
    "unrelaxed": lambda: paper_case(voronoi(64, iterations=0)),
    "non-convex": lambda: paper_case(non_convex()),
    "k·h = 1e-3": lambda: paper_case(cartesian(4), k1=2e-3, k2=1e-3),
    "k·h = 50": lambda: paper_case(cartesian(4), k1=100, k2=50),
    "k·h = 50, Voronoi": lambda: one_medium(voronoi(15), 95),
    "cavity": lambda: one_medium(voronoi(64), 11.5, condition=tv.Neumann),
    "loss": lambda: one_medium(voronoi(64), 11 + 1j, condition=tv.Dirichlet),
    "layers": lambda: five_layers(cartesian(5)),
    "source": lambda: one_medium(non_convex(), 7, source(7, (1.4, 0.1))),
    "source, k·h = 1e-3": lambda: one_medium(voronoi(64), 4e-3, source(4e-3, (2, 0.1)), tv.Dirichlet),
    "penetrable disc": lambda: disc_case("penetrable", density=3),
    "soft disc": lambda: disc_case("soft"),
    "hard disc": lambda: disc_case("hard"),
    "soft disc, k·h = 1e-3": lambda: disc_case("soft", k=2e-3),
    "hard disc, k·h = 50": lambda: disc_case("hard", k=70),
    "corner": lambda: one_medium(coarse_l_shape(), 5, corner(5), tv.Dirichlet),
    "corner, singular data": lambda: one_medium(coarse_l_shape(), 5, corner(5)),
}
ROUNDING = 1e-10


@pytest.mark.parametrize("name", CASES)
@pytest.mark.study
@pytest.mark.filterwarnings("ignore:The estimated error.*no digit")  # at degree 1
def test_the_estimate_brackets_the_error(name):
    problem, exact = CASES[name]()
    span = int(np.abs(problem._model.k.values).max() * problem.mesh._grid.radii.max())
    checked = 0
    for degree in (1,) if "1e-3" in name else span + np.array([3, 7, 12]):
        u = tv.solve(problem, degree)
        if (error := u.error(exact).l2) > ROUNDING:
            assert 0.3 < u.estimate / error < 30, degree
            checked += 1
    assert checked
    assert np.linalg.norm(u.indicators) == pytest.approx(u.estimate)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.study
def test_the_error_meets_the_tolerance_and_looser_is_cheaper(name):
    problem, exact = CASES[name]()
    unknowns = []
    for tol in (1e-4, 1e-7, 1e-10):
        u = tv.solve(problem, tol=tol)
        error = u.error(exact).l2
        assert error <= tol
        assert error < ROUNDING or 0.3 < u.estimate / error < 30
        unknowns.append(u.n_dofs)
    assert unknowns[0] < unknowns[1] < unknowns[2]


def test_the_default_tolerance_and_the_plane_basis():
    problem, exact = CASES["total reflection"]()
    assert 1e-10 < tv.solve(problem).error(exact).l2 <= 1e-6
    loose, tight = (tv.solve(problem, tol=tol, basis="plane") for tol in (1e-4, 1e-10))
    assert loose.error(exact).l2 <= 1e-4
    assert tight.error(exact).l2 <= 1e-10
    assert loose.n_dofs < 0.7 * tight.n_dofs


@pytest.mark.study
def test_an_l_shape_with_data_at_its_corner_is_graded_toward_it():
    problem, exact = CASES["corner, singular data"]()
    u = tv.solve(problem, tol=1e-8)
    assert u.error(exact).l2 <= 1e-8
    assert np.abs(u.mesh.centers[u.mesh.areas.argmin()]).max() < 1e-4


@pytest.mark.study
def test_a_penetrable_square_agrees_with_a_finer_solve():
    points = random_points(2000, 0.84)
    assert distance(tv.solve(square_scatterer(), tol=1e-7)(points), tv.solve(square_scatterer(10), 30)(points)) <= 1e-7


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_a_tolerance_is_met_without_overshooting_far(tol):
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 0.9), {"square": SQUARE})
    light = {"polarization": "Hz", "incident": tv.PlaneWave(0.3)}
    problem = tv.Problem.optical(mesh, np.pi / 4, {"background": 1, "square": 4}, tv.Radiating(), **light)
    points = random_points(2000, 0.63)
    assert 0.03 < distance(tv.solve(problem, tol=tol)(points), tv.solve(problem, tol=1e-8)(points)) / tol < 1


def test_grading_one_corner_keeps_the_rings_of_another():
    domain = domain_of(square_scatterer()._model, "split")
    for tip in (0.5 + 0.5j, -0.5 + 0.5j):
        corners = corners_of(domain.grid, domain.interfaces)
        (corner,) = (corner for corner in corners if abs(domain.grid.vertices[corner.vertex] - tip) < 1e-9)
        nowhere = np.zeros(domain.grid.n_cells, bool)
        domain = domain.divided(nowhere, nowhere, {corner: 10})[0]
    gaps = np.abs(domain.grid.centres - (0.5 + 0.5j))
    assert (domain.grid.radii < 1.6 * gaps).all()
    assert gaps.min() < 2e-3


@pytest.mark.study
def test_cells_are_halved_toward_a_singularity_that_is_no_corner():
    problem, exact = one_medium(cartesian(4), 7, source(7, (1.05, 0.1)))
    u = tv.solve(problem, tol=1e-7)
    assert u.error(exact).l2 <= 1e-7
    distances = np.linalg.norm(u.mesh.centers - (1, 0.1), axis=1)
    assert u.mesh.areas[distances.argmin()] < 0.25 / 4
    assert u.mesh.areas[distances > 1.2] == pytest.approx(0.25)


@pytest.mark.filterwarnings("ignore:The estimated error.*cut='split'")
def test_wrong_answers_have_large_estimates():
    problem, exact = paper_case(cartesian(2))
    with pytest.warns(tv.AccuracyWarning, match="far too low"):
        u = tv.solve(problem, 4)
    with pytest.warns(tv.AccuracyWarning, match="no digit.*Raise the degree"):
        assert u.estimate > 0.3
    for n in (9, 33):
        u = tv.solve(tv.Problem(cartesian(n), tv.Piecewise(14, (above(0), 7)), problem.boundary), 12, cut="mean")
        assert 0.3 < u.estimate / u.error(exact).l2 < 30
        assert abs(u.mesh.centers[u.indicators.argmax(), 1]) < 1e-12


def test_the_estimate_sees_pollution_near_a_resonance():
    problem, exact = one_medium(voronoi(64), np.pi / 2 * np.hypot(5, 7) * (1 + 1e-5), condition=tv.Dirichlet)
    with pytest.warns(tv.AccuracyWarning, match="singular"):
        u = tv.solve(problem, 5)
    with pytest.warns(tv.AccuracyWarning, match="no digit"):
        assert 0.3 < u.estimate / u.error(exact).l2 < 30


@pytest.mark.parametrize(
    ("case", "options", "reason"),
    [
        ("interface", {"tol": 1e-16}, "rounding error allows no less"),
        ("corner, singular data", {"tol": 1e-10, "max_dofs": 1000}, "max_dofs is 1000"),
        ("interface", {"tol": 1e-10, "max_dofs": 1000}, "max_dofs is 1000"),
        ("layers", {"tol": 1e-6, "cut": "mean"}, "use cut='split'"),
    ],
)
@pytest.mark.study
def test_an_unreachable_tolerance_gives_the_best_solution_and_the_reason(case, options, reason):
    problem, exact = CASES[case]()
    with pytest.warns(tv.AccuracyWarning, match=rf"was not reached: the estimated error is \d.*{reason}"):
        u = tv.solve(problem, **options)
    assert u.error(exact).l2 < 3 * u.estimate
    assert u.n_dofs <= options.get("max_dofs", np.inf)


@pytest.mark.study
def test_an_estimate_just_below_the_tolerance_is_explained():
    problem, _ = CASES["interface"]()
    with pytest.warns(tv.AccuracyWarning, match="max_dofs"):
        best = tv.solve(problem, tol=1e-10, max_dofs=1000)
    with pytest.warns(tv.AccuracyWarning, match="too near it to be sure"):
        tv.solve(problem, tol=1.1 * best.estimate, max_dofs=1000)
