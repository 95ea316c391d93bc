"""Touchstone files, against the theory of transmission lines."""

from dataclasses import replace

import numpy as np
import pytest

import tvem_jax as tv

skrf = pytest.importorskip("skrf")

CONDUCTORS = {"Ez": tv.Dirichlet(), "Hz": tv.Neumann()}
K = 0.6


def network_of(problem, folder, **options):
    matrix = tv.scattering_matrix(problem, **options or {"degree": 8})
    return skrf.Network(tv.write_touchstone(folder / "line", [1e8], [matrix])).s[0]


def line(mesh, polarization, permittivity=1, **ends):
    sides = dict.fromkeys(mesh.boundaries, tv.Neumann()) | ends
    return tv.Problem.optical(mesh, 2 * np.pi / K, permittivity, sides, polarization=polarization)


@pytest.mark.parametrize("polarization", CONDUCTORS)
def test_a_conductor_is_a_short_circuit(polarization, tmp_path):
    shorted = line(tv.mesh.rectangle(2, 2), polarization, left=tv.Radiating(), right=CONDUCTORS[polarization])
    for problem in shorted, replace(shorted, incident=tv.GuidedMode("left")):
        assert network_of(problem, tmp_path).item() == pytest.approx(-np.exp(-4j * K), abs=1e-6)


@pytest.mark.parametrize("polarization", CONDUCTORS)
@pytest.mark.parametrize(("first", "second", "axis"), [("left", "right", 0), ("bottom", "top", 1)])
def test_a_step_in_impedance_has_the_voltages_of_line_theory(polarization, first, second, axis, tmp_path):
    mesh = tv.mesh.rectangle(2, 2).with_regions(air=lambda x: x[:, axis] < 0, glass=lambda x: x[:, axis] > 0)
    step = line(mesh, polarization, {"air": 1, "glass": 4}, **{first: tv.Radiating(), second: tv.Radiating()})
    delays, through = np.exp(-1j * K * np.array([1, 2])), np.sqrt(8) / 3
    expected = np.array([[-1 / 3, through], [through, 1 / 3]]) * np.outer(delays, delays)
    assert network_of(step, tmp_path) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("way_out", ["top", "bottom"])
def test_a_short_bend_does_not_turn_the_voltage_over(way_out, tmp_path):
    walls = [tv.Rectangle(-1, -1, 1, -0.01), tv.Rectangle(0.01, -1, 1, 1), tv.Rectangle(-1, 0.01, -0.01, 1)]
    if way_out == "bottom":
        walls = [tv.Rectangle(-1, 0.01, 1, 1), tv.Rectangle(0.01, -1, 1, 1), tv.Rectangle(-1, -1, -0.01, -0.01)]
    mesh = tv.mesh.from_shapes(tv.Rectangle(-0.03, -0.03, 0.03, 0.03), holes={"walls": walls})
    sides = {"left": tv.Radiating(), way_out: tv.Radiating(), "walls": tv.Neumann()}
    bend = tv.Problem.optical(mesh, 2 * np.pi / K, 1, sides, polarization="Hz")
    assert network_of(bend, tmp_path, degree=4) == pytest.approx(np.array([[0, 1], [1, 0]]), abs=0.05)


def test_the_ports_do_not_depend_on_the_order_of_the_frequencies(tmp_path):
    mesh = tv.mesh.rectangle(2, 2).with_regions(a=lambda x: x[:, 0] < 0, b=lambda x: x[:, 0] > 0)
    sides = {"left": tv.Radiating(), "right": tv.Radiating(), "top": tv.Dirichlet(), "bottom": tv.Dirichlet()}
    ducts = {f: tv.Problem.acoustic(mesh, f, {"a": 343, "b": 250}, sides) for f in (70, 100)}  # 70 is cut off in a
    matrices = {f: tv.scattering_matrix(duct, degree=8) for f, duct in ducts.items()}
    rising, falling = (
        tv.write_touchstone(tmp_path / "duct", order, [matrices[f] for f in order]).read_text()
        for order in ([70, 100], [100, 70])
    )
    assert rising == falling
    assert rising.splitlines()[1:3] == ["! Port[1] = left 0", "! Port[2] = right 0"]
