"""A wall that feeds power in gets a warning about the sign of time, in sound and in light."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvem_jax as tv
from tvem_jax._cli import main

MESH = tv.mesh.rectangle(2, 2).with_regions(west=lambda x: x[:, 0] < 0, east=lambda x: x[:, 0] > 0)


def sides(wall):
    return {"left": tv.Dirichlet(1), "right": wall, "bottom": tv.Neumann(), "top": tv.Neumann()}


def warnings_of(make, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = make(*arguments, **options)
    return problem, [str(warning.message) for warning in caught]


@given(
    phase=st.floats(0.1, 6.2).filter(lambda phase: abs(np.sin(phase)) > 0.05),
    density=st.sampled_from([1.2, -2, 1 + 1j, -1 + 0.5j]),
)
def test_it_warns_exactly_when_power_comes_out_of_the_wall(phase, density):
    wall, densities = tv.Impedance(0, density * np.exp(1j * phase)), {"west": 1, "east": density}
    problem, messages = warnings_of(tv.Problem.acoustic, MESH, 100, 343, sides(wall), density=densities)
    assert len(messages) == (tv.solve(problem, degree=8).flux("right") < 0)
    assert all("'right'" in message and "exp(-iωt)" in message for message in messages)


def test_the_default_coefficient_is_only_for_bare_wave_numbers_and_known_solutions():
    with pytest.warns(tv.TvemWarning, match=r"default coefficient.*exp\(-iωt\)"):
        tv.Problem.optical(MESH, 1, 1, tv.Impedance(), polarization="Ez")
    assert warnings_of(tv.Problem, MESH, 1, tv.Impedance())[1] == []
    assert warnings_of(tv.Problem.acoustic, MESH, 1, 2 * np.pi, tv.Impedance(tv.exact.plane_wave(1, 0)))[1] == []


@pytest.mark.parametrize("wall", [tv.Absorbing(), tv.Impedance(0, 0), tv.Impedance(0, -0.7 * (1.3 + 0.9j) / 3)])
def test_lossless_and_open_walls_beside_a_lossy_medium_pass(wall):
    assert warnings_of(tv.Problem.acoustic, MESH, 100, 343 - 30j, wall, density=1.3 + 0.9j)[1] == []


@pytest.mark.parametrize(
    ("metal", "polarization", "count"),
    [
        ((0.99, 0.2, 2, 0.4), "Hz", 1),
        ((0.99, 0.2, 2, 0.4), "Ez", 0),
        ((0, -2, 0.99, 2), "Hz", 0),
        ((1, -2, 2, 2), "Hz", 0),
    ],
)
def test_only_a_metal_that_touches_the_wall_turns_the_sign(metal, polarization, count):
    permittivity = tv.Piecewise(1, (tv.Rectangle(*metal), -4))
    boundary = sides(tv.Impedance(0, -1j))
    assert len(warnings_of(tv.Problem.optical, MESH, 1, permittivity, boundary, polarization=polarization)[1]) == count


@pytest.mark.parametrize("metal", [tv.Rectangle(-2, -2, 2, 0), tv.Rectangle(-2, 0, 2, 2)])
def test_both_faces_of_a_screen_count(metal):
    mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 1), screens={"foil": [(-0.5, 0), (0.5, 0)]})
    boundary = {"outer": tv.Neumann(), "foil": tv.Impedance(0, -1j)}
    with pytest.warns(tv.TvemWarning, match="'foil'"):
        tv.Problem.optical(mesh, 1, tv.Piecewise(1, (metal, -4)), boundary, polarization="Hz")


@pytest.mark.parametrize(
    ("physics", "warned"),
    [
        ("wave.frequency = 1\nmedia.default.sound_speed = 6", True),
        ('wave = { wavelength = 6, polarization = "Hz" }\nmedia.default.index = 1', True),
        ("media.default.k = 1", False),
    ],
)
def test_case_files_of_sound_and_light_warn(physics, warned, tmp_path, capsys):
    (case := tmp_path / "case.toml").write_text(
        f"""mesh.domain.rectangle = [0, 0, 1, 1]
        {physics}
        boundary.default = {{ type = "impedance", data = 1, coefficient = [-0.26, 0.22] }}
        accuracy.degree = 8
        output.picture = false"""
    )
    assert main(["solve", str(case)]) == 0
    assert capsys.readouterr().err.count("exp(-iωt)") == warned
