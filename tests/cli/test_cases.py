import csv
import shutil

import numpy as np
import pytest
import xarray

import tvem_jax as tv
from tests.helpers import ROOT, distance, run_python
from tests.mesh.reading.writers import gmsh
from tvem_jax._cli import main
from tvem_jax._cli.cases.case import Case
from tvem_jax._cli.cases.probes import read_probes

DISC = """
[mesh]
domain = { circle = { radius = 1.6 } }
regions."verre dépoli" = { circle = { radius = 1 } }
size = 0.6
[media]
default = { k = 8 }
"verre dépoli" = { k = 12, density = 3 }
[boundary.outer]
type = "radiating"
[incident]
type = "plane_wave"
angle_degrees = 30
[accuracy]
degree = 32
[output]
probes = "mics.csv"
far_field = 4
picture = false
"""
PROBES = [[0.5, -0.25], [-1.25, 0.125]]


def disc(degrees=30):
    return tv.exact.penetrable_disc(8, 12, angle=np.radians(degrees), density_ratio=3)


@pytest.fixture
def case(tmp_path):
    def write(text=DISC, encoding="utf-8"):
        (tmp_path / "mics.csv").write_text("name,x,y\n=cmd(),0.5,-0.25\nfar,-1.25,0.125\n")
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return str(tmp_path / "case.toml")

    return write


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def values(rows, prefix=""):
    return [complex(float(row[f"{prefix}real"]), float(row[f"{prefix}imag"])) for row in rows]


def test_solve_writes_what_the_case_asks_for(case, tmp_path, capsys):
    assert (
        main(["solve", case(DISC.replace("picture = false", "vtu = true\nsolution = true\ncross_sections = true"))])
        == 0
    )
    results = tmp_path / "case-results"
    assert {path.name for path in results.iterdir()} == {
        "probes.csv",
        "far_field.csv",
        "field.vtu",
        "solution.npz",
        "field.png",
        "far_field.png",
    }
    assert distance(values(table(results / "probes.csv")), disc()(PROBES)) < 1e-9
    assert distance(values(table(results / "far_field.csv")), disc().far_field(np.arange(4) * np.pi / 2)) < 1e-9
    assert [row["name"] for row in table(results / "probes.csv")] == ["'=cmd()", "far"]  # no formula
    assert tv.load(results / "solution.npz").error(disc()).l2 < 1e-9
    assert "extinction" in capsys.readouterr().out


def test_sweep_runs_and_resumes(case, tmp_path, monkeypatch):
    path = case(
        DISC + '[sweep]\nincident.angle_degrees = { start = 0, stop = 90, count = 3 }\n"accuracy.degree" = [30, 32]\n'
    )
    assert main(["sweep", path, "-o", str(tmp_path / "out")]) == 0
    rows = table(tmp_path / "out/sweep.csv")
    expected = [disc(float(row["incident.angle_degrees"]))(PROBES)[1] for row in rows]
    assert len(rows) == 6
    assert distance(values(rows, "probes far "), expected) < 1e-8
    assert xarray.open_zarr(tmp_path / "out/sweep.zarr").far_field.shape == (3, 2, 4)
    monkeypatch.setattr("tvem_jax._studies.sweeps.worker.Worker.outcomes", None)  # nothing may be solved again
    assert main(["sweep", path, "-o", str(tmp_path / "out")]) == 0
    assert table(tmp_path / "out/sweep.csv") == rows


def test_a_sweep_with_a_failed_point_ends_with_status_1(case, capsys):
    assert main(["sweep", case(DISC + "[sweep]\nmedia.default.k = [8, -1]\n")]) == 1
    assert "tvem: warning: 1 of 2 points failed" in capsys.readouterr().err


GOLD = """
mesh = { domain.circle.radius = 0.08, regions.gold.circle.radius = 0.05 }
wave = { wavelength = 0.4, polarization = "Hz" }
media = { default.index = 1.33, gold.permittivity = [-1.0782, 5.8089] }
boundary.outer.type = "radiating"
incident = { type = "plane_wave", angle_degrees = 0 }
output = { cross_sections = true, picture = false }
"""


def test_an_optical_case_gives_the_gold_wire(case, capsys):
    assert main(["solve", case(GOLD)]) == 0
    assert float(capsys.readouterr().out.split("extinction")[1]) == pytest.approx(0.215970735426, rel=1e-6)
    problem = Case.read(case(GOLD.replace("Hz", "Ez"))).problem()[0]
    assert problem.density == {"default": 1, "gold": 1}
    assert problem.k["gold"] ** 2 == pytest.approx((5 * np.pi) ** 2 * (-1.0782 + 5.8089j))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Hz"', '"TM"', "wave.polarization = 'TM' is ambiguous"),
        (', polarization = "Hz"', "", "needs a polarization"),
        ("wavelength = 0.4", "wavelength = 0.4, frequency = 1", "exactly one of 'wavelength', 'frequency'"),
        ("default.index = 1.33", "default.index = 1.33, default.density = 2", "media.default.density does not go with"),
        ("5.8089", "-5.8089", "media.gold.permittivity = (-1.0782-5.8089j) has a negative imaginary part"),
    ],
)
def test_a_bad_optical_case_names_its_key(case, capsys, old, new, message):
    assert main(["solve", case(GOLD.replace(old, new))]) == 2
    assert message in capsys.readouterr().err


def test_a_case_takes_complex_densities_and_screens_and_tells_of_absorbing(case, capsys):
    text = """
        mesh = { domain.rectangle = [0, 0, 2, 1], screens.baffle.polyline = [[1, 0], [1, 1]] }
        media.default = { k = [2, 0.5], density = [2, 1] }
        boundary = { left = { type = "dirichlet", data = 1 }, right.type = "absorbing", default.type = "neumann" }
        accuracy.degree = 16
        output = { flux = "left", picture = false }
        sweep.media.default.density.1 = [1]
    """
    assert main(["solve", case(text)]) == main(["sweep", case(text)]) == 0
    printed, k = capsys.readouterr().out, 2 + 0.5j
    assert float(printed.split("flux")[1].split()[0]) == pytest.approx((-k * np.tan(k) / (2 + 1j)).imag)
    assert printed.count("the estimate leaves out what Absorbing() reflects") == 2


def test_a_gmsh_file_with_physical_units(case, tmp_path):
    (tmp_path / "meshes").mkdir()
    (tmp_path / "meshes/duct.msh").write_bytes(gmsh("4.1", True))
    text = """
        mesh.file = 'meshes\\duct.msh'
        wave = { frequency = 100, reference_speed = 400 }
        media.water = { sound_speed = 200, density = 1000 }
        media."café au lait" = { index = [1.5, 0.1] }
        boundary.inlet = { type = "dirichlet", data = [0, 1] }
        boundary.default = { type = "impedance", coefficient = [0, -2] }
    """
    problem = Case.read(case(text)).problem()[0]
    assert problem.k == pytest.approx({"water": np.pi, "café au lait": np.pi / 2 * (1.5 + 0.1j)})
    assert problem.density == {"water": 1000, "café au lait": 1}
    assert problem.boundary == {"inlet": tv.Dirichlet(1j), "default": tv.Impedance(0, -2j)}
    assert len(problem.mesh.boundaries["default"]) == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_case_files_from_windows_read_like_clean_ones(case, encoding):
    clean = Case.read(case()).content
    assert Case.read(case(DISC.replace("\n", "\r\n"), encoding)).content == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("angle_degrees", "angle_degres", "incident: unknown key 'angle_degres'. Did you mean 'angle_degrees'?"),
        ("[output]", "[ouptut]", "Did you mean 'output'?"),
        ("radius = 1 ", "raduis = 1 ", "Did you mean 'radius'?"),
        ('"radiating"', '"radiation"', "Did you mean 'radiating'?"),
        ("boundary.outer", "boundary.outter", "Did you mean 'outer'?"),
        ("[boundary.outer]", "[boundary]", "as in [boundary.default]"),
        ("k = 8", "k = \"__import__('os').abort()\"", "media.default.k must be a finite number"),
        ("k = 8", "k = [8, -1]", "loss is Im k > 0"),
        ("k = 8", "k = 8, index = 2", "exactly one of"),
        ("k = 8", "sound_speed = 340", "needs a frequency"),
        ("default = { k = 8 }", "", "no value for region 'background'"),
        ("size = 0.6", "size = 0,6", "Write decimals with a point"),
        ('"radiating"', "“radiating”", "Use straight quotes"),
        ("size = 0.6", "size = 1e-6", "the limit is"),
        ("k = 8", "k = 1e9", "GB of memory"),
        ("far_field = 4", "far_field = 1000000000", "the limit is"),
        ('"radiating"', '"absorbing"', 'need a boundary with type = "radiating"'),
        ("mics.csv", "none.csv", "none.csv does not exist"),
        ("degree = 32", "degree = 2.5", "degree must be a whole number"),
        ("[mesh]", "format_version = 2\n[mesh]", "this release reads 1"),
    ],
)
def test_a_bad_case_gives_one_line_and_status_2(case, capsys, old, new, message):
    assert main(["solve", case(DISC.replace(old, new))]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("tvem: error: ")
    assert message in line


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ("incident.angle_degree = [1]", "Did you mean 'incident.angle_degrees'"),
        ("mesh.size = { start = 1, stop = 2, count = 1e12 }", "the limit is"),
        ("mesh.size = 1", "must be a list"),
    ],
)
def test_a_bad_sweep_gives_one_line(case, capsys, axis, message):
    assert main(["sweep", case(f"{DISC}[sweep]\n{axis}\n")]) == 2
    assert message in capsys.readouterr().err


def test_a_legacy_code_page_is_named(case, capsys):
    assert main(["solve", case(encoding="cp1252")]) == 2
    assert "line 4 is not UTF-8 text" in capsys.readouterr().err


def test_results_never_overwrite_the_probe_list(case, tmp_path, capsys):
    path = case(DISC.replace("mics.csv", "probes.csv"))
    shutil.copy(tmp_path / "mics.csv", tmp_path / "probes.csv")
    assert main(["solve", path, "-o", str(tmp_path)]) == 2
    assert "would overwrite the probe list" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0.5,-0.25\n-1.25,0.125\n",
        "0.5,-0.25\r\n-1.25,0.125",
        "Microphones, run 3\n\nX (m);Y (m)\n0,5;-0,25\n;\n-1,25;0,125\n\n",
        "sep=;\nMesswerte 2026;\n0,5;−0,25\n-1,25;0,125\n",
        'x,y\n"0,5","-0,25"\n"-1,25","0,125"\n',
        "y\tx\tnote\n-0.25\t0.5\tfirst\n0.125\t-1.25\t\n",
        "# x y\n 5e-1  -.25\n-1.25   +0.125\n",
        "# y x\n-0.25 0.5\n0.125 -1.25\n",
        "0.5, -0.25, 0,\n-1.25, 0.125, 0,\n",
        "name,x,y\n-,-,-\na,0.5,-0.25\nb,-1.25,0.125\n",
        "x,y\nm,m\n0.5,-0.25\n-1.25,0.125\n",
        "Name;X;Y;Level\n;[µm];[µm];dB re 1\na;0,5;-0,25;3\nb;-1,25;0,125;4\n",
    ],
)
def test_probe_lists_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert read_probes(tmp_path / "p.csv").points.tolist() == PROBES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5,0,25\n1,5,0,125\n", "separate the columns by semicolons"),
        ("x,y\n0,5,0,25\n", "separate the columns by semicolons"),
        ("1,0.5,0.25\n2,0.1,0.3\n", "third number that is not 0"),
        ("0.5,O.25\n1,2\n", "line 1"),
        ("O.5,0.25\n1,2\n", "line 1"),
        ("x;y\n1.250;0,5\n", "use one kind"),
        ('x,y\n"1,250",3\n', "decimal or a thousands comma"),
        ("x,y\n1,nan\n", "line 2: 'nan' is not a plain number"),
        ("x,y\n", "no probes"),
        ("name,x,y\na,1,2\nTotal,1,2\n", "looks like a summary row"),
        ('name,x,y\n"a\nb",1,2\n', "line 2 opens a quote"),
        ("", "no probes"),
        ("name,x,y\na,-,-\nb,1,2\n", "line 2: '-' is not a plain number"),
        ("x,y\nmm,cm\n1,2\n", "x in 'mm' and y in 'cm'"),
        ("name,x,y\na,n/a,n/a\nb,1,2\n", "line 2: 'n/a' is not a plain number"),
        ("x,y\n1,2\nmm,mm\n3,4\n", "line 3: 'mm' is not a plain number"),
        ("PK\3\4\24\0\6\0\10", "not a text file"),
    ],
)
def test_ambiguous_probe_lists_name_the_cause(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(tv.InputError, match=message):
        read_probes(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("encoding", "title"), [("cp1252", "Größe"), ("mac_roman", "Größe"), ("cp1251", "Датчики"), ("cp932", "測定点")]
)
def test_a_probe_list_in_a_legacy_code_page_gives_its_numbers(tmp_path, encoding, title):
    (tmp_path / "p.csv").write_bytes(f"{title}\r\nname;x;y\r\na;0,5;-0,25\r\nb;-1,25;0,125\r\n".encode(encoding))
    assert read_probes(tmp_path / "p.csv").points.tolist() == PROBES
    (tmp_path / "p.csv").write_bytes(f"name;x;y\r\n{title};0,5;-0,25\r\nb;-1,25;0,125\r\n".encode(encoding))
    with pytest.warns(tv.TvemWarning, match="read as Windows-1252"):
        probes = read_probes(tmp_path / "p.csv")
    assert probes.points.tolist() == PROBES
    assert (probes.names == [title, "b"]) == (encoding == "cp1252")


@pytest.mark.study
def test_the_papers_case_reaches_its_tolerance(tmp_path, capsys):
    assert main(["solve", str(ROOT / "examples/cases/interface.toml"), "-o", str(tmp_path)]) == 0
    report = dict(line.split(None, 1) for line in capsys.readouterr().out.splitlines())
    assert float(report["error"].split()[0]) < 1e-11
    assert {"unknowns", "seconds"} <= report.keys()
    assert (tmp_path / "field.png").stat().st_size > 20_000


def test_mesh_summarises_and_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "duct.msh").write_bytes(gmsh("2.2", False))
    assert main(["mesh", "duct.msh"]) == main(["mesh", str(ROOT / "examples/cases/lens.toml"), "-o", "lens.pdf"]) == 0
    out = capsys.readouterr().out
    assert all(
        text in out for text in ("'café au lait': 2 cells", "1 of them inside", "5 edges have no name", "'post'")
    )
    assert {path.name for path in tmp_path.iterdir()} == {"duct.msh", "duct-mesh.png", "lens.pdf"}


def test_info_names_versions_and_devices(capsys):
    assert main(["info"]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in (tv.__version__, "jaxlib", "cpu:0"))


@pytest.mark.parametrize(
    "arguments", [[], ["solve"], ["slove", "x"], ["solve", "none.toml"], ["mesh", "."], ["reproduce", "case3"]]
)
def test_bad_arguments_give_one_line(capsys, arguments):
    assert main(arguments) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_help_loads_neither_jax_nor_numpy():
    code = """
import atexit, sys
atexit.register(lambda: print({"jax", "numpy"} & set(sys.modules)))
from tvem_jax._cli import main
main(["--help"])
"""
    result = run_python(code)
    assert result.stdout.startswith("usage: tvem")
    assert result.stdout.endswith("set()\n")


@pytest.mark.study
def test_reproduce_writes_a_plot_and_a_table_for_each_figure(tmp_path, capsys):
    names = ["evanescent-wave", "eigenvalue", "voronoi-meshes", "case2-exact", "case1-p"]
    assert main(["reproduce", *names, "--quick", "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {f"{name}.{kind}" for name in names for kind in ("png", "csv")}
    rows = {(row["method"], row["meshes"], row["curve"], row["degree"]): row for row in table(tmp_path / "case1-p.csv")}
    assert float(rows["classic", "Cartesian", "q₁=q₂", "4"]["l2"]) == pytest.approx(2.589e-2, rel=0.02)
    assert float(rows["stable", "Cartesian", "q₁=q₂", "4"]["l2"]) < 2.589e-2
    assert capsys.readouterr().err == ""  # a pipe gets no progress bar
