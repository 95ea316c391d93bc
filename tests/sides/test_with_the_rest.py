"""Open structures with saving, plots, sweeps, derivatives and case files; and what is refused."""

import csv
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import ROOT, distance, random_points
from tests.sides.structures import (
    BOX,
    DUCT,
    FROM_ABOVE,
    GRATING,
    HARD,
    OPEN,
    PERIODIC,
    crossing,
    rod_grating,
)
from tvem_jax._cli import main

POINTS = random_points(10)
SQUARES = tv.mesh.rectangle(2, 2)


def over_ground():
    mesh = tv.mesh.from_shapes(BOX, {"ground": tv.Rectangle(-2, -2, 2, -0.5), "rod": tv.Circle((0, 0.2), 0.2)})
    return tv.Problem(mesh, {"background": 3, "ground": 4, "rod": 6}, OPEN, incident=FROM_ABOVE)


@pytest.mark.parametrize(
    ("make", "output"),
    [
        (rod_grating, lambda u: [*u.orders("top").amplitude.values, u((7, 0))]),
        (lambda: crossing(incident=tv.GuidedMode("top")), lambda u: u.orders("left").efficiency),
        (over_ground, lambda u: [*u.far_field([1, -2]), *u.cross_sections()]),
    ],
    ids=["grating", "junction", "layers"],
)
def test_a_saved_solution_keeps_its_outputs(make, output, tmp_path):
    u = tv.solve(make(), 12)
    u.save(tmp_path / "first.npz")
    tv.load(tmp_path / "first.npz").save(tmp_path / "second.npz")
    loaded = tv.load(tmp_path / "second.npz")
    assert np.array_equal(output(loaded), output(u))
    assert np.array_equal(loaded.scattered(POINTS), u.scattered(POINTS))


def test_files_of_format_version_4_still_open():
    """These must never be rewritten: a grating of ellipses, and a source over two layers."""
    grating, source = (tv.load(ROOT / f"tests/released/solution-4-{name}.npz") for name in ("grating", "layers"))
    fresh = tv.solve(rod_grating(shape=tv.Curve(lambda t: 0.2 * np.cos(t) + 0.1j * np.sin(t))), 12)
    assert distance(grating.scattered(3 * POINTS * [1, 0.1]), fresh.scattered(3 * POINTS * [1, 0.1])) < 1e-2
    assert distance(grating.orders("bottom").amplitude, fresh.orders("bottom").amplitude) < 1e-4
    assert abs(source.far_field(np.pi / 2)) == pytest.approx(abs(1 - 0.2 * np.exp(2j)) / np.sqrt(16 * np.pi), rel=1e-5)


def test_a_plot_shows_several_periods_and_the_orders():
    u = tv.solve(rod_grating(), 12)
    (image,) = u.plot(periods=3).images
    assert image.get_extent() == pytest.approx([-3, 3, -1, 1])
    assert not np.ma.is_masked(image.get_array())
    assert sum(bar.get_height() for bar in u.plot("orders").patches) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "region"),
    [(rod_grating, "background"), (over_ground, "ground"), (lambda: crossing(incident=tv.GuidedMode("left")), "guide")],
    ids=["grating", "layers", "junction"],
)
def test_derivatives_follow_the_media_through_the_open_sides(make, region):
    problem = make()
    field, point = tv.differentiable(problem, POINTS, degree=12), np.array([problem.k[region], 1.5])
    with jax.enable_x64(True):
        slopes = jax.jacfwd(lambda x: field({"k": {region: x[0]}, "density": {region: x[1]}}))(point)

    def solved(k, density):
        densities = dict.fromkeys(problem.k, 1) | {region: density}
        return tv.solve(replace(problem, k=problem.k | {region: k}, density=densities), 12)(POINTS)

    for column, step in enumerate(1e-3 * np.eye(2)):
        assert distance(np.array(slopes)[:, column], (solved(*(point + step)) - solved(*(point - step))) / 2e-3) < 1e-3


def test_a_sweep_over_angles_and_frequencies_agrees_with_single_solves():
    def build(k, angle):
        return rod_grating(0.9, tv.PlaneWave(angle), k)

    def measure(u):
        return {"passed": u.orders("bottom").amplitude.sel(order=0)}

    results = tv.sweep(build, {"k": [2, 3], "angle": [-1, -2, -0.5]}, measure, degree=10)
    assert results.passed.sel(k=3, angle=-0.5) == pytest.approx(measure(tv.solve(build(3, -0.5), 10))["passed"].item())


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.study
def test_the_case_files_of_the_gallery_run(tmp_path, capsys):
    import skrf

    shutil.copytree(ROOT / "examples/cases", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*-results"))
    assert main(["solve", str(tmp_path / "metal_grating.toml")]) == 0
    assert "0.84848" in capsys.readouterr().out
    assert main(["solve", str(tmp_path / "waveguide_junction.toml")]) == 0
    folder = tmp_path / "waveguide_junction-results"
    shares = {row["side"]: float(row["efficiency"]) for row in rows_of(folder / "orders.csv")}
    matrix = {
        (row["outgoing"], row["incoming"]): float(row["abs"]) for row in rows_of(folder / "scattering_matrix.csv")
    }
    assert shares["top"] == pytest.approx(shares["bottom"]) == matrix["left 0", "top 0"] ** 2

    (case := tmp_path / "muffler.toml").write_text(case.read_text().replace("count = 75", "count = 3"))
    assert main(["sweep", str(case)]) == 0
    folder = tmp_path / "muffler-results"
    passed = [float(row["efficiency right 0"]) for row in rows_of(folder / "sweep.csv")]
    assert np.abs(skrf.Network(folder / "scattering_matrix.s2p").s[:, 1, 0]) ** 2 == pytest.approx(passed)
    assert (folder / "orders.png").stat().st_size > 10_000


def drawn(regions=None, holes=None, domain=BOX, **screens):
    return tv.mesh.from_shapes(domain, regions, holes, screens=screens)


SLANT = [(-2, -2), (2, -2), (2, 0.4), (-2, -0.4)]


@pytest.mark.parametrize(
    ("mesh", "boundary", "incident", "message"),
    [
        (lambda: drawn({"a": SLANT}), OPEN, FROM_ABOVE, r"slanted interface at .* not yet uniform.*Absorbing\(\)"),
        (lambda: drawn({"a": tv.Circle((1, 0), 0.3)}), OPEN, FROM_ABOVE, "curved or slanted"),
        (lambda: drawn(holes={"w": SLANT}), {"outer": OPEN, "w": HARD}, FROM_ABOVE, "wall that does not run straight"),
        (lambda: SQUARES, DUCT | {"top": tv.Absorbing()}, FROM_ABOVE, r"meets Absorbing\(\)"),
        (lambda: drawn({"a": tv.Rectangle(0, 0, 0.5, 1)}), GRATING, FROM_ABOVE, "one medium from the periodic side"),
        (lambda: SQUARES, DUCT | {"left": PERIODIC, "right": HARD}, None, "no periodic side opposite"),
        (lambda: drawn(domain=[(0, 0), (2, 0), (1.5, 1), (0.5, 1)]), PERIODIC, None, "translates of each other"),
        (lambda: drawn(domain=tv.Circle((0, 0), 1)), PERIODIC, None, "is curved"),
        (lambda: SQUARES, GRATING | {"left": tv.Periodic((1, 0))}, tv.PlaneWave(-2), "but the incident PlaneWave"),
        (
            lambda: SQUARES,
            GRATING | {"left": tv.Periodic((1, 0)), "right": tv.Periodic((2, 0))},
            None,
            "the opposite side",
        ),
        (lambda: SQUARES, GRATING, FROM_ABOVE.field(2), "does not repeat"),
        (lambda: SQUARES, DUCT, FROM_ABOVE.field(2), "does not meet the condition of the wall"),
        (lambda: SQUARES, GRATING, tv.PlaneWave(0), "has no way in"),
        (lambda: SQUARES, DUCT, FROM_ABOVE, r"has no way in.*GuidedMode\(side\)"),
        (lambda: crossing().mesh, OPEN, FROM_ABOVE, "has no way in"),
        (lambda: SQUARES, DUCT, tv.GuidedMode("left", 5), r"does not propagate.*\[0, 1\]"),
        (lambda: SQUARES, DUCT, tv.GuidedMode("top"), "Such sides are 'left', 'right'"),
        (lambda: SQUARES, DUCT, tv.GuidedMode("lfet"), "Did you mean 'left'"),
        (lambda: SQUARES, HARD, tv.GuidedMode("left"), r"not one straight side with Radiating\(\)"),
        (lambda: SQUARES, DUCT, tv.PointSource((-3, 0)), "until the source is inside"),
    ],
)
def test_what_cannot_be_opened_is_refused(mesh, boundary, incident, message):
    mesh = mesh()
    k = dict(zip(mesh.regions, (2, 3), strict=False)) or 2
    with pytest.raises(tv.InputError, match=message):
        tv.reference.solve(tv.Problem(mesh, k, boundary, incident=incident), 8)


def test_outputs_and_options_that_do_not_apply_are_refused():
    duct = tv.Problem(SQUARES, 2, DUCT, incident=tv.GuidedMode("left"))
    u, closed = tv.reference.solve(duct, 8), tv.Problem(SQUARES, 2, tv.Dirichlet(1))
    crossed = drawn({"rod": tv.Circle((1, 0), 0.2)})
    for message, call in {
        "use orders or flux": lambda: u.far_field(0),
        "only the field of a Periodic": lambda: u.plot(periods=2),
        "need method='stable'": lambda: tv.solve(duct, 8, method="classic"),
        "orders needs Radiating": lambda: tv.reference.solve(closed, 8).orders("left"),
        "no mode that propagates": lambda: tv.scattering_matrix(closed),
        "whole number": lambda: tv.GuidedMode("left", 0.5),
        "cell by cell": lambda: tv.Problem(crossed, np.ones(crossed.n_cells), GRATING),
        "'half' would be lost": lambda: tv.Problem(crossed.with_regions(half=lambda x: x[:, 1] > 0), 1, GRATING),
    }.items():
        with pytest.raises(tv.InputError, match=message):
            call()
