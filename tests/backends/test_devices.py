"""A GPU is opened only to be used. A plugin whose device is always busy stands in for one."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import sweep
from kernels.native.cuda.source import Kernel
from sweep.backends import cuda, gpus, trials
from sweep.backends.choice import Choice
from sweep.core import machine
from sweep.inputs import keywords
from sweep.running import devices
from tests.support import PAPER, ROOT, SMALL, write_config

PLUGIN = """
import pathlib
from jax.extend.backend import register_backend_factory

def busy():
    pathlib.Path("opened").touch()
    raise RuntimeError("CUDA_ERROR_DEVICE_UNAVAILABLE")

def initialize():
    register_backend_factory("busy", busy, priority=400, fail_quietly=False)
"""
STATION = "model=bounds lam=1 nu=1 mu=1 N=1 S=1 C=9".split()


@pytest.fixture
def python(tmp_path):
    (tmp_path / "site/jax_plugins").mkdir(parents=True)
    (tmp_path / "site/jax_plugins/busy.py").write_text(PLUGIN)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    environment.pop("JAX_PLATFORMS", None)
    return lambda *arguments: subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )


def test_work_for_the_cpu_never_opens_the_gpu(python):
    config = write_config(SMALL | {"figures": [{"kind": "phase"}]})
    script = (
        "import jax, sweep; ds = sweep.open('study.zarr'); ds.sweep.curves();"
        "assert sweep.verify('study.zarr', sample=1).ok;"
        "sweep.solve(model='bounds', lam=1, nu=1, mu=1, N=1, S=1, C=9, device='cpu');"
        "assert not jax.config.jax_platforms"
    )
    for arguments in ("-m", "sweep", "run", config, "--device", "cpu"), ("-c", script):
        done = python(*arguments)
        assert done.returncode == 0, done.stderr
    assert not Path("opened").exists()


def test_small_work_never_opens_the_gpu_unless_asked(python):
    station = "lam='9/h', nu='10/h', mu='1/h', N=3, S=1, C=12, B=15"
    script = f"""
import sweep
sweep.solve({station})
sweep.solve({station}, model="simulation")
sweep.solve({station}, model="daily", arrival_profile=[1, 2])
sweep.plan({str(ROOT / "configs/plan.toml")!r})
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    planned = python("-m", "sweep", "run", write_config(SMALL), "--dry-run").stdout
    assert "a GPU would not finish sooner" in planned
    assert not Path("opened").exists()


def test_only_large_work_with_a_fused_kernel_gains_from_a_gpu(monkeypatch):
    monkeypatch.setattr(gpus, "has_plugin", lambda: True)
    monkeypatch.setattr(machine, "cores", lambda: 8)
    rates = {name: {"start": 1, "stop": 2, "num": 900} for name in ("arrival_rate", "swap_rate")}
    grid = rates | {"charge_rate": 0.02, "N": 12, "S": 2, "C": list(range(20, 220, 2))}

    def chosen(**changes):
        study = keywords.study(grid | changes)
        return devices.decide(Choice(), [study]).choice.kind

    assert chosen() == chosen(B=200) == "auto"
    assert chosen(swap_rate=1, arrival_rate=1) == chosen(N=30) == "cpu"


@pytest.mark.parametrize("method", ["days", "simulate", "steady_waits"])
def test_after_a_fault_in_any_call_the_cpu_goes_on(method, monkeypatch, capsys):
    def fault(*_):
        raise RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")

    work = {
        "days": {"model": "daily", "arrival_profile": [1, 2]},
        "simulate": {"model": "simulation"},
        "steady_waits": {"metrics": ["blocking", "wait_p90"]},
    }[method] | {"lam": "9/h", "nu": "10/h", "mu": "1/h", "N": 3, "S": 1, "C": 12, "B": 15}
    expected, on_the_cpu = sweep.solve(**work), Choice.on

    def on_a_faulty_gpu(self, device, threads):
        backend = cuda.Cuda(device, on_the_cpu(self, device, threads), required=False)
        backend.other = SimpleNamespace(
            name="xla", queue=backend.cpu.queue, finite=backend.cpu.finite, **{method: fault}
        )
        return backend

    monkeypatch.setattr(Choice, "on", on_a_faulty_gpu)
    monkeypatch.setattr(cuda, "lost", set())
    assert sweep.solve(**work).blocking == expected.blocking
    assert "Going on with the CPU" in capsys.readouterr().err


def test_a_gpu_that_admits_one_process_holds_its_trial_in_this_one(monkeypatch, capsys):
    taken, passed = SimpleNamespace(returncode=trials._GPU_IS_TAKEN), trials.Verdict(None, 2, 1)
    monkeypatch.setattr(trials.subprocess, "run", lambda *_, **__: taken)
    monkeypatch.setattr(trials, "_try", lambda *_: passed)
    monkeypatch.setattr(trials, "remember", lambda *_: None)
    assert trials.hold(b"", SimpleNamespace(local_hardware_id=0)) == passed
    assert "admits only one process" in capsys.readouterr().err


def test_an_old_jax_gets_no_kernel(monkeypatch):
    monkeypatch.setattr(cuda.jax, "__version_info__", (0, 8, 0))
    monkeypatch.setattr(gpus, "describe", lambda _: SimpleNamespace(architecture="sm_80"))
    assert "jax 0.10.2" in cuda.tried(Kernel("finite", 2), None)[1].trouble


@pytest.mark.parametrize("work", [("solve", *STATION), ("run", "study.toml", "--dry-run")])
def test_the_reason_for_no_gpu_is_shown(work, python):
    write_config(SMALL)
    done = python("-m", "sweep", *work, "--device", "gpu")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert done.stderr.count("CUDA_ERROR_DEVICE_UNAVAILABLE") == 1
    assert "Install" not in done.stderr


@pytest.mark.skipif(gpus.has_plugin(), reason="this machine may have a GPU")
def test_asking_for_a_missing_gpu_names_the_extra():
    with pytest.raises(sweep.InputError, match=r"no GPU.*\[cuda\]"):
        sweep.solve(**PAPER, C=3, device="gpu")
    with pytest.raises(sweep.InputError, match="no GPU"):
        sweep.run(SMALL, "s.zarr", device="gpu")
    assert not os.listdir()


def test_a_truncated_entry_of_the_cache_heals(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    command = [sys.executable, "-m", "sweep", "solve", *STATION, "--backend", "xla"]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    (entry,) = tmp_path.glob("bscs-sweep/jit_queue-*")
    entry.write_bytes(entry.read_bytes()[:100])
    assert not subprocess.run(command, env=environment, check=True, capture_output=True).stderr
    assert entry.stat().st_size > 1000
