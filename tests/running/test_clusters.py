"""Real schedulers and workers, all on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import pytest
import xarray as xr

import sweep
from kernels.native import library
from sweep.backends import cpu
from sweep.running import cluster
from tests.support import PAPER, SMALL, assert_same_results, processes, write_config
from tests.support.processes import finished_shards, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    file = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
    options = ("--port", 0, "--scheduler-file", file, *LOOPBACK)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(file.parent)
        with processes.started("dask", "scheduler", *options):
            patch.undo()
            wait_for(lambda: file.exists() and file.read_text().endswith("}"))
            yield json.loads(file.read_text())["address"]


@pytest.fixture
def worker(scheduler):
    with ExitStack() as stack:

        def start(*more, **options):
            arguments = ("dask", "worker", scheduler, "--nthreads", 1, "--no-nanny", *LOOPBACK)
            return stack.enter_context(processes.started(*arguments, *more, **options))

        yield start


@pytest.mark.xdist_group("scheduler")
def test_workers_that_are_queued_killed_and_join_late(scheduler, worker):
    options, metrics = ("--scheduler", scheduler, "--chunk-points", 10), ["blocking", "mean_wait"]
    config = write_config(SMALL | {"metrics": metrics})
    with processes.started("sweep", "run", config, *options) as run:
        wait_for(lambda: "Waiting for workers" in run.log.read_text())
        first, second = worker(), worker()
        wait_for(lambda: len(finished_shards("study.zarr")) > 3)
        first.kill()
        worker()
        wait_for(lambda: len(finished_shards("study.zarr")) > 8)
        second.kill()
        assert len(finished_shards("study.zarr")) < 72
        assert run.wait(180) == 0, run.log.read_text()
    expected = sweep.solve(**SMALL["grid"], metrics=metrics)
    assert_same_results(xr.open_zarr("study.zarr"), expected, 1e-11)


@pytest.mark.xdist_group("scheduler")
@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import sys; sys.modules['sweep'] = None", "cannot import bscs-sweep"),
        ("import sweep; sweep.__version__ = '0.0.1'", "runs bscs-sweep 0.0.1"),
        (
            "from sweep.core import version; version.digest_of_sources = lambda root: 'abc'",
            "runs another build of bscs-sweep .*: abc, not",
        ),
        # As on a node where the store's file system is not mounted.
        (
            "from sweep.store.folder import Folder\n"
            "Folder.read = lambda self, key, *_: open('elsewhere/' + key, 'rb').read()",
            "cannot see or write .* is not there",
        ),
    ],
    ids=["package", "version", "build", "path"],
)
def test_unfit_workers_are_found_before_any_work(preload, message, scheduler, worker):
    Path("preload.py").write_text(preload)
    worker("--preload", "preload.py")
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(SMALL, "s.zarr", client=scheduler)
    assert not Path("s.zarr").exists()


def test_an_unreachable_scheduler_times_out(command, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, message = command("run", write_config(SMALL), "--scheduler", address)
    assert status == 1
    assert f"no scheduler answered at {address}" in message
    assert os.listdir() == ["study.toml"]


def test_a_given_cluster_of_two_processes_and_plain_xarray():
    local = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with local, distributed.Client(local, set_as_default=False) as client:
        sweep.run(SMALL, "s.zarr", client=client, chunk_points=60)
        assert client.status == "running"
    script = (
        "import sys, xarray; ds = xarray.open_zarr('s.zarr'); assert 'sweep' not in sys.modules;"
        "print(ds.sweep_format, ds.status.dtype, int(ds.blocking.count()), ds.swap_time.units)"
    )
    read = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-W", "error::RuntimeWarning", "-c", script],
        capture_output=True,
        text=True,
    )
    assert (read.stdout, read.stderr) == ("2 int8 720 s\n", "")
    assert_same_results(xr.open_zarr("s.zarr"), sweep.solve(**SMALL["grid"]), 1e-11)


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        f"import sweep\nprint('once')\nds = sweep.run({SMALL!r}, 's.zarr', progress=False)\n"
        "print(int(ds.blocking.count()))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n720\n", "")


def test_a_run_says_what_its_workers_use_when_jax_refuses_the_kernels(command, monkeypatch):
    Path("sitecustomize.py").write_text(
        "import jax\n"
        "def refuse(*_, **__): raise RuntimeError('incompatible API version')\n"
        "jax.ffi.register_ffi_target = refuse\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    cpu.say_why_it_is_slow.cache_clear()
    config = write_config({"model": "bounds", "grid": PAPER | {"chargers": 9}})
    status, _, said = command("run", config)
    assert (status, "native" in said, "1 × cpu, xla back end" in said) == (0, False, True)
    assert said.count("incompatible API version" if library.best() else "were not built") == 1


def test_a_solve_in_a_thread_that_outlives_the_main_one():
    program = (
        "import threading, sweep\n"
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    print(sweep.solve(lam=1, nu=1, mu=1, N=1, S=1, C=1, B=1).blocking.item())\n"
        "threading.Thread(target=late).start()\n"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert float(done.stdout or "nan") == pytest.approx(0.6), done.stderr
