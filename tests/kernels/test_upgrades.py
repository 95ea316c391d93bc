"""Kernels on disk do not outlive the source that they were compiled from."""

import shutil

import pytest

from tests.helpers import ROOT, run_python

SOLVE = "import tvem_jax as tv; tv.solve(tv.Problem(tv.mesh.rectangle(1, 1), 1, tv.Impedance(1)), degree=2)"


@pytest.mark.study
def test_a_change_outside_the_kernels_compiles_them_again(tmp_path):
    shutil.copytree(ROOT / "tvem_jax", tmp_path / "tvem_jax")

    def kernels_after_a_solve():
        settings = {"PYTHONPATH": str(tmp_path), "TVEM_CACHE_DIR": str(tmp_path / "cache"), "TVEM_OPTIMIZE": "never"}
        finished = run_python(SOLVE, cwd=tmp_path, TVEM_CACHE="1", **settings)
        assert finished.returncode == 0, finished.stderr
        return len(list((tmp_path / "cache").iterdir()))

    first = kernels_after_a_solve()
    (tmp_path / "tvem_jax/_constants.py").write_text("THRESHOLD = 0.25\n")  # which any kernel might import
    assert kernels_after_a_solve() == 2 * first > 0
