import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import SQUARE, cartesian, disc_mesh, halves, paper_case

MESH = halves(cartesian())
OPEN = tv.Impedance(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k must be positive"),
        ({"k": -3}, "k must be positive"),
        ({"k": np.nan}, "k must be a finite number"),
        ({"k": {"water": np.inf, "air": 1}}, r"k\['water'\] must be a finite number"),
        ({"k": "14"}, "k must be a finite number"),
        ({"k": np.r_[np.ones(63), -1]}, r"k\[63\] must be positive"),
        ({"k": [1, 2]}, "one value for each of 64 cells"),
        ({"k": 3 - 0.1j}, r"Im k < 0, which is gain. Time goes as exp\(-iωt\)"),
        ({"k": tv.Piecewise(1, (SQUARE, 0))}, "k in shape 0 must be positive"),
        ({"k": {"watter": 1, "air": 1}}, "unknown region 'watter'. Did you mean 'water'. Known: 'water', 'air'"),
        ({"k": {"water": 1}}, "no value for region 'air'.*regions are 'water', 'air'"),
        ({"density": 0}, "density must be positive"),
        ({"density": 1 - 1j}, "negative imaginary part, which is gain"),
        ({"boundary": {"west": OPEN}}, "unknown boundary 'west'.*'left', 'right', 'bottom', 'top'"),
        ({"boundary": {"left": OPEN, "right": OPEN}}, "no condition for 'bottom', 'top'"),
        ({"boundary": tv.Dirichlet}, "boundary must be Impedance"),
        ({"incident": 3}, "incident must be a PlaneWave"),
        ({"mesh": "square.msh"}, "mesh must be a Mesh"),
    ],
)
def test_bad_problems_are_named(arguments, message):
    with pytest.raises(tv.InputError, match=message):
        tv.Problem(**{"mesh": MESH, "k": 1, "boundary": OPEN} | arguments)


def test_overlapping_names_must_agree():
    mesh = MESH.with_regions(all=lambda x: x[:, 0] < 9).with_boundaries(rim=lambda x: x[:, 0] < 9)
    assert tv.Problem(mesh, {"all": 2, "air": 2}, {"rim": OPEN, "top": OPEN}).k == {"all": 2, "air": 2}
    with pytest.raises(tv.InputError, match="'all' and 'air' share cells"):
        tv.Problem(mesh, {"all": 2, "air": 3}, OPEN)
    with pytest.raises(tv.InputError, match="'rim' and 'top' share edges"):
        tv.Problem(mesh, 1, {"rim": OPEN, "top": tv.Dirichlet()})


@pytest.mark.parametrize("solve", [tv.solve, tv.reference.solve])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": -1}, "degree must be a whole number, at least 0, got -1"),
        ({"degree": 2.5}, "degree must be a whole number, at least 0, got 2.5"),
        ({"degree": 0}, "without waves"),
        ({"degree": {"water": 5}}, "no value for region 'air'"),
        ({"evanescent": {"water": 2}}, "no interface with a medium of larger k"),
        ({"evanescent": 1, "basis": "circular"}, "does not go with evanescent waves"),
        ({"method": "classic", "basis": "circular"}, "does not go with method='classic'"),
        ({"method": "stabel"}, "Did you mean 'stable'"),
        ({"cut": "min"}, "Known: 'split', 'mean', 'max'"),
        ({"tol": 1e-3}, "degree or tol, not both"),
        ({"filter_tolerance": 0}, "filter_tolerance must lie between 0 and 1"),
        ({"degree": 10**6}, r"need about [\d.e+]+ GB of memory"),
    ],
)
def test_bad_options_are_named(solve, options, message):
    with pytest.raises(tv.InputError, match=message):
        solve(paper_case(MESH)[0], **{"degree": 6} | options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda x, n: np.where(x[:, 0] > 0, np.nan, 1), "Impedance data returned NaN or infinity at"),
        (lambda x, n: x, r"returned shape \(\d+, 2\)"),
        (lambda x, n: None, "must return numbers"),
        (lambda x: x[:, 0], "two arguments, points and normals"),
        (tv.Field(lambda x: x[:, 0], lambda x: x.T), r"Field.gradient returned shape \(2, \d+\)"),
        (tv.PlaneWave(0), "meets 2 media"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(tv.InputError, match=message):
        tv.solve(tv.Problem(MESH, {"water": 2, "air": 1}, tv.Impedance(data)), 6)


def test_a_far_too_low_degree_warns_and_names_one_that_does():
    problem, exact = paper_case(cartesian(2))
    with pytest.warns(tv.AccuracyWarning, match="degree 3 is far too low") as caught:
        assert tv.solve(problem, 3).error(exact).l2 > 0.3
    assert caught[0].filename == __file__
    advised = int(str(caught[0].message).split("degree=")[1].split()[0])
    assert tv.solve(problem, advised).error(exact).l2 < 1e-3


def test_a_problem_beyond_the_memory_limit_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")
    with pytest.raises(tv.InputError, match=r"90000 cells at degree 20 .* about \d+(\.\d)? GB .* limit here is 1 GB"):
        tv.solve(tv.Problem(tv.mesh.rectangle(300, 300), 1, OPEN), 20)


def test_a_missing_device_is_named():
    with pytest.raises(tv.InputError, match=r"device='gpu:99' is not available; JAX sees .*pip install"):
        tv.solve(paper_case(MESH)[0], 6, device="gpu:99")


def test_classic_refuses_curved_edges():
    with pytest.raises(tv.InputError, match="needs straight edges"):
        tv.solve(tv.Problem(disc_mesh(), 1, OPEN), 6, method="classic")


def test_bad_input_is_a_value_error():
    with pytest.raises(ValueError, match="data must be a finite number"):
        tv.Dirichlet("zero")
