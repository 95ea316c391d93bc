import threading

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import cartesian, disc_case, distance, halves, one_medium, random_points
from tvem_jax._studies.operator import Operator
from tvem_jax._system.linear import sparse

PROBES = random_points(3)


def build(angle=1.2, k=6.0, n=4):
    return tv.Problem(
        halves(tv.mesh.rectangle(n, n)), {"water": k, "air": 3}, tv.Impedance(tv.exact.interface(k, 3, angle))
    )


def measure(u):
    return {"probes": u(PROBES), "unknowns": u.n_dofs}


@pytest.fixture
def operators(monkeypatch):
    """Every factorisation that is made."""
    made, initialise = [], Operator.__init__
    monkeypatch.setattr(Operator, "__init__", lambda self, *args: made.append(self) or initialise(self, *args))
    return made


def test_a_sweep_equals_single_solves():
    axes = {"angle": [0.5, 1.0, 1.4], "degree": [6, 8], "k": np.array([4.0, 5.5]), "n": [2, 4]}
    results = tv.sweep(build, axes, measure)
    assert results.probes.dims == ("angle", "degree", "k", "n", "probes_0")
    assert (results.status == 1).all()
    for position in np.ndindex(results.status.shape):
        point = {name: axes[name][index] for name, index in zip(axes, position, strict=True)}
        found, degree = results.sel(point), point.pop("degree")
        u = tv.solve(build(**point), degree)
        assert distance(found.probes, u(PROBES)) < 1e-11
        assert found.unknowns == u.n_dofs


def test_no_work_is_done_twice_whatever_the_order_of_the_axes(operators):
    built = []
    results = tv.sweep(
        lambda **point: built.append(point) or build(**point),
        {"angle": np.linspace(0.3, 2, 70), "k": [4, 5, 6]},
        measure,
        degree=8,
    )
    assert len(built) == results.status.size == 210
    assert len(operators) == 3
    assert len({id(operator.system.space.grid) for operator in operators}) == 1


def test_small_problems_share_their_batches(monkeypatch):
    from tvem_jax._kernels.batching import runner

    sizes, run_chunk = [], runner._run_chunk
    monkeypatch.setattr(runner, "_run_chunk", lambda task: sizes.append(len(task[1][0])) or run_chunk(task))
    tv.sweep(build, {"k": np.linspace(4, 6, 21)}, lambda u: {"unknowns": u.n_dofs}, degree=8)
    assert max(sizes) == 2 * 16


def test_sparse_factors_are_made_in_the_callers_thread(monkeypatch):
    """SciPy leaks them otherwise."""
    threads, splu = [], sparse.splu
    monkeypatch.setattr(
        sparse, "splu", lambda *args, **kwargs: threads.append(threading.get_ident()) or splu(*args, **kwargs)
    )
    tv.sweep(build, {"k": np.linspace(4, 6, 9)}, measure, degree=8)
    assert threads == [threading.get_ident()] * 9


@pytest.mark.study
def test_many_cell_resonances_never_spoil_a_sweep():
    mesh, resonances = cartesian(2), np.unique(np.pi * np.hypot(*np.mgrid[1:7, :7]))
    resonances = resonances[resonances < 20]
    k = np.sort(np.concatenate([resonances, np.linspace(2, 20, 500 - len(resonances))]))
    points = random_points(100)
    results = tv.sweep(lambda k: one_medium(mesh, k)[0], {"k": k}, lambda u: {"u": u(points)}, degree=46)
    assert len(resonances) > 15
    assert (
        max(distance(u, tv.exact.plane_wave(each, 0.4)(points)) for each, u in zip(k, results.u.values, strict=True))
        < 1e-9
    )


def test_a_tolerance_holds_at_every_point(operators):
    mesh = cartesian(4)
    sources = [(9, 0), (5, 5), (1.3, 0.1)]  # the last needs more than the first
    results = tv.sweep(
        lambda source: one_medium(mesh, 5, tv.exact.point_source(5, source))[0],
        {"source": sources},
        lambda u: {"u": u(PROBES), "estimate": u.estimate},
        tol=1e-8,
    )
    assert results.source.values.tolist() == ["(9, 0)", "(5, 5)", "(1.3, 0.1)"]
    assert results.estimate.max() < 1e-8
    for source, u in zip(sources, results.u.values, strict=True):
        assert distance(u, tv.exact.point_source(5, source)(PROBES)) < 1e-8


def test_failures_are_recorded_and_the_rest_go_on():
    def faulty(angle, k):
        problem = build(angle, k)
        return tv.Problem(problem.mesh, problem.k, tv.Impedance(lambda x, n: np.nan)) if angle == 0.9 else problem

    with pytest.warns(tv.AccuracyWarning, match=r"7 of 12 points failed.*'k': -1.*must be positive"):
        results = tv.sweep(faulty, {"k": [-1, 5], "angle": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}, measure, degree=8)
    assert results.status.values.tolist() == [[2] * 6, [1, 1, 1, 1, 2, 1]]
    assert np.array_equal(np.isnan(results.probes).all("probes_0"), results.status == 2)
    assert "returned NaN" in results.message.sel(k=5, angle=0.9).item()


def test_a_points_warning_is_recorded_and_told():
    with pytest.warns(tv.AccuracyWarning, match="1 of 3 points gave warnings.*far too low"):
        results = tv.sweep(build, {"k": [4, 5, 60]}, measure, degree=6)
    assert [bool(message) for message in results.message.values] == [False, False, True]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([{"a": 1.0}, {"a": 1j}], "complex128 of shape"),
        ([{"a": 1}, {"b": 1}], "returned 'b', but 'a'"),
        ([{"a": 1}, 3], "must return a dict"),
        ([{"angle": 1}, {"a": 1}], "taken by an axis"),
    ],
)
def test_a_measure_that_does_not_fit_fails_its_point(values, message):
    results = iter(values)
    with pytest.warns(tv.AccuracyWarning, match=f"1 of 2 points failed.*{message}"):
        tv.sweep(build, {"angle": [1, 2]}, lambda u: next(results), degree=6)


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({}, {}, "axes must map"),
        ({"k": []}, {}, "one or more values"),
        ({"k": 3}, {}, "one or more values"),
        ({"a/b": [1]}, {}, "no valid name"),
        ({"degree": [4]}, {"degree": 5}, "degree is an axis"),
        ({"k": [1]}, {"degre": 5}, "Did you mean 'degree'"),
        ({"k": [1]}, {"client": "tcp://127.0.0.1:1"}, "must be a dask.distributed.Client"),
    ],
)
def test_bad_sweeps_are_refused_at_once(axes, options, message):
    with pytest.raises(tv.InputError, match=message):
        tv.sweep(build, axes, measure, **options)


def test_a_factorisation_serves_new_data_and_nothing_else(operators):
    problem, _ = disc_case("hard")
    factorization = tv.factorize(problem, 32)
    angles = np.linspace(0, 6, 7)
    u = factorization.solve(incident=tv.PlaneWave(2))
    assert distance(u.far_field(angles), tv.exact.hard_disc(8, angle=2).far_field(angles)) < 1e-10
    monopole = tv.exact.point_source(8, (0, 0))
    u = factorization.solve(
        incident=tv.PlaneWave(0, 0), boundary={"outer": tv.Radiating(), "disc": tv.Neumann(monopole)}
    )
    assert u.error(monopole).l2 < 1e-9
    assert len(operators) == 1
    with pytest.raises(tv.InputError, match="only the data may change"):
        factorization.solve(boundary={"outer": tv.Radiating(), "disc": tv.Dirichlet()})


def test_with_a_tolerance_a_point_starts_from_the_degrees_that_the_last_one_needed(monkeypatch):
    from tvem_jax._studies.tolerance import adaptive

    made, make = [], adaptive.operator_of
    monkeypatch.setattr(adaptive, "operator_of", lambda *arguments: made.append(1) or make(*arguments))
    mesh, near = tv.mesh.rectangle(3, 3), tv.PointSource((1.4, 0.2))

    def build(k):
        return tv.Problem(mesh, k, tv.Impedance(near.field(k)))

    results = tv.sweep(build, {"k": np.linspace(3, 3.3, 8)}, lambda u: {"estimate": u.estimate}, tol=1e-5)
    assert (results.estimate < 1e-5).all()
    assert 8 < len(made) <= 12
