"""The limits that a scheduler or a shell sets."""

import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from sweep.core import machine, progress
from sweep.studies import shards
from tests.support import SMALL, write_config

VERSIONS = {
    "0::/job/step/task": {
        "job/memory.max": "3000000",
        "job/memory.current": "1500000",
        "job/memory.stat": "anon 1000000\ninactive_file 500000",
        "job/step/task/memory.max": "max",
        "job/step/cpu.max": "50000 100000",
        "cpu.max": "max 100000",
    },
    "4:memory:/job/step\n3:cpu,cpuacct:/job/step": {
        "memory/job/memory.limit_in_bytes": "3000000",
        "memory/job/memory.usage_in_bytes": "1000000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
        "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    },
}


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(machine, "MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(machine, "CGROUPS", Path("groups"))
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)


@pytest.mark.parametrize("membership", VERSIONS, ids=["v2", "v1"])
def test_the_limits_of_an_enclosing_control_group_count(membership, many_cores):
    Path("membership").write_text(membership)
    for name, text in VERSIONS[membership].items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(text)
    assert (machine.cores(), machine.free_memory()) == (1, 2_000_000)


def test_slurms_cores(many_cores, monkeypatch):
    assert machine.cores() == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert machine.cores() == 3


@pytest.mark.parametrize(
    "call",
    [
        "sweep.solve(**site, C=range(1, 10_001), B=range(1, 20_001), metrics=names)",
        "sweep.plan({'grid': site | dict(C=range(1, 10_001), B=range(1, 10_001)), 'plan': goal})",
    ],
    ids=["solve", "plan"],
)
def test_what_does_not_fit_under_ulimit_is_refused_in_one_line(call):
    script = f"""
import resource, sweep
resource.setrlimit(resource.RLIMIT_AS, (5 * 10**9, 5 * 10**9))
site, names = dict(lam=9, nu=9, mu=1, N=2, S=1), ["blocking", "mean_wait", "p_busy"]
goal = dict(max_blocking=0.5, costs=dict(swap_bay=1, parking_space=1, charger=1, battery=1))
try:
    {call}
except sweep.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.count("\n"), "GB are free" in done.stdout) == (1, True), done.stderr


@pytest.mark.parametrize("job", ["solve", "plan", "sensitivity"])
def test_long_jobs_show_progress_and_the_time_left(job, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PLAIN_SECONDS", 0)
    monkeypatch.setattr(shards, "SHARD_BYTES", 2000)
    costs = dict.fromkeys(("swap_bay", "parking_space", "charger", "battery"), 1)
    tables = {"plan": {"max_blocking": 0.5, "costs": costs}, "sensitivity": {"samples": 256}}

    def call(**options):
        if job == "solve":
            return sweep.solve(**SMALL["grid"], **options)
        return getattr(sweep, job)(write_config(SMALL | tables), **options)

    call()
    assert " s left" in capsys.readouterr().err
    call(progress=False)
    assert not capsys.readouterr().err
