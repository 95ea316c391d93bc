import csv
import json
from pathlib import Path

import meshio
import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import above, cartesian, disc_case, disc_mesh, distance, paper_case, random_points

POINTS = random_points(300, 0.99)
RELEASED = Path(__file__).parent.parent / "released"


def source_problem(incident):
    mesh = disc_mesh().with_regions(**{'../é "$x"': lambda x: x[:, 0] > 0})
    return tv.Problem(mesh, {"background": 3, "disc": 4 + 0.1j}, tv.Radiating(), incident=incident)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: tv.solve(paper_case(cartesian(), 2)[0], 8, evanescent=2),
        lambda: tv.reference.solve(paper_case(cartesian())[0], 6),
        lambda: tv.solve(tv.Problem(cartesian(9), tv.Piecewise(14, (above(0), 7)), tv.Impedance(1)), 8, cut="mean"),
        lambda: tv.solve(source_problem(tv.PlaneWave(1, 2j)), 14),
        lambda: tv.solve(source_problem(tv.PointSource((0.1, 0.2))), 14),
        lambda: tv.solve(source_problem(tv.PointSource((0.6, 0.8))), 14),
    ],
    ids=["evanescent", "reference", "mean", "plane wave", "point source", "source on an interface"],
)
@pytest.mark.filterwarnings("ignore:The estimated error.*cut='split'")
def test_save_and_load_round_trip_exactly(tmp_path, solve):
    u = solve()
    u.save(tmp_path / "u")
    tv.load(tmp_path / "u").save(tmp_path / "again")
    back, field = tv.load(tmp_path / "again"), tv.exact.plane_wave(1, 0)
    for name in ("__call__", "gradient", "scattered"):
        assert np.array_equal(getattr(back, name)(POINTS), getattr(u, name)(POINTS))
    for name in ("n_dofs", "timings", "estimate", "residual", "basis"):
        assert getattr(back, name) == getattr(u, name)
    assert back.error(field) == u.error(field)
    assert np.array_equal(back.indicators, u.indicators)
    assert back.mesh._named.fingerprint == u.mesh._named.fingerprint
    if "outer" in u.mesh.boundaries:
        assert np.array_equal(back.far_field([0, 2]), u.far_field([0, 2]))
        assert back.scattered((5, 5)) == u.scattered((5, 5))
        assert back.flux("disc") == u.flux("disc")


def test_an_incident_field_that_is_code_is_passed_again(tmp_path):
    wave = tv.exact.plane_wave(3, 1)
    u = tv.solve(source_problem(wave), 14)
    u.save(tmp_path / "u.npz")
    assert np.array_equal(tv.load(tmp_path / "u.npz")(POINTS), u(POINTS))
    with pytest.raises(tv.InputError, match=r"load\(path, incident=\.\.\.\)"):
        tv.load(tmp_path / "u.npz").scattered(POINTS)
    assert np.array_equal(tv.load(tmp_path / "u.npz", incident=wave).scattered(POINTS), u.scattered(POINTS))


def test_files_of_format_version_1_still_open(tmp_path):
    """These files must never be rewritten."""
    disc, exact = (tv.load(RELEASED / "solution-1-circular.npz"), tv.exact.penetrable_disc(2, 3 + 0.1j, angle=0.3))
    assert distance(disc.scattered(3 * POINTS), exact.scattered(3 * POINTS)) < 1e-6
    assert list(disc.mesh.regions) == ["background", "disc"]
    assert tv.load(RELEASED / "solution-1-plane.npz").error(tv.exact.interface(4, 2, 0.8)).l2 < 1e-5


def test_a_source_of_format_version_1_gives_what_it_gave():
    u = tv.load(RELEASED / "solution-1-source.npz")
    assert u([(-0.3, 0.1), (0.5, 0.2)]) == pytest.approx([-0.383075081 + 0.098802666j, 0.022025892 - 0.255674751j])
    assert u.scattered([(-0.5, 0.4), (0.5, 0.2)]) == pytest.approx(
        [0.034470929 + 0.031726549j, 0.122577233 + 0.001412642j]
    )
    assert u.flux("top") == pytest.approx(0.274121001)


def test_files_of_format_version_2_still_open():
    """Nor must this one: a source on the floor of a duct with anechoic ends, and its image."""
    u = tv.load(RELEASED / "solution-2-source.npz")
    assert u((2, 0.1)) == pytest.approx(0.5j / (3 * 0.25) * np.exp(3j * 1.1), rel=1e-4)
    assert (u.flux("top"), u.flux("right")) == (0, pytest.approx(1 / 3, rel=1e-4))
    assert "Absorbing" in repr(u)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    u = tv.solve(paper_case(cartesian())[0], 8)
    (tmp_path / "u.npz").write_text("the old result")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        u.save(tmp_path / "u.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the old result"]


def test_bad_archives_name_the_cause(tmp_path):
    arrays = dict(np.load(RELEASED / "solution-1-plane.npz", allow_pickle=False))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99, "written_by": "9.0"}
    np.savez(tmp_path / "newer.npz", **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    np.savez(tmp_path / "pickled.npz", **arrays | {"coefficients": np.array([print])})
    np.savez(tmp_path / "other.npz", a=1)
    (tmp_path / "cut.npz").write_bytes((RELEASED / "solution-1-plane.npz").read_bytes()[:-50])
    for name, message in [
        ("newer", r"Upgrade to tvem-jax 9\.0"),
        ("pickled", "damaged"),
        ("other", "not a file from"),
        ("cut", "damaged"),
        ("none", "does not exist"),
    ]:
        with pytest.raises(tv.InputError, match=message):
            tv.load(tmp_path / f"{name}.npz")


def test_vtu_covers_the_domain_finely_enough_to_show_the_waves(tmp_path):
    problem, exact = disc_case("soft")
    tv.solve(problem, 32).to_vtu(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    values, corners = mesh.point_data["real"] + 1j * mesh.point_data["imag"], mesh.cells_dict["triangle"]
    assert distance(values, exact(mesh.points[:, :2])) < 1e-9
    assert np.allclose(mesh.point_data["abs"], np.abs(values))
    assert distance(values[corners].mean(axis=1), exact(mesh.points[corners, :2].mean(axis=1))) < 0.02
    a, b, c = (mesh.points[:, :2] @ [1, 1j])[corners].T
    assert np.abs(((b - a).conj() * (c - a)).imag).sum() / 2 == pytest.approx(np.pi * (1.6**2 - 1), rel=2e-3)


def test_csv_keeps_every_digit(tmp_path):
    u, angles = tv.solve(disc_case("soft")[0], 32), np.array([0, np.pi / 2])
    for options, values, first in (
        ({"points": [(1.2, 0.1)]}, u([(1.2, 0.1)]), "x"),
        ({"angles": angles}, u.far_field(angles), "angle_degrees"),
    ):
        u.to_csv(tmp_path / "u.csv", **options)
        rows = list(csv.DictReader((tmp_path / "u.csv").read_text().splitlines()))
        assert [complex(float(row["real"]), float(row["imag"])) for row in rows] == values.tolist()
        assert float(rows[-1][first]) in (1.2, 90)
    with pytest.raises(tv.InputError, match="either points"):
        u.to_csv(tmp_path / "u.csv")
