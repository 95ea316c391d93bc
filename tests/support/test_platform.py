"""What is assumed of threadpoolctl, SuperLU and the operating system."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl
from scipy.sparse import csc_array

import tvem_jax as tv
from tvem_jax._support import files, machine, threads
from tvem_jax._support.machine import memory_limit
from tvem_jax._support.threads import serial_blas
from tvem_jax._system.linear import sparse


def blas_threads():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


def test_any_thread_limits_blas_and_the_last_to_leave_lifts_the_limit():
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(1) as other:
        other.submit((alone := serial_blas()).__enter__).result()
        assert blas_threads() == {1}
        other.submit(alone.__exit__, None, None, None).result()
        with serial_blas():
            other.submit((late := serial_blas()).__enter__).result()
        assert blas_threads() == {1}
        other.submit(late.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_a_limit_for_each_thread_is_set_and_lifted_in_each(monkeypatch):
    class Mkl(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Mkl()
    monkeypatch.setattr(threads, "_blas", lambda: ([], [library]))
    with threads._pool.__wrapped__(0) as pool, ThreadPoolExecutor(1) as other:
        with serial_blas():
            other.submit((late := serial_blas()).__enter__).result()
            assert [own.submit(lambda: library.num_threads).result() for own in (pool, other)] == [1, 1]
        other.submit(late.__exit__, None, None, None).result()
        assert library.num_threads == other.submit(lambda: library.num_threads).result() == 4


def test_a_matrix_too_large_for_splu_is_refused_before_it_fails():
    with pytest.raises(tv.InputError, match=r"7.16e\+07 entries.*fewer cells"):
        sparse.SparseLU(SimpleNamespace(nnz=2**31 // 30 + 1), None, None)


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")], ids=repr
)
def test_splu_without_memory_is_not_called_singular(monkeypatch, error):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(sparse, "splu", failing)
    with pytest.raises(MemoryError, match=r"ran out of memory.*fewer cells"):
        sparse.SparseLU(csc_array(np.eye(2)), np.arange(2), np.ones(3))


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 5000, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/job", {"memory.max": 9000, "job/memory.max": 5000, "other/memory.max": 10}),
        ("5:cpu:/other\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 5000, "other/memory.max": 10}),
        ("4:memory:/docker/only/on/the/host", {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["a job's step", "a job in a container", "version 1", "a container"],
)
def test_the_memory_limit_is_the_least_of_the_control_groups(tmp_path, monkeypatch, membership, limits):
    for name, content in {"cgroup": membership, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.machine_bytes.__wrapped__() == 5000


def test_windows_has_a_memory_limit(monkeypatch):
    monkeypatch.setitem(sys.modules, "psutil", SimpleNamespace(virtual_memory=lambda: SimpleNamespace(total=5000)))
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    assert machine.machine_bytes.__wrapped__() == 5000


@pytest.mark.parametrize("setting", ["nan", "-1", "8GB"])
def test_a_memory_setting_must_be_a_size(monkeypatch, setting):
    monkeypatch.setenv("TVEM_MEMORY_GB", setting)
    with pytest.raises(tv.InputError, match="TVEM_MEMORY_GB must be a number"):
        memory_limit()


def write(path):
    with files.replacing(path) as draft:
        draft.write_text("new")


def test_on_windows_a_reader_is_waited_for_and_a_file_left_open_is_named(tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    in_use = PermissionError("Access is denied")
    in_use.winerror = 5
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    (path := tmp_path / "table.csv").write_text("old")
    refusals = [in_use] * 99
    with pytest.raises(tv.InputError, match=r"table\.csv.* open in another program"):
        write(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    refusals = [in_use] * 2
    write(path)
    assert path.read_text() == "new"


def test_a_folder_is_not_written_over(tmp_path):
    with pytest.raises(tv.InputError, match="it is a folder"):
        write(tmp_path)
