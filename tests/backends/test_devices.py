"""A GPU is opened only to be used. A plugin whose device is always busy stands in for one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from sweep.backends import gpus
from tests.support import PAPER, SMALL, write_config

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


@pytest.mark.parametrize("work", [("solve", *STATION), ("run", "study.toml", "--dry-run")])
@pytest.mark.parametrize(("device", "status"), [("auto", 0), ("gpu", 2)])
def test_the_reason_for_no_gpu_is_shown(work, device, status, python):
    write_config(SMALL)
    done = python("-m", "sweep", *work, "--device", device)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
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
