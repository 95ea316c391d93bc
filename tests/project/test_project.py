import re
import runpy
import shutil

import numpy as np
import pytest

import tvem_jax as tv
from tests.helpers import ROOT, distance, run_python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_reference_runs_without_jax():
    code = """
import sys
import tvem_jax as tv
wave = tv.exact.plane_wave(3, 1)
u = tv.reference.solve(tv.Problem(tv.mesh.voronoi(9), 3, tv.Impedance(wave)), 10)
print(u.error(wave).l2 < 1e-5, "jax" in sys.modules)
"""
    assert run_python(code).stdout.split() == ["True", "False"]


def test_every_public_name_is_documented():
    page = (ROOT / "docs/reference.md").read_text()
    classes = (tv.Mesh, tv.Solution, tv.Factorization)
    names = [*tv.__all__, *tv.mesh.__all__, *tv.exact.__all__, *(name for kind in classes for name in vars(kind))]
    assert [name for name in names if not name.startswith("_") and not re.search(rf"`[\w.]*\b{name}\b", page)] == []
    assert all(getattr(tv, name) is not None for name in tv.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python\n" in page.read_text()], ids=lambda path: path.name
)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    """Their own assertions check the figures that the text gives. Blocks marked `python title=...` need a cluster."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*-results"))
    namespace = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, namespace)
    assert "tv" in namespace


def test_the_case_file_in_the_docs_is_valid(tmp_path):
    from tvem_jax._cli.cases.case import Case

    shutil.copy(ROOT / "examples/cases/duct.msh", tmp_path)
    (tmp_path / "case.toml").write_text(
        re.findall(r"```toml\n(.*?)```", (ROOT / "docs/cases.md").read_text(), re.DOTALL)[0]
    )
    case = Case.read(tmp_path / "case.toml")
    assert tv.solve(case.problem()[0], **case.options()).estimate < 1e-3
    assert case.axes()
    assert case.outputs(None).probes


@pytest.mark.study
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_each_example_passes_its_check_and_is_in_the_gallery(script, tmp_path, monkeypatch):
    """A script leaves its result in `computed`, and the independent one in `expected`. The page gives the bound."""
    sections = (ROOT / "docs/gallery.md").read_text().split("\n## ")
    (section,) = [text for text in sections if f"(../examples/{script.name})" in text]
    assert f"(gallery/{script.stem}.png)" in section
    bound = float(re.search(r"agree\s+to\s+(1e-\d+)", section)[1])
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script))
    assert distance(names["computed"], names["expected"]) < bound
    assert names["u"].estimate < 1e-4
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 20_000


def test_the_demo_and_the_readme_give_the_cross_section_of_the_series(tmp_path, capsys):
    from tvem_jax._cli import main

    (case,) = re.findall(r"tvem solve (\S+)", (ROOT / "Makefile").read_text())
    assert main(["solve", str(ROOT / case), "-o", str(tmp_path)]) == 0
    assert (tmp_path / "field.png").stat().st_size > 20_000
    k = 2 * np.pi / 0.4
    pattern = tv.exact.penetrable_disc(k, 1.5 * k).far_field(np.linspace(0, 2 * np.pi, 200, endpoint=False))
    series = 2 * np.pi * np.mean(np.abs(pattern) ** 2)
    assert float(re.search(r"scattering +(\S+)", capsys.readouterr().out)[1]) == pytest.approx(series, rel=1e-5)
    assert f"# {series:.3f} " in (ROOT / "README.md").read_text()
