"""Ports between walls, and scattering matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import newton

import tvem_jax as tv
from tests.helpers import distance, random_points
from tests.sides.structures import BOX, DUCT, HARD, OPEN, SOFT, rod_grating


def matched_modes(k, pipe, chamber, length, count):
    """The plane mode's reflection and transmission at a hard symmetric chamber, from `count` modes in the pipes."""
    own, wide = np.arange(count) * np.pi / pipe, np.arange(round(count * chamber / pipe)) * np.pi / chamber
    overlaps = pipe / 2 * sum(np.sinc((own[:, None] + sign * wide) * pipe / np.pi) for sign in (1, -1))
    overlaps /= np.sqrt(np.outer(pipe / (1 + (own > 0)), chamber / (1 + (wide > 0))))
    inner, outer = np.sqrt(k**2 - wide**2 + 0j), np.sqrt(k**2 - own**2 + 0j)
    echo, reflections = np.exp(1j * inner * length), []
    for sign in (1, -1):  # even and odd about the chamber's middle
        impedance = overlaps * ((1 + sign * echo) / (inner * (1 - sign * echo))) @ overlaps.T * outer
        reflections.append(np.linalg.solve(impedance + np.eye(count), (impedance - np.eye(count))[:, 0])[0])
    return np.array([sum(reflections), -np.diff(reflections)[0]]) / 2


def test_an_expansion_chamber_agrees_with_mode_matching():
    casing = [tv.Rectangle(x, y, x + 0.5, y + 0.5) for x in (-1, 0.5) for y in (-0.75, 0.25)]
    mesh = tv.mesh.from_shapes(tv.Rectangle(-1, -0.75, 1, 0.75), holes={"casing": casing})
    u = tv.solve(tv.Problem(mesh, 5, DUCT | {"casing": HARD}, incident=tv.GuidedMode("left")), tol=1e-7)
    ours = np.array([u.orders(side).amplitude.sel(order=0) for side in ("left", "right")]) * np.exp(-5j)
    rough, fine = (matched_modes(5, 0.25, 0.75, 1, count) for count in (100, 200))
    assert distance(ours, fine) < distance(rough, fine) < 1e-4
    assert distance(ours, fine + (fine - rough) / 3) < 1e-6


def three_port(k=6, wall=HARD):
    walls = [tv.Rectangle(-2, -2, 2, -0.3), tv.Rectangle(-2, 0.3, -0.2, 2), tv.Rectangle(0.5, 0.1, 2, 2)]
    mesh = tv.mesh.from_shapes(BOX, holes={"walls": walls})
    return tv.Problem(mesh, k, {"left": OPEN, "right": OPEN, "top": OPEN, "walls": wall})


@pytest.mark.parametrize(
    ("k", "wall", "labels"),
    [(6, HARD, ["left 0", "left 1", "right 0", "top 0", "top 1"]), (np.pi / 0.4, SOFT, ["left 0", "top 0"])],
    ids=["hard", "soft, at a cut-off"],
)
def test_a_lossless_three_port_is_unitary_and_symmetric(k, wall, labels, monkeypatch):
    from tvem_jax._studies.tolerance import adaptive

    made, make = [], adaptive.operator_of
    monkeypatch.setattr(adaptive, "operator_of", lambda *arguments: made.append(1) or make(*arguments))
    matrix = tv.scattering_matrix(three_port(k, wall), tol=1e-7)
    assert matrix.outgoing.values.tolist() == matrix.incoming.values.tolist() == labels
    assert np.abs(matrix.values - matrix.values.T).max() < 1e-9
    assert np.abs(matrix.values.conj().T @ matrix.values - np.eye(len(labels))).max() < 1e-9
    assert len(made) <= 2


@settings(max_examples=8)
@given(st.floats(0, 2 * np.pi), st.sampled_from([HARD, SOFT]), st.sampled_from([HARD, SOFT]), st.integers(0, 1))
def test_a_duct_in_any_direction_only_delays_its_modes(angle, top, bottom, number):
    box, turn = tv.mesh.rectangle(2, 2), np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    ends = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}
    names = {name: lambda x, own=own: np.isclose((x @ turn.T)[:, own[0]], own[1]) for name, own in ends.items()}
    mesh = tv.Mesh(box.points @ turn, box.cells).with_boundaries(**names)
    u = tv.reference.solve(
        tv.Problem(mesh, 4, DUCT | {"top": top, "bottom": bottom}, incident=tv.GuidedMode("left", number, 2j)), 16
    )
    beta = np.sqrt(16 - ((number + [top, bottom].count(SOFT) / 2) * np.pi / 2) ** 2)
    assert u.orders("right").amplitude.sel(order=number) ** 2 == pytest.approx(-4 * np.exp(4j * beta), abs=1e-7)
    assert u.orders("right").power.sum() == pytest.approx(u.flux("right"), rel=1e-7)
    assert np.abs(u.scattered(random_points(20, 0.7))).max() < 1e-7


def test_a_lined_duct_carries_the_mode_of_its_dispersion_relation():
    k, lining = 3, -0.4 - 0.3j
    across = newton(lambda own: own * np.tan(2 * own) - lining, 0.3 - 0.5j, tol=1e-14)
    sides = DUCT | {"top": tv.Impedance(0, lining)}
    u = tv.reference.solve(tv.Problem(tv.mesh.rectangle(2, 2), k, sides, incident=tv.GuidedMode("left")), 16)
    assert u.orders("right").amplitude.sel(order=0) == pytest.approx(np.exp(2j * np.sqrt(k**2 - across**2)), abs=1e-9)
    assert np.abs(u.orders("left").amplitude).max() < 1e-9


def test_a_duct_of_two_media_with_an_obstacle_is_unitary():
    mesh = tv.mesh.from_shapes(BOX, {"heavy": tv.Rectangle(-2, -2, 2, -0.4)}, {"post": tv.Circle((0.1, 0.3), 0.15)})
    media = {"background": 2, "heavy": 4}, DUCT | {"post": SOFT}, {"background": 1, "heavy": 3}
    matrix = tv.scattering_matrix(tv.Problem(mesh, *media), tol=1e-7).values
    assert np.abs(matrix.conj().T @ matrix - np.eye(4)).max() < 1e-9
    assert np.abs(matrix - matrix.T).max() < 1e-9


@pytest.mark.parametrize("metal", [-400, -400 + 1e-9j])
def test_twin_channels_that_a_metal_parts_each_keep_their_mode(metal):
    mesh = tv.mesh.rectangle(4, 8, (0, -1, 1, 1)).with_regions(
        metal=lambda x: abs(x[:, 1]) < 0.5, air=lambda x: abs(x[:, 1]) > 0.5
    )
    problem = tv.Problem.optical(
        mesh, 2.5, {"air": 1, "metal": metal}, DUCT, polarization="Hz", incident=tv.GuidedMode("left")
    )
    u = tv.reference.solve(problem, 20)
    assert u.orders("right").efficiency.values == pytest.approx([1, 0], abs=1e-7)
    assert np.abs(u([(0.5, -1), (0.5, 1)])).round(1).tolist() == [1, 0]


def test_a_source_in_a_duct_has_its_modal_series():
    u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 2, DUCT, incident=tv.PointSource((0.8, 0.3))), tol=1e-7)
    points, across = random_points(30) * [0.7, 1], np.arange(200) * np.pi / 2
    beta = np.sqrt(4 - across**2 + 0j)
    amplitudes = 0.5j / beta * np.cos(1.3 * across) / (1 + (across == 0))
    series = (np.cos(np.outer(points[:, 1] + 1, across)) * np.exp(1j * np.outer(0.8 - points[:, 0], beta))) @ amplitudes
    assert distance(u(points), series) < 1e-7
    assert distance(u.orders("right").amplitude, (amplitudes * np.exp(0.2j * beta))[:2]) < 1e-7
    assert u.orders("right").efficiency.isnull().all()


def test_a_plane_wave_enters_a_hard_duct_and_an_absorbing_end_takes_it():
    problem = tv.Problem(tv.mesh.rectangle(2, 2), 1, DUCT | {"left": tv.Absorbing()}, incident=tv.PlaneWave(np.pi, 2))
    assert tv.reference.solve(problem, 10).error(problem.incident).l2 < 1e-9


def test_a_gratings_matrix_is_unitary_and_holds_its_efficiencies():
    matrix, u = tv.scattering_matrix(rod_grating(), degree=16), tv.solve(rod_grating(), 16)
    assert np.abs(matrix.values.conj().T @ matrix.values - np.eye(4)).max() < 1e-8
    column = matrix.sel(incoming="top 0", outgoing=matrix.outgoing_side == "bottom")
    assert distance(abs(column) ** 2, u.orders("bottom").efficiency) < 1e-10
    assert column.sel(outgoing="bottom 0") == pytest.approx(u.orders("bottom").amplitude.sel(order=0).item())


@pytest.mark.parametrize("ks", [[1.0, 0.5], [1.0, 2.0, 3.5]], ids=["two ports", "modes that cut on"])
def test_scikit_rf_reads_the_touchstone_file(ks, tmp_path):
    import skrf

    mesh = tv.mesh.rectangle(2, 2).with_boundaries(**{"in\n# GHZ": lambda x: x[:, 0] < -0.999})
    sides = {"in\n# GHZ": OPEN, "right": OPEN, "top": HARD, "bottom": HARD}
    matrices = [tv.scattering_matrix(tv.Problem(mesh, k, sides), degree=12) for k in ks]
    matrices[0][0, 1] *= 0.5  # so that a transposed file would show
    network = skrf.Network(tv.write_touchstone(tmp_path / "duct.v1", 100 * np.array(ks), matrices))
    assert network.f.tolist() == sorted(100 * k for k in ks)
    first = network.s[network.f == 100][0][:: network.nports // 2, :: network.nports // 2]
    assert np.array_equal(first, matrices[0].values.conj())
    assert first[1, 0] == pytest.approx(np.exp(-2j))  # a delay, as engineers write it
    with pytest.raises(tv.InputError, match=rf"end it in \.s{network.nports}p"):
        tv.write_touchstone(tmp_path / "duct.s9p", ks, matrices)
    with pytest.raises(tv.InputError, match="one for each matrix"):
        tv.write_touchstone(tmp_path / "duct", [1], matrices)
