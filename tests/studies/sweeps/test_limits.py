"""What would fill the memory is refused before it is made."""

import itertools
import tracemalloc

import numpy as np
import pytest

import tvem_jax as tv
from tvem_jax._cli import main

MESH = tv.mesh.rectangle(2, 2)


def build(k, angle=0):
    return tv.Problem(MESH, k, tv.Absorbing(), incident=tv.PlaneWave(angle))


@pytest.mark.parametrize(
    "axes",
    [
        {"k": range(10**9)},
        {"k": range(10**400)},
        {"k": np.broadcast_to(1.0, 10**10)},
        {"k": range(10**7), "angle": range(10**7)},
        {"k": itertools.count(), "angle": range(10**4)},
        {"k": iter(range(10**4)), "angle": (step / 10 for step in itertools.count())},
    ],
)
def test_too_many_points_are_refused_without_being_listed(axes):
    tracemalloc.start()
    with pytest.raises(tv.InputError, match="the limit is 10,000,000"):
        tv.sweep(build, axes, lambda u: {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


@pytest.mark.parametrize(
    ("value", "message"), [(1.0, "10,000,000"), (np.zeros(10**5), "0.5 GB")], ids=["numbers", "arrays"]
)
def test_an_endless_axis_is_refused(value, message):
    with pytest.raises(tv.InputError, match=message):
        tv.sweep(build, {"k": itertools.repeat(value)}, lambda u: {})


def test_iterators_and_ranges_are_axes():
    results = tv.sweep(build, {"k": (k for k in (1, 2)), "angle": range(3)}, lambda u: {"u": u((0.5, 0))}, degree=8)
    assert np.allclose(results.u, np.exp(0.5j * np.outer([1, 2], np.cos(range(3)))), atol=1e-5)


def test_results_that_cannot_fit_stop_the_sweep_at_its_first_point(monkeypatch):
    measured = []
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")
    with pytest.raises(tv.InputError, match=r"1,000 points need about 8\.6\d? GB.*TVEM_MEMORY_GB"):
        tv.sweep(build, {"k": np.linspace(1, 2, 1000)}, lambda u: measured.append(u) or {"a": np.ones(10**6)}, degree=8)
    assert len(measured) == 1


def test_a_store_that_cannot_fit_is_not_read(monkeypatch, tmp_path):
    arguments = build, {"k": [1, 2]}, lambda u: {"a": np.ones(10**5)}
    tv.sweep(*arguments, store=tmp_path, degree=8)
    monkeypatch.setenv("TVEM_MEMORY_GB", "0.001")
    with pytest.raises(tv.InputError, match="results at 2 points"):
        tv.sweep(*arguments, store=tmp_path, degree=8)


def test_huge_requests_of_a_result_are_refused(monkeypatch, tmp_path):
    u = tv.solve(build(2), degree=8)
    response = tv.spectrum(build, (1, 2), lambda u: {"u": np.full(1000, u((0.5, 0)))}, tol=1e-2, degree=8)
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")
    for request in (
        lambda: u(np.broadcast_to(0.0, (10**9, 2))),
        lambda: tv.exact.soft_disc(1).far_field(range(10**10)),
        lambda: u.to_vtu(tmp_path / "u.vtu", points_per_wavelength=2500),
        lambda: response(np.linspace(1, 2, 10**5)),
    ):
        with pytest.raises(tv.InputError, match="the limit here is 1 GB"):
            request()
    with pytest.raises(tv.InputError, match="lower points_per_wavelength"):
        u.to_vtu(tmp_path / "u.vtu", points_per_wavelength=1e200)


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        (
            "sweep",
            f"output.probes = {[[0, 0]] * 100}\nsweep.media.default.k = {{ start = 1, stop = 2, count = 1e6 }}",
            "GB",
        ),
        (
            "sweep",
            "sweep.media.default.k = { start = 1, stop = 2, count = 1e6 }\nsweep.accuracy.degree = [4, 5]",
            "2,000,000",
        ),
        ("solve", "output.periods = 1e9", "the limit is 20"),
        ("solve", 'output.probes = "many.csv"', "4,000,000 lines"),
    ],
    ids=["results", "points", "periods", "probes"],
)
def test_a_case_that_asks_too_much_is_refused_before_any_solve(command, text, message, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("TVEM_MEMORY_GB", "1")
    (tmp_path / "many.csv").write_text("0,0\n" * 4_000_000 * ("many" in text))
    (case := tmp_path / "case.toml").write_text(
        f"""mesh.domain.rectangle = [0, 0, 1, 1]
        media.default.k = 1
        boundary = {{ left.type = "periodic", right.type = "periodic", default = {{ type = "dirichlet", data = 1 }} }}
        {text}"""
    )
    assert main([command, str(case)]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
    assert not list(tmp_path.rglob("*.zarr"))
