import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

import sweep
from kernels import walk
from sweep import chunks, solver
from sweep.compute import devices, shapes, tuning
from sweep.running import machine
from tests.support import PAPER, SMALL, assert_same_results

GPUS = [SimpleNamespace(platform="gpu", device_kind="A100", id=k) for k in range(3)]


def test_workers_share_out_the_gpus_that_they_see(monkeypatch):
    monkeypatch.setattr(devices, "gpus", lambda: GPUS)
    assert [devices.pick("auto", slot).id for slot in range(4)] == [0, 1, 2, 0]
    assert devices.describe(devices.pick("gpu")) == "gpu (A100)"
    assert devices.pick("cpu") == jax.devices("cpu")[0]


def test_one_local_worker_for_each_of_the_parents_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-7f")
    monkeypatch.setattr(machine.importlib.util, "find_spec", lambda name: True)
    answer = SimpleNamespace(returncode=0, stdout=b"2\n")
    monkeypatch.setattr(machine.subprocess, "run", lambda *_, **__: answer)
    placed = machine.placements("auto", None)
    assert [place["CUDA_VISIBLE_DEVICES"] for place in placed] == ["3", "GPU-7f"]
    assert len(machine.placements("gpu", 1)) == 1
    assert [place["JAX_PLATFORMS"] for place in machine.placements("cpu", 3)] == ["cpu"] * 3


def test_asking_for_a_missing_gpu_is_an_error(monkeypatch):
    monkeypatch.setattr(devices, "gpus", list)
    monkeypatch.setattr(machine, "visible_gpus", list)
    with pytest.raises(sweep.InputError, match=r"no GPU.*\[cuda\]"):
        sweep.solve(**PAPER, C=3, device="gpu")
    with pytest.raises(sweep.InputError, match="no GPU"):
        sweep.run(SMALL, "s.zarr", device="gpu")
    assert not os.listdir()


def test_gpu_batches_follow_memory_and_capacity():
    def lanes(size, memory):
        return shapes.gpu_tile(size, 10**9, int(memory)).lanes

    assert lanes(13, 80e9) >= 32768
    assert lanes(264, 8e9) < lanes(264, 80e9) < lanes(42, 80e9) < lanes(13, 80e9)
    study = solver.study_from_keywords(
        {},
        PAPER
        | {"arrival_rate": {"start": "1/h", "stop": "99/h", "num": 10**5}, "C": range(10, 151)},
    )
    assert chunks.layout(study, gpu=True).chunk[0] > 16384 > chunks.layout(study).chunk[0]


def test_the_gpu_tiling_gives_the_same_results(monkeypatch):
    grid = SMALL["grid"] | {"batteries": range(1, 5)}
    expected = sweep.solve(**grid)
    # Memory for 8 lanes, so that stations span tiles and walks span calls.
    monkeypatch.setattr(devices, "accelerator_memory", lambda: 4 * 10**6)
    assert_same_results(sweep.solve(**grid), expected, 1e-11)


def test_tuning_changes_no_result_and_an_xla_without_its_options_works(monkeypatch):
    grid = SMALL["grid"] | {"batteries": range(1, 5)}
    expected = sweep.solve(**grid)
    with devices.using(devices.pick("cpu")):
        assert tuning.tuned(walk.walk, static_argnames="model") is not walk.walk
        monkeypatch.setattr(tuning, "OPTIONS", {"xla_option_since_dropped": 1})
        monkeypatch.setattr(tuning, "_for_cpu", tuning._for_cpu.__wrapped__)
        assert tuning.tuned(walk.walk, static_argnames="model") is walk.walk
    assert sweep.solve(**grid).equals(expected)


SEVERAL = """
import distributed, jax, sweep
from sweep.running import cluster, dispatch
from sweep.compute import devices

def where(device):
    import time
    time.sleep(0.05)
    with devices.using(device):
        return next(iter(jax.numpy.ones(1).devices())).id

local = distributed.LocalCluster(
    n_workers=3, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp://",
    dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
    scheduler_kwargs={"dashboard": False},
)
with local, cluster.connect(local, None, "cpu", 9) as pool:
    pool.admit()
    print(sorted(set(dispatch.gather(pool, where, [()] * 24))))
"""


def test_workers_on_one_host_take_different_devices():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", SEVERAL], env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1, 2]", done.stderr
