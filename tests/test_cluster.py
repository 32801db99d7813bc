"""Lazy fits, and a real scheduler with two worker processes on loopback."""

import itertools
import os
import signal
import socket
import sys
import time

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster

import pvlab
from pvlab import parallel
from pvlab.cli import _batch
from pvlab.cluster import map_on_cluster

LOOPBACK = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")


@pytest.fixture(scope="module")
def curves():
    photocurrent = np.linspace(2, 9, 23)
    made = pvlab.simulate(
        photocurrent,
        1e-9,
        0.3,
        400,
        1.6,
        points=50,
        sigma_v=0.01,
        sigma_i=0.004,
        temperature=30,
        cells_in_series=60,
    )
    made["current"][7] = np.nan
    made["label"] = ("curve", [f"sweep {number}" for number in range(23)], {"units": "1"})
    pvlab.fit_curves(made)  # compiled once, before the workers need it
    return made.assign_coords(curve=np.arange(100, 123))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, curves):
    folder = tmp_path_factory.mktemp("dask")
    with (
        dask.config.set({"temporary-directory": str(folder)}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, memory_limit=0, **LOOPBACK
        ) as started,
    ):
        yield started


def assert_same(remote, local):
    """Equal to rounding: freshly compiled and cached kernels may add in another order."""
    numbers = [name for name in local if local[name].dtype.kind == "f"]
    xr.testing.assert_allclose(remote[numbers], local[numbers], rtol=1e-9, atol=0)
    xr.testing.assert_equal(remote.drop_vars(numbers), local.drop_vars(numbers))


def never(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("case", ["plain", "add-on", "by curve", "lazy start", "five values"])
def test_a_chunked_set_fits_lazily_to_the_same_values(curves, case):
    chunked = curves.chunk(curve=5, point=20)
    options = {
        "add-on": {"start": "spr", "method": "cd", "sigma_v": 0.01},
        "by curve": {"sigma_v": np.linspace(0.01, 0.02, 23), "sigma_i": curves["true_sigma_i"]},
        "lazy start": {"start": pvlab.fit_curves(curves, "cd")},
        "five values": {"start": (5, 1e-9, 0.3, 400, 1.6)},
    }.get(case, {})
    with dask.config.set(scheduler=never):
        given = {"start": pvlab.fit_curves(chunked, "cd")} if case == "lazy start" else options
        lazy = pvlab.fit_curves(chunked, **given)
    assert lazy["p_mp"].chunks == ((5, 5, 5, 5, 3),)
    xr.testing.assert_identical(lazy.compute(), pvlab.fit_curves(curves, **options))


def test_lazy_options_are_checked_at_once(curves):
    for options, cause in [
        ({"sigma_i": [1, 2]}, "2 values"),
        ({"sigma_v": -1}, "positive"),
        ({"start": 3}, "a fit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            pvlab.fit_curves(curves.chunk(curve=5), **options)


def test_the_cluster_gives_the_local_results(cluster, curves, tmp_path):
    local = pvlab.fit_curves(curves)
    assert_same(pvlab.fit_curves(curves, scheduler=cluster.scheduler_address), local)
    pvlab.save(curves, tmp_path / "curves.nc")
    with cluster.get_client():
        pvlab.save(pvlab.fit_curves(pvlab.load(tmp_path / "curves.nc", chunks=6)), tmp_path / "fits.nc")
    assert_same(pvlab.load(tmp_path / "fits.nc"), local)


@pytest.mark.parametrize("model", ["double", "breakdown"])
def test_the_cluster_fits_other_models_too(cluster, curves, model):
    local = pvlab.fit_curves(curves, model=model)
    remote = pvlab.fit_curves(curves, model=model, scheduler=cluster.scheduler_address)
    assert local["ok"].any() and remote["ok"].equals(local["ok"])
    np.testing.assert_allclose(remote["p_mp"], local["p_mp"], rtol=1e-6)


def test_tasks_are_drawn_lazily_and_kept_in_order(cluster):
    source = itertools.count()
    results = map_on_cluster(
        lambda n: (time.sleep(0.05 * (n == 0)), n, os.getpid()), source, cluster.scheduler_address
    )
    _, numbers, pids = zip(*itertools.islice(results, 10), strict=True)
    results.close()
    assert numbers == tuple(range(10)) and os.getpid() not in pids and next(source) < 20


def test_workers_do_not_submit(cluster):
    def nested(_, address=cluster.scheduler_address):
        return parallel.run(lambda _: os.getpid(), range(3), scheduler=address) == [os.getpid()] * 3

    assert parallel.run(nested, range(4), scheduler=cluster.scheduler_address) == [True] * 4


def test_a_tasks_error_and_another_version_are_raised(cluster, monkeypatch):
    with pytest.raises(ValueError, match="invalid literal"):
        parallel.run(int, ["1", "x"], scheduler=cluster.scheduler_address)
    monkeypatch.setattr("pvlab.cluster.__version__", "0.0.1")
    with pytest.raises(OSError, match="this is 0.0.1"):
        parallel.run(int, ["1"], scheduler=cluster.scheduler_address)


def test_the_command_survives_a_killed_worker(cluster, curves, tmp_path, monkeypatch):
    real, marker = _batch._fit, tmp_path / "killed"

    def fatal_once(task):
        if "sweep 12" in task[0]["label"].values and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        from pvlab.cli._batch import _fit

        return _fit(task)

    pvlab.save(curves, tmp_path / "curves.nc")
    monkeypatch.setattr("pvlab.cli._inputs.BLOCK", 3)
    for name, function, address in ("local", real, None), ("remote", fatal_once, cluster.scheduler_address):
        monkeypatch.setattr(_batch, "_fit", function)
        monkeypatch.setattr(
            sys, "argv", ["pvlab", "fit", str(tmp_path / "curves.nc"), "-o", f"{tmp_path}/{name}.csv"]
        )
        sys.argv += ["--scheduler", address] if address else []
        pvlab.cli.app(standalone_mode=False)
    assert marker.exists()
    assert_same(pvlab.load(tmp_path / "remote.csv"), pvlab.load(tmp_path / "local.csv"))


def test_an_unusable_scheduler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PVLAB_CLUSTER_TIMEOUT", "0.3")
    with socket.socket() as closed, pytest.raises(OSError, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        parallel.run(abs, [1], scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    monkeypatch.setenv("PVLAB_CLUSTER_TIMEOUT", "2")
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(n_workers=0, **LOOPBACK) as idle,
    ):
        with pytest.raises(OSError, match="no workers"):
            parallel.run(abs, [1], scheduler=idle.scheduler_address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(OSError, match=r"\[cluster\] extra"):
            parallel.run(abs, [1], scheduler=idle.scheduler_address)
