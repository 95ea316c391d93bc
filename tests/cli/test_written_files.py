"""Names in tables stay text, and a write that fails names its file."""

import csv
import os
import re
from contextlib import contextmanager

import numpy as np
import pytest

import tvem_jax as tv
from tvem_jax._cli import main

BOX = """
mesh.domain.rectangle = [0, 0, 1, 1]
media.default.k = 1
boundary.default = { type = "dirichlet", data = 1 }
accuracy.degree = 8
sweep.media.default.k = [1, 2]
spectrum = { media.default.k = { start = 1, stop = 2, count = 500 }, tol = 1e-3 }
modes.k = [4, 5]
[output]
"""
CHOSEN = ["007", "1.10", "a;=1+1;", "a\t@SUM(1)", "a|+A1", 'a;"=1', "a =1+1", "a; -A1", "'=1", "＝1", "top -1", "k = 2"]


def run(folder, command, output="picture = false"):
    (folder / "case.toml").write_text(BOX + output, encoding="utf-8")
    return main([command, str(folder / "case.toml"), "-o", str(folder / "out")])


def rows_of(path, delimiter=","):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.fixture
def probes(tmp_path):
    random = np.random.default_rng(0)
    names = CHOSEN + ["".join(random.choice(list("=+-@;,|\t '\"a1"), 6)) + "z" for _ in range(300)]
    with open(tmp_path / "mics.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([("name", "x", "y"), *((n, 0.5, 0.5) for n in names)])
    return 'picture = false\nprobes = "mics.csv"'


@pytest.mark.parametrize(("command", "name"), [("solve", "probes.csv"), ("sweep", "sweep.csv")])
def test_no_separator_makes_a_formula_of_a_name(tmp_path, probes, command, name):
    assert run(tmp_path, command, probes) == 0
    for delimiter in ",;\t| ":
        cells = [cell.lstrip(' "') for row in rows_of(tmp_path / "out" / name, delimiter) for cell in row]
        signed = [cell for cell in cells if re.match("[-=+@＝].", cell)]
        assert [cell for cell in signed if not re.fullmatch(r'[-+][-\d.e,"]*', cell)] == []


def test_names_are_quoted_and_a_written_list_of_probes_reads_back(tmp_path, probes):
    assert run(tmp_path, "solve", probes) == 0
    first = (tmp_path / "out/probes.csv").read_bytes()
    assert first.startswith(b'name,x,y,real,imag,abs\r\n"007",0.5,0.5,')
    names = [row[0] for row in rows_of(tmp_path / "out/probes.csv")]
    assert (names[3], *names[11:13]) == ("a;'=1+1;", "top -1", "k = 2")
    (tmp_path / "mics.csv").write_bytes(first)
    assert run(tmp_path, "solve", probes) == 0
    assert (tmp_path / "out/probes.csv").read_bytes() == first


@contextmanager
def files_of_at_most(size):
    """To a writer it is like a full disk: the error comes in the middle, and names no file."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("command", "output", "size", "name"),
    [
        ("solve", "probes = [[0.5, 0.5]]", 10, "probes.csv"),
        ("solve", "solution = true", 10, "solution.npz"),
        ("solve", "vtu = true", 10, "field.vtu"),
        ("sweep", "", 10, "sweep.zarr"),
        ("spectrum", "probes = [[0.5, 0.5]]", 100_000, "spectrum.zarr"),
    ],
)
def test_a_failed_write_names_its_file(tmp_path, capsys, command, output, size, name):
    (tmp_path / "case.toml").write_text(BOX + output.replace("[[0.5, 0.5]]", str([[0.5, 0.5]] * 9)))
    with files_of_at_most(size):
        status = main([command, str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")])
    assert status == 2
    assert capsys.readouterr().err.startswith(f"tvem: error: {tmp_path / 'out' / name}")
    assert not list(tmp_path.rglob(".draft*"))


def test_a_picture_that_cannot_be_written_is_named(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(BOX)
    with files_of_at_most(1000):
        assert main(["mesh", str(tmp_path / "case.toml"), "-o", str(tmp_path / "mesh.png")]) == 2
    assert f"{tmp_path / 'mesh.png'}: " in capsys.readouterr().err


def test_python_gets_the_same_kind_of_error_with_the_name_of_the_file_and_not_of_its_draft(tmp_path, monkeypatch):
    def refuse(source, target):
        raise PermissionError(13, "Permission denied", str(source))

    u = tv.solve(tv.Problem(tv.mesh.rectangle(2, 2), 1, tv.Dirichlet(1)), degree=8)
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError) as caught:
        u.save(tmp_path / "u.npz")
    assert caught.value.filename == str(tmp_path / "u.npz")
