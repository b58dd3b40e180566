"""Runs that are cut short, with real processes and real signals."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import sweep
from sweep.store import store as stores
from tests.support import SMALL, assert_same_results, processes, with_grid, write_config
from tests.support.processes import finished_shards, wait_for

RUN = ("sweep", "run", "study.toml", "--chunk-points", 30)


@pytest.fixture(scope="module")
def whole(client, tmp_path_factory):
    """The store of a run that nothing interrupted."""
    path = tmp_path_factory.mktemp("whole") / "s.zarr"
    return sweep.run(SMALL, path, client=client, chunk_points=30).load()


@pytest.fixture(autouse=True)
def config(scratch):
    write_config(SMALL)


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_with_what_is_missing(how, status, whole, client, command):
    with processes.started(*RUN, "--workers", 2) as run:
        wait_for(lambda: len(finished_shards("study.zarr")) >= 3)
        workers = processes.children(run)
        servers = [c for p in (psutil.Process(run.pid), *workers) for c in p.net_connections()]
        run.send_signal(how)
        assert run.wait(60) == status
        wait_for(lambda: all(map(processes.is_gone, workers)), 30)
    assert len(workers) == 2
    assert {c.laddr.ip for c in servers if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert "Traceback" not in run.log.read_text()

    kept = finished_shards("study.zarr")
    with pytest.warns(UserWarning, match="unfinished"):
        partial = sweep.open("study.zarr").load()
    pending = partial.status == 0
    assert pending.any()
    assert (partial.blocking.isnull() == pending).all()
    info = json.loads(command("info", "study.zarr", "--json")[1])
    assert (info["chunks_finished"], info["status"]["pending"]) == (len(kept), pending.sum())

    assert_same_results(sweep.run("study.toml", "study.zarr", client=client), whole)
    assert kept.items() <= finished_shards("study.zarr").items()
    assert not list(Path().rglob("*.partial"))


def test_a_kill_while_the_store_is_created(whole, client):
    with processes.started(*RUN, "--workers", 1) as run:
        wait_for(Path("study.zarr/arrival_rate").exists)
        run.kill()
    with pytest.raises(sweep.InputError, match="cut short"):
        sweep.open("study.zarr")
    assert_same_results(sweep.run(SMALL, "study.zarr", client=client, chunk_points=30), whole)


def test_a_killed_worker_is_replaced_and_a_second_run_refused(whole, client):
    with processes.started(*RUN, "--workers", 1) as run:
        wait_for(lambda: finished_shards("study.zarr"))
        processes.children(run)[0].kill()
        for overwrite in False, True:
            with pytest.raises(sweep.InputError, match="another run is writing"):
                sweep.run(SMALL, "study.zarr", client=client, overwrite=overwrite)
        assert run.wait(180) == 0
    assert "A worker died" in run.log.read_text()
    assert_same_results(sweep.open("study.zarr"), whole)


def test_a_full_disk_stops_the_run_and_loses_nothing(whole, client, monkeypatch):
    write, attempts = stores.Store.write, []

    def filling_up(store, index, results):
        attempts.append(index)
        if len(attempts) <= 5:
            return write(store, index, results)
        write(store, index, results)
        store.location.remove_file(store.key("status", index))
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(stores.Store, "write", filling_up)
        with pytest.raises(sweep.RunError, match="No space left"):
            sweep.run(SMALL, "s.zarr", client=client, chunk_points=30)
        client.submit(int, pure=False).result()
    assert len(attempts) < 12
    with pytest.warns(UserWarning, match="unfinished"):
        half_written = sweep.open("s.zarr")
    assert (half_written.blocking.isnull() == (half_written.status == 0)).all()
    assert_same_results(sweep.run(SMALL, "s.zarr", client=client), whole)


def test_writes_that_the_system_refuses_are_one_message(whole, client):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (900, 900))"
    limited = f"{limit}; from sweep.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", limited, *map(str, RUN[1:])], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "cannot be written" in done.stderr
    assert "Traceback" not in done.stderr
    assert_same_results(sweep.run(SMALL, "study.zarr", client=client, chunk_points=30), whole)


def unfinished(client):
    sweep.run(SMALL, "study.zarr", client=client, chunk_points=60)
    for path in finished_shards("study.zarr"):
        path.unlink()


def test_a_shard_that_keeps_failing_leaves_the_others_to_finish(client, command):
    unfinished(client)
    blocked = Path("study.zarr/blocking/c.2.0.0")
    blocked.unlink()
    (blocked / "in the way").mkdir(parents=True)
    status, _, message = command("run", "study.toml", "--scheduler", client.scheduler.address)
    assert status == 1
    assert "Shard 2 failed: IsADirectoryError" in message
    assert len(finished_shards("study.zarr")) == 11


def test_a_run_in_which_every_shard_fails_stops_early(client, monkeypatch):
    tried = set()
    monkeypatch.setattr(stores.Store, "write", lambda _, index, __: tried.add(index) or 1 / 0)
    with pytest.raises(sweep.RunError, match="ZeroDivisionError"):
        sweep.run(SMALL, "s.zarr", client=client, chunk_points=30)
    client.submit(int, pure=False).result()
    assert len(tried) < 15


def test_a_complete_store_starts_nothing(client, monkeypatch):
    sweep.run(SMALL, "s.zarr", client=client)
    before = finished_shards("s.zarr")
    monkeypatch.setattr("sweep.running.cluster.connect", None)
    reworded = {"title": "New", "grid": dict(reversed(SMALL["grid"].items()))}
    assert sweep.run(reworded, "s.zarr").title == "New"
    assert finished_shards("s.zarr") == before


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (with_grid(SMALL, chargers=[5, 11, 20]), "value 2 of chargers is 10 in the store, but 11"),
        (with_grid(SMALL, swap_time="90 min"), "swap_time is 90 s in the store, but 90 min"),
        (SMALL | {"metrics": ["blocking"]}, "metrics is"),
    ],
)
def test_another_study_is_refused_unless_it_overwrites(other, difference, client):
    first = sweep.run(SMALL, "s.zarr", client=client).load()
    with pytest.raises(sweep.InputError, match=difference):
        sweep.run(other, "s.zarr", client=client)
    assert_same_results(sweep.open("s.zarr"), first)
    Path("s.zarr/notes.txt").write_text("mine")
    replaced = sweep.run(other, "s.zarr", client=client, overwrite=True)
    assert_same_results(replaced, sweep.solve(**other["grid"], metrics=other.get("metrics")))
    assert Path("s.zarr/notes.txt").read_text() == "mine"


def test_overwrite_spares_whatever_is_not_a_store(command):
    Path("thesis").mkdir()
    Path("thesis/text").write_text("years of work")
    for target in "thesis", "thesis/text", ".":
        status, _, message = command("run", "study.toml", "-o", target, "--overwrite")
        assert (status, "not a sweep store" in message) == (2, True)
    assert os.listdir("thesis") == ["text"]
    assert Path("thesis/text").read_text() == "years of work"
