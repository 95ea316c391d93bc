"""Fluxes and scattering matrices from `tvem spectrum` and `tvem sweep`, against closed forms."""

import numpy as np
import pytest
import xarray

import tvem_jax as tv
from tests.cli.test_cases import table, values
from tvem_jax._cli import main

STEP = """
mesh = { domain.rectangle = [-0.5, 0, 0.5, 1], regions.slow.rectangle = [-0.5, 0, 0, 1] }
wave.frequency = 1
media = { default.sound_speed = 3, slow.sound_speed = 2 }
boundary = { left.type = "radiating", right.type = "radiating", default.type = "neumann" }
incident = { type = "guided_mode", side = "left" }
accuracy.degree = 16
output = { scattering_matrix = true, picture = false }
spectrum = { wave.frequency = [1.3, 1.4, 1.499999, 1.500001, 1.51, 1.7], tol = 1e-5 }
sweep.wave.frequency = [1.7, 0.8, 1.2]
"""
SHORT = """
mesh.domain.rectangle = [0, 0, 2, 1]
wave = { frequency = 3e7, polarization = "Hz" }
media.default.index = 1
boundary = { left.type = "radiating", default.type = "neumann" }
incident = { type = "guided_mode", side = "left" }
accuracy.degree = 12
output = { scattering_matrix = true, picture = false }
spectrum = { wave.frequency = [3e7, 4e7], tol = 1e-5 }
sweep.wave.frequency = [4e7, 3e7]
"""
LINED = """
mesh.domain.rectangle = [0, 0, 2, 1]
media.default.k = 1
boundary.left = { type = "dirichlet", data = 1e4 }
boundary.right = { type = "impedance", coefficient = [0, -0.002] }
boundary.default.type = "neumann"
accuracy.degree = 16
output.flux = ["right", "left", "top"]
spectrum = { media.default.k = [0.4, 0.78, 0.785, 0.7854, 0.786, 1.5], tol = 1e-5 }
"""


@pytest.fixture
def run(tmp_path):
    def command(name, text):
        (tmp_path / "case.toml").write_text(text)
        return main([name, str(tmp_path / "case.toml"), "-o", str(tmp_path)])

    return command


def step(frequency):
    """Its entries by their labels. Each mode meets the step by itself."""
    entries = {}
    for mode in 0, 1:
        left, right = (np.pi * np.sqrt((2 * frequency / speed) ** 2 - mode**2 + 0j) for speed in (2, 3))
        across = 2 * np.sqrt(left * right) * np.exp(0.5j * (left + right))
        numerators = (left - right) * np.exp(1j * left), across, across, (right - left) * np.exp(1j * right)
        sides = [side for side, number in (("left", left), ("right", right)) if number.real > 0]
        pairs = [(one, other) for one in ("left", "right") for other in ("left", "right")]
        for (one, other), numerator in zip(pairs, numerators, strict=True):
            if one in sides and other in sides:
                entries[f"{one} {mode}", f"{other} {mode}"] = numerator / (left + right)
    return entries


def check_step(rows, frequencies):
    assert list(dict.fromkeys(float(row["wave.frequency"]) for row in rows)) == frequencies
    for frequency in frequencies:
        own, exact = [row for row in rows if float(row["wave.frequency"]) == frequency], step(frequency)
        assert {row["outgoing"] for row in own} == {outgoing for outgoing, _ in exact}
        assert np.allclose(values(own), [exact.get((row["outgoing"], row["incoming"]), 0) for row in own], 0, 2e-5)


def test_a_spectrum_gives_the_matrix_of_a_step_on_both_sides_of_a_cut_off(run, tmp_path, capsys):
    assert run("spectrum", STEP) == 0
    assert not capsys.readouterr().err
    check_step(table(tmp_path / "scattering_matrix.csv"), [1.3, 1.4, 1.499999, 1.500001, 1.51, 1.7])


def test_a_sweep_resumes_its_matrices(run, tmp_path):
    assert run("sweep", STEP) == 0
    check_step(first := table(tmp_path / "scattering_matrix.csv"), [1.7, 0.8, 1.2])
    # As if the last point had never been reached; and a mark on the first, which solving again would erase.
    store = tmp_path / "sweep-matrices.zarr"
    (store / "status/0").write_bytes(bytes([1, 1, 0]))
    (store / "S/0.0.0").write_bytes(np.array(7 + 0j).tobytes() + (store / "S/0.0.0").read_bytes()[16:])
    assert run("sweep", STEP) == 0
    assert values(table(tmp_path / "scattering_matrix.csv")) == pytest.approx([7, *values(first)[1:]], abs=1e-9)
    assert (xarray.open_zarr(store).status == 1).all()
    assert run("sweep", STEP.replace("sound_speed = 3", "sound_speed = 3.1")) == 2


def test_a_failed_point_is_left_out_of_the_matrices(run, tmp_path, capsys):
    assert run("sweep", STEP.replace("0.8", "-1")) == 1
    assert "matrices         2 of 3 done" in capsys.readouterr().out
    check_step(table(tmp_path / "scattering_matrix.csv"), [1.7, 1.2])


@pytest.mark.parametrize("command", ["solve", "sweep", "spectrum"])
def test_each_command_writes_a_short_circuit_as_one(run, tmp_path, command):
    assert run(command, SHORT) == 0
    network = pytest.importorskip("skrf").Network(tmp_path / "scattering_matrix.s1p")
    assert network.s.ravel() == pytest.approx(-np.exp(-8j * np.pi * network.f / 299_792_458), abs=1e-5)


def test_a_spectrum_gives_the_fluxes_on_a_sharp_peak_and_only_the_true_pole(run, tmp_path, capsys):
    assert run("spectrum", LINED) == 0
    assert not capsys.readouterr().err
    rows = table(tmp_path / "spectrum.csv")
    k, right, left, top = np.array([list(row.values()) for row in rows], float).T
    absorbed = 0.002 * abs(1e4 / (np.cos(2 * k) - 0.002j * np.sin(2 * k) / k)) ** 2
    assert absorbed.max() > 1e4 * absorbed.min()
    assert right == pytest.approx(absorbed, rel=1e-4)
    assert left == pytest.approx(-absorbed, rel=1e-4)
    assert (abs(top) < 1e-5 * absorbed).all()
    (pole,) = values(table(tmp_path / "poles.csv"))
    assert abs(np.cos(2 * pole) - 0.002j * np.sin(2 * pole) / pole) < 1e-6


def test_a_flux_that_is_zero_is_no_failure(run, tmp_path, capsys):
    case = LINED.replace("accuracy.degree = 16", "").replace('"right", "left", ', "").replace("-0.002", "-1")
    assert run("spectrum", case.replace("1e-5", "1e-3")) == 0
    assert not capsys.readouterr().err
    assert all(abs(float(row["flux top"])) < 1e-3 * 1e4**2 for row in table(tmp_path / "spectrum.csv"))


def test_touchstone_does_not_wait_for_endless_matrices(tmp_path):
    sides = {"left": tv.Radiating(), "right": tv.Neumann(), "top": tv.Neumann(), "bottom": tv.Neumann()}
    matrix = tv.scattering_matrix(tv.Problem(tv.mesh.rectangle(2, 2), 1, sides), degree=8)
    with pytest.raises(tv.InputError, match="one for each matrix"):
        tv.write_touchstone(tmp_path / "duct", [1], (matrix for _ in iter(int, 1)))
