import os
import signal
import threading

import dask
import jax
import numpy as np
import pytest
import xarray
from distributed import Client, KilledWorker, LocalCluster

import tvem_jax as tv
from tests.helpers import ROOT
from tests.studies.sweeps.test_sweep import build, measure
from tvem_jax._cli import main
from tvem_jax._studies.sweeps import cluster, watchdog
from tvem_jax._studies.sweeps.worker import Outcome

AXES = {"angle": np.linspace(0.4, 1.4, 5), "k": np.linspace(4, 6, 6)}
LOCAL = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, env={"PYTHONPATH": str(ROOT)}, **LOCAL
        ) as local,
        Client(local) as client,
    ):
        yield client


@pytest.mark.study
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(client, tmp_path):
    def measure_or_die(u):
        if u._expansion.waves.k.max() > 5.5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return measure(u) | {"process": os.getpid(), "factors": id(u._expansion.evaluator)}

    results = tv.sweep(build, AXES, measure_or_die, client=client, store=tmp_path / "s.zarr", degree=8)
    assert int((tmp_path / "killed").read_text()) != os.getpid()
    assert os.getpid() not in results.process
    assert (results.factors == results.factors.isel(angle=0)).all()  # points with one operator stayed together
    xarray.testing.assert_allclose(results.probes, tv.sweep(build, AXES, measure, degree=8).probes, rtol=1e-11)
    xarray.testing.assert_equal(xarray.open_zarr(tmp_path / "s.zarr").load(), results)


@pytest.mark.study
def test_a_failure_on_a_worker_is_recorded(client):
    with pytest.warns(tv.AccuracyWarning, match="1 of 3 points failed.*must be positive"):
        results = tv.sweep(build, {"k": [4, -1, 5]}, measure, client=client, degree=8)
    assert results.status.values.tolist() == [1, 2, 1]


@pytest.mark.study
def test_the_command_sweeps_on_a_scheduler(client, tmp_path):
    case = (ROOT / "examples/cases/interface.toml").read_text().replace("tol = 1e-11", "degree = 16")
    (tmp_path / "case.toml").write_text(f"{case}\n[output]\nprobes = [[0.1, 0.2]]\n[sweep]\nmedia.air.k = [6, 7]\n")
    assert main(["sweep", str(tmp_path / "case.toml"), "--scheduler", client.scheduler.address]) == 0
    expected = [tv.exact.interface(14, k, np.radians(75))([(0.1, 0.2)]) for k in (6, 7)]
    assert np.allclose(xarray.open_zarr(tmp_path / "case-results/sweep.zarr").probes, expected, rtol=1e-10)


def test_a_device_object_goes_to_the_workers(client):
    results = tv.sweep(build, {"k": [4]}, measure, client=client, degree=8, device=jax.devices("cpu")[0])
    assert results.status.values.tolist() == [1]


def test_what_cannot_go_to_the_workers_is_named(client):
    lock = threading.Lock()
    with pytest.raises(tv.InputError, match=r"cannot be sent to the cluster .*lock"):
        tv.sweep(build, {"k": [4]}, lambda u: {"held": lock.locked()}, client=client, degree=8)


@pytest.mark.parametrize(
    ("deadly", "status"),
    [({1, 3}, [1, 2, 1, 2, 1, 1]), ({1, 2}, [1, 2, 2, 2, 2, 2])],
    ids=["apart", "so many in a row that the task is given up"],
)
def test_points_that_kill_their_workers_are_singled_out(client, monkeypatch, deadly, status):
    def run(kind, build, measure, options, points):
        """Raises what Dask does after four deaths, which would take long."""
        if deadly & {point.number for point in points}:
            raise KilledWorker("task", type("Worker", (), {"address": "here"})(), 3)
        return [Outcome(point.number, {"one": np.ones(())}, "") for point in points]

    monkeypatch.setattr(cluster, "_run", run)
    with pytest.warns(tv.AccuracyWarning, match="points failed.*KilledWorker"):
        results = tv.sweep(build, {"angle": np.linspace(0.4, 1.4, 6)}, measure, client=client, degree=8)
    assert results.status.values.tolist() == status


def test_a_local_cluster_gets_back_the_worker_that_it_dropped(monkeypatch):
    monkeypatch.setattr(watchdog, "_INTERVAL", 0.05)
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        LocalCluster(n_workers=1, processes=False, **LOCAL) as local,
        Client(local, set_as_default=False) as client,
    ):
        local.sync(local.workers[0].close)
        assert tv.sweep(build, {"k": [4]}, measure, client=client, degree=8).status.values.tolist() == [1]


def test_a_sweep_says_that_it_waits_for_workers(monkeypatch):
    monkeypatch.setattr(watchdog, "_INTERVAL", 0.01)
    with (
        LocalCluster(n_workers=0, processes=False, **LOCAL) as local,
        Client(local.scheduler_address, set_as_default=False) as client,
    ):
        told = []
        monkeypatch.setattr(watchdog, "warn", lambda message: told.append(message) or local.scale(1))
        assert tv.sweep(build, {"k": [4]}, measure, client=client, degree=8).status.values.tolist() == [1]
    assert told[0].startswith("The cluster has no workers")
