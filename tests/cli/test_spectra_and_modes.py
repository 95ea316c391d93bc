"""`tvem spectrum` and `tvem modes`, against series and closed forms."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import tvem_jax as tv
from tests.cli.test_cases import table, values
from tests.helpers import ROOT
from tvem_jax._cli import main
from tvem_jax._cli.cases.case import Case
from tvem_jax._cli.cases.modes import request_of

WIRE = """
mesh = { domain.circle.radius = 1.5, regions.wire.circle.radius = 1 }
wave = { wavelength = 4, polarization = "Ez" }
media = { default.index = 1, wire.index = [2, 0.1] }
boundary.outer.type = "radiating"
incident = { type = "plane_wave", angle_degrees = 30, amplitude = [0, 2] }
output = { probes = "probes.csv", far_field = 2, cross_sections = true }
spectrum.wave.wavelength = { start = 3, stop = 6, count = 20 }
"""
STEP = """
mesh = { domain.rectangle = [-0.5, 0, 0.5, 1], regions.slow.rectangle = [-0.5, 0, 0, 1] }
wave.frequency = 1
media = { default.sound_speed = 3, slow.sound_speed = 2 }
boundary = { left.type = "radiating", right.type = "radiating", default.type = "neumann" }
incident = { type = "guided_mode", side = "left", number = 1 }
output = { orders = ["left", "right"], picture = false }
spectrum = { wave.frequency = { start = 1.2, stop = 1.9, count = 30 }, tol = 1e-5 }
"""
DRUM = """
mesh.domain.rectangle = [0, 0, 2, 1]
media.default.k = 2
boundary.default.type = "dirichlet"
output = { probes = "probes.csv", solution = true, vtu = true }
modes.k = [0, 5]
"""
LAYERS = """
mesh = { domain.rectangle = [0, 0, 1, 0.2], regions.glass.rectangle = [0, 0, 0.25, 0.2] }
wave = { wavelength = 1, polarization = "Ez" }
media = { default.index = 1, glass.index = 3 }
boundary = { left.type = "periodic", right.type = "periodic", default.type = "neumann" }
modes = { band = [0.1, 0.5], period = 1, path = [[0, 0], [0.5, 0]], labels = ["=Γ", '$\\x$'], count = 4 }
"""


@pytest.fixture
def run(tmp_path):
    def command(name, text):
        (tmp_path / "probes.csv").write_text("name,x,y\n=$\\x$,0.5,0.25\n")
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return main([name, str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")])

    return command


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.study
@pytest.mark.parametrize("loss", [0.1, 0])
def test_a_wire_has_the_fields_and_cross_sections_of_its_series(run, tmp_path, loss):
    assert run("spectrum", WIRE.replace("0.1]", f"{loss}]")) == 0
    rows, angle = table(tmp_path / "out/spectrum.csv"), np.radians(30)
    k = 2 * np.pi / column(rows, "wave.wavelength")
    discs = [tv.exact.penetrable_disc(own, (2 + 1j * loss) * own, angle=angle) for own in k]
    assert np.allclose(values(rows, "probes '=$\\x$ "), [2j * disc((0.5, 0.25)) for disc in discs], 0, 1e-5)
    assert np.allclose(values(rows, "far_field 1 "), [2j * disc.far_field(np.pi) for disc in discs], 0, 1e-5)
    patterns = np.array([disc.far_field(np.arange(64) * np.pi / 32) for disc in discs])
    assert np.allclose(column(rows, "scattering"), 2 * np.pi * np.mean(abs(patterns) ** 2, axis=1), 1e-5)
    rim = 1.2 * np.column_stack([np.cos(turn := np.arange(64) * np.pi / 32), np.sin(turn)])
    inflow = [-2 * np.pi * np.mean(disc(rim).conj() * np.sum(disc.gradient(rim) * rim, axis=1)).imag for disc in discs]
    assert np.allclose(column(rows, "absorption"), inflow / k, 0, 1e-5 if loss else 1e-12)
    assert (column(table(tmp_path / "out/poles.csv"), "imag") > 0).sum() >= 2
    assert (tmp_path / "out/spectrum.png").stat().st_size > 20_000


@pytest.mark.study
def test_efficiencies_follow_from_amplitudes_across_a_cut_off_and_resume(run, tmp_path, monkeypatch):
    assert run("spectrum", STEP) == 0
    rows = table(tmp_path / "out/spectrum.csv")
    omega = 2 * np.pi * column(rows, "wave.frequency")
    before, after = (np.sqrt((omega / speed) ** 2 - np.pi**2 + 0j) for speed in (2, 3))
    reflected = abs((before - after) / (before + after)) ** 2
    assert np.allclose(column(rows, "efficiency left 1"), reflected, 0, 1e-5)
    assert np.allclose(column(rows, "efficiency right 1"), 1 - reflected, 0, 1e-5)
    monkeypatch.setattr("tvem_jax._studies.sweeps.worker.Worker.outcomes", None)  # nothing may be solved again
    assert run("spectrum", STEP) == 0
    assert table(tmp_path / "out/spectrum.csv") == rows


def test_a_drum_needs_no_source_and_its_modes_are_written(run, tmp_path, capsys):
    assert run("modes", DRUM) == 0
    rows, exact = table(tmp_path / "out/modes.csv"), np.pi * np.hypot([0.5, 1], 1)
    assert column(rows, "k") == pytest.approx(exact, rel=1e-6)
    assert column(rows, "factor") == pytest.approx(exact / 2, rel=1e-6)
    assert "k 3.51240" in capsys.readouterr().out
    probes = table(tmp_path / "out/mode_probes.csv")
    assert column(probes, "abs") == pytest.approx([1, np.sqrt(2)], rel=1e-5)
    assert probes[1]["name"] == "'=$\\x$"
    assert abs(tv.load(tmp_path / "out/mode-0.npz")((1, 0.5))) == pytest.approx(2, rel=1e-5)
    assert {"mode-1.vtu", "modes.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_a_quarter_wave_stack_has_its_bands_and_its_gap(run, tmp_path, capsys):
    assert run("modes", LAYERS) == 0
    rows = table(tmp_path / "out/bands.csv")
    phases = 2 * np.pi * 0.75 / column(rows, "wavelength")
    assert len(rows) == 4  # the first band starts below the band, and the second ends above it
    assert np.cos(column(rows, "bloch x")) == pytest.approx(1 - 8 / 3 * np.sin(phases) ** 2, abs=1e-6)
    assert rows[-1]["label"] == "$\\x$"
    (gap,) = re.findall(r"complete gap +wavelength (\S+) to (\S+),", capsys.readouterr().out)
    edges = [brentq(lambda x: np.sin(1.5 * np.pi / x) ** 2 - 0.75, *ends) for ends in ((2, 3), (3, 6))]
    assert np.array(gap, float) == pytest.approx(edges, rel=1e-6)
    assert (tmp_path / "out/bands.png").exists()


@pytest.mark.study
def test_bands_that_cross_between_the_points_give_no_complete_gap(run, capsys):
    empty = LAYERS.replace("index = 3", "index = 1").replace("[0.5, 0]]", "[0.9, 0]]").replace("0.1, 0.5", "0, 0.95")
    assert run("modes", empty) == 0
    assert re.findall(r"(\w+) gap ", capsys.readouterr().out) == ["possible"]


@pytest.mark.study
def test_the_example_grating_conserves_power_and_reflects_all_on_its_lines(tmp_path, capsys):
    assert main(["spectrum", str(ROOT / "examples/cases/resonant_grating.toml"), "-o", str(tmp_path)]) == 0
    rows = table(tmp_path / "spectrum.csv")
    assert np.allclose(sum(column(rows, name) for name in rows[0] if name.startswith("efficiency")), 1, 0, 1e-5)
    assert column(rows, "efficiency top 0").max() > 0.99
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(("name", "band"), [("room", (0.1, 1.25)), ("rod_crystal", (0, 1.6))])
def test_the_example_cases_of_modes_are_valid(name, band):
    case = Case.read(ROOT / f"examples/cases/{name}.toml")
    assert request_of(case.table, case.problem(driven=False)[0]).band == pytest.approx(band)


@pytest.mark.parametrize(
    ("command", "text", "old", "new", "message"),
    [
        ("spectrum", DRUM, "", "", "spectrum is missing"),
        ("spectrum", STEP, "wave.frequency = {", "wave.frequncy = {", "Did you mean 'wave.frequency'"),
        ("spectrum", STEP, "tol = 1e-5", "media.slow.sound_speed = [1, 2]", "exactly one number"),
        ("spectrum", STEP, "count = 30", "count = 1", "must span a band"),
        ("spectrum", STEP, "count = 30", "count = 1000000", "with these outputs the limit is"),
        ("spectrum", STEP, "tol = 1e-5", "tol = 2", "spectrum.tol must lie between"),
        ("spectrum", STEP.replace("1.9", "40"), "picture = false", "scattering_matrix = true", "use tvem sweep"),
        ("spectrum", STEP, 'orders = ["left", "right"],', "", "needs something to fit"),
        ("spectrum", WIRE, "far_field = 2", "far_field = 2000", "limit is 1,000"),
        ("modes", WIRE, "", "", "modes is missing"),
        ("modes", DRUM, "modes.k", "modes.frequency", "give modes.k or modes.band"),
        ("modes", DRUM, "[0, 5]", "[5, 0]", "modes.k must be two numbers"),
        ("modes", DRUM, "[0, 5]", "[0, 5]\nmodes.count = 3", "needs modes.path"),
        ("modes", DRUM, "[0, 5]", "[0, 5]\nmodes.path = [[0, 0], [1, 0]]", 'type = "periodic"'),
        ("modes", LAYERS, "band = [0.1", "wavelength = [0", "must be above 0"),
        ("modes", LAYERS, "[0.5, 0]]", "[0, 0]]", "other than the one before"),
        ("modes", LAYERS, '"=Γ", ', "", "must list 2 names"),
        ("modes", LAYERS, "count = 4", "count = 1e6", "lower modes.count"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_bad_case_names_its_key(run, capsys, command, text, old, new, message):
    assert run(command, text.replace(old, new)) == 2
    assert message in capsys.readouterr().err


METAL_FACE = """
mesh = { domain.rectangle = [0, -0.7, 0.3, 0.1], regions.metal.rectangle = [0, -0.7, 0.3, -0.5] }
wave = { wavelength = 1, polarization = "Ez" }
media = { default.index = 1, metal.index = [0.2, 3] }
boundary = { left.type = "periodic", right.type = "periodic", default.type = "radiating" }
incident = { type = "plane_wave", angle_degrees = -90 }
output = { orders = ["bottom"], picture = false }
spectrum = { wave.wavelength = { start = 0.7, stop = 1.4, count = 9 }, tol = 1e-5 }
"""


@pytest.mark.study
def test_a_metals_face_far_from_the_origin_has_fresnels_transmittance(run, tmp_path):
    assert run("spectrum", METAL_FACE) == 0
    expected = 1 - abs((0.8 - 3j) / (1.2 + 3j)) ** 2
    assert np.allclose(column(table(tmp_path / "out/spectrum.csv"), "efficiency bottom 0"), expected, 0, 1e-5)
