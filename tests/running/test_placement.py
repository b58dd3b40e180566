"""Each worker gets a GPU of its own, and proves it. The GPUs are stand-ins."""

import itertools
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from sweep.backends import gpus
from sweep.backends.choice import CPU, Choice, MadeOn
from sweep.core import machine
from sweep.running import local, worker_checks
from sweep.store.location import Location


class Workers:
    """A client whose workers each see a list of GPUs."""

    def __init__(self, visible):
        self.visible = visible

    def run(self, function, *args, workers, on_error):
        if function is worker_checks._take_seat:
            return dict.fromkeys(workers, MadeOn("gpu (A100)", "xla"))
        return {address: self.visible[address] for address in workers}


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
@pytest.mark.parametrize("rotated", [True, False], ids=["dask-cuda", "plain"])
@pytest.mark.parametrize("together", [True, False], ids=["together", "one by one"])
def test_workers_on_a_host_take_different_gpus(order, rotated, together):
    lists = {f"tcp://a:{k}": [str((k * rotated + i) % 3) for i in range(3)] for k in order}
    client, seats = Workers(lists), {}
    for addresses in [list(lists)] if together else [[address] for address in lists]:
        hosts = dict.fromkeys(addresses, "a")
        seats |= worker_checks.admit(client, hosts, Choice("gpu"), list(seats.values()), None)
    assert sorted(seat.name for seat in seats.values()) == ["0", "1", "2"]
    assert not rotated or all(seats[address].name == lists[address][0] for address in lists)


def test_one_local_worker_for_each_of_the_parents_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-7f")
    monkeypatch.setattr(gpus, "has_plugin", lambda: True)
    answer = SimpleNamespace(returncode=0, stdout=b"0 1\n")
    monkeypatch.setattr(gpus.subprocess, "run", lambda *_, **__: answer)
    monkeypatch.setattr(machine, "cores", lambda: 16)
    monkeypatch.setattr(machine, "shared_memory", lambda: 1e11)
    placed, cores = (everyone := local.placements(Choice(), None))[:2], everyone[2:]
    assert cores == [local.Placement()] * 12
    assert (
        local.placements(Choice("gpu"), None)
        == local.placements(Choice(backend="cuda"), 5)
        == placed
    )
    assert local.placements(Choice(), 3) == everyone[:3]
    assert [place.environment["CUDA_VISIBLE_DEVICES"] for place in placed] == ["3", "GPU-7f"]
    assert len(local.placements(Choice("gpu"), 1)) == 1
    assert [place.environment["JAX_PLATFORMS"] for place in local.placements(CPU, 3)] == ["cpu"] * 3


@pytest.mark.parametrize(("visible", "expected"), [("", ["1"]), ("4,7", ["7"])])
def test_a_gpu_that_cannot_be_opened_is_passed_over(visible, expected, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr(gpus, "has_plugin", lambda: True)
    answer = SimpleNamespace(returncode=0, stdout=b"1\n")
    monkeypatch.setattr(gpus.subprocess, "run", lambda *_, **__: answer)
    places = local.placements(Choice("gpu"), None)
    assert [place.environment["CUDA_VISIBLE_DEVICES"] for place in places] == expected


def test_two_jobs_on_one_node_do_not_confuse_their_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(gpus, "_from_driver", lambda _, size, *__: bytes(size))
    names = set()
    for job, ordinal in itertools.product("12", range(2)):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        names.add(gpus.identity(SimpleNamespace(local_hardware_id=ordinal)))
    assert len(names) == 4


def test_no_two_workers_write_the_same_probe():
    with worker_checks._probes(Location.of("s.zarr"), ["a", "b"]) as probes:
        assert sorted(os.listdir("s.zarr")) == sorted(set(probes.values())) != []
        assert len(set(probes.values())) == 2
    assert not os.listdir("s.zarr")


SEVERAL = """
import distributed, time
from sweep.backends.choice import CPU
from sweep.running import cluster, dispatch

local = distributed.LocalCluster(
    n_workers=3, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp://",
    dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
    scheduler_kwargs={"dashboard": False},
)
with local, cluster.connect(local, [], CPU) as pool:
    pool.admit()
    where = lambda backend: time.sleep(0.05) or backend.device.id
    print(sorted({device for _, device in dispatch.results(pool, where, [()] * 24)}))
"""


def test_tasks_run_on_the_device_that_their_worker_was_given():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", SEVERAL], env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1, 2]", done.stderr
