"""`TVEM_MEMORY_GB` refuses in time, names the cause, and lets through what fits."""

import re
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import run_python
from tests.sides.structures import GRATING

WAVE = tv.PlaneWave(0.2)


def square(cells, k=3.0):
    return tv.Problem(tv.mesh.rectangle(cells, cells), k, tv.Absorbing(), incident=WAVE)


def wide_grating(cells):
    return tv.Problem(tv.mesh.rectangle(cells, 1, (0, 0, cells, 1)), 3.1, GRATING, incident=tv.PlaneWave(-1))


def ring(cells):
    circles = [tv.Circle((0, 0), radius) for radius in (1, 0.99)]
    mesh = tv.mesh.from_shapes(circles[0], holes={"disc": circles[1]}, size=2 * np.pi / cells)
    return tv.Problem(mesh, cells / 3, {"outer": tv.Radiating(), "disc": tv.Dirichlet(1)})


def pillars(count):
    shapes = [tv.Rectangle(x + 0.3, y + 0.3, x + 0.7, y + 0.7) for x in range(count) for y in range(count)]
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, 0, count, count), holes={"pillars": shapes})
    return tv.Problem(mesh, 3, {"outer": tv.Absorbing(), "pillars": tv.Neumann()}, incident=WAVE)


@pytest.fixture
def limit(monkeypatch):
    return lambda gigabytes: monkeypatch.setenv("TVEM_MEMORY_GB", str(gigabytes))


@pytest.mark.parametrize(
    ("make", "options", "advice"),
    [
        (lambda: square(100), {"degree": 10}, "Lower the degree"),
        (lambda: square(100), {}, "fewer and larger cells"),
        (lambda: square(55), {"degree": 10, "solver": "splu"}, "solver='splu' takes far more"),
        (lambda: wide_grating(200), {"degree": 10}, r"\d+ unknowns on the ports"),
        (lambda: ring(300), {"degree": 20}, r"\d+ unknowns on the radiating circle"),
        (lambda: pillars(8), {"degree": 30}, "corners and small details"),
    ],
)
def test_a_refusal_comes_before_the_allocation_and_names_the_cause(limit, make, options, advice):
    problem = make()
    limit(0.4)
    tracemalloc.start()
    try:
        with pytest.raises(tv.InputError, match=rf"GB of memory.* limit here is 0.4 GB\..*{advice}"):
            tv.solve(problem, **options)
        assert tracemalloc.get_traced_memory()[1] < 0.1e9
    finally:
        tracemalloc.stop()


def test_what_splu_cannot_count_is_refused_whatever_the_limit(limit):
    limit(1000)
    with pytest.raises(tv.InputError, match=r"entries to SciPy's splu.* unknowns on the ports"):
        tv.solve(wide_grating(600), 10)


def test_too_many_right_hand_sides_are_refused_and_fewer_are_solved(limit):
    problem = square(12)
    problems = [replace(problem, incident=tv.PlaneWave(angle)) for angle in np.linspace(0, 1, 1000)]
    factorization = tv.factorize(problem, 8)
    limit(0.3)
    with pytest.raises(tv.InputError, match=r"1000 right-hand sides.* fewer incident fields"):
        factorization.solve_many(problems)
    assert factorization.solve_many(problems[:20])[0]((0.5, 0)) == pytest.approx(np.exp(1.5j))


def test_loads_that_go_in_many_parts_each_get_their_own_solution():
    problem, angles = square(30), np.linspace(0, 6, 50)
    problems = [replace(problem, incident=tv.PlaneWave(angle)) for angle in angles]
    found = [u((0.5, 0)) for u in tv.factorize(problem, 8).solve_many(problems)]
    assert found == pytest.approx(np.exp(1.5j * np.cos(angles)))


def test_factorisations_count_for_as_long_as_they_are_kept(limit):
    problem, kept = square(20), []
    limit(0.2)
    with pytest.raises(tv.InputError, match="for earlier factorisations"):
        kept.extend(tv.factorize(problem, 8) for _ in range(10))
    assert kept
    kept.clear()
    assert tv.solve(problem, 8)((0, 0)) == pytest.approx(1)


def test_a_resonant_patch_whose_fallback_does_not_fit_is_named(limit):
    """The inner patches of 2×2 cells have a Dirichlet eigenvalue at this k."""
    k = 8 * np.sqrt(2) * np.pi
    limit(0.5)
    with pytest.raises(tv.InputError, match=r"a patch of cells resonates.* move k"):
        tv.solve(square(32, k), 13)
    assert tv.solve(square(32, k * (1 + 1e-6)), 13)((0, 0)) == pytest.approx(1)


def test_refinement_ends_with_its_last_solution(limit):
    problem = tv.Problem(tv.mesh.rectangle(16, 16), 3, tv.Impedance(tv.exact.plane_wave(3, 0)))
    limit(0.04)
    with pytest.warns(tv.AccuracyWarning, match=r"next step is too large.* limit here is 0.04 GB"):
        u = tv.solve(problem, tol=1e-13)
    assert u((0.5, 0)) == pytest.approx(np.exp(1.5j), abs=1e-2)


def test_modes_are_refused_where_a_solve_still_fits(limit):
    room = tv.Problem(tv.mesh.rectangle(20, 20), 1, tv.Dirichlet())
    limit(0.12)
    assert tv.solve(replace(room, boundary=tv.Dirichlet(tv.exact.plane_wave(1, 0))), 8)((0, 0)) == pytest.approx(1)
    with pytest.raises(tv.InputError, match=r"GB of memory.* limit here is 0.12 GB"):
        tv.modes(room, (20, 22), degree=8)


@pytest.mark.study
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("call", ["tv.solve(square(56), 10)", "tv.solve(wide_grating(80), 10)"])
def test_the_memory_that_a_refusal_asks_for_is_enough_and_not_far_more(limit, call):
    limit(0.1)
    with pytest.raises(tv.InputError) as refusal:
        eval(call)
    asked = re.search(r"about (\S+) GB", str(refusal.value))[1]
    code = f"from tests.system.test_memory_limit import *\n{call}\nprint(open('/proc/self/status').read())"
    result = run_python(code, TVEM_MEMORY_GB=asked)
    assert result.returncode == 0, result.stderr
    peak = int(re.search(r"VmHWM:\s*(\d+) kB", result.stdout)[1]) * 1024 / 1e9
    assert peak < float(asked) < 2 * peak
