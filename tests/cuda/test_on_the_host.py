"""The device's own source, with a fibre for each lane, under the sanitizers."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from kernels.native.cuda import launch, source
from kernels.native.cuda.source import Kernel
from sweep.backends import comparison, fused, gpus, native
from sweep.backends.choice import CPU
from sweep.backends.walks import split
from sweep.core.parameters import QUANTITIES
from tests.support import ROOT, assert_close, scattered, warps

pytestmark = [warps.needs_compiler, pytest.mark.xdist_group("on the host")]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return tmp_path_factory.mktemp("programs")


@pytest.fixture
def solve(programs, monkeypatch):
    """`fused.solve`, with a program in place of a launch."""

    def call(binary, _device, blocks, sizes, stations, points, count):
        done = subprocess.run(
            [binary.key, str(blocks)],
            input=b"".join(array.tobytes() for array in (sizes, stations, points)),
            capture_output=True,
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"},
        )
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        return np.frombuffer(done.stdout, count=count)

    def solve(kernel, walks, names=source.METRICS, sources=None):
        program = (Path.cwd() if sources else programs) / kernel.name
        if not program.exists():
            warps.build(kernel, program, "-O0", *warps.SANITIZERS, sources=sources or source.FOLDER)
        with monkeypatch.context() as patch:
            patch.setattr(launch, "call", call)
            patch.setattr(gpus, "describe", lambda _: gpus.Gpu("host", None, 64))
            return fused.solve(launch.Binary(kernel, str(program), b""), None, walks, names)

    return solve


@pytest.fixture
def in_place_of_native(solve, monkeypatch):
    def of(model):
        def values(_backend, walks, names, *_, **__):
            count = walks.points.shape[0]
            capacity = np.broadcast_to(walks.points.capacity[:, 0], count)
            results = {name: np.empty((1, count, len(walks.step_of))) for name in names}
            for rows in split(capacity):
                found = solve(Kernel(model, int(capacity[rows[0]])), walks.take(rows), names)
                for name in names:
                    results[name][:, rows] = found[name]
            return results

        return values

    for model in comparison.MODELS:
        monkeypatch.setattr(native.Native, model, of(model))


def reference(name, model):
    """Each capacity takes a build. Unless SWEEP_EVERY_ROW is set, some rows stand for all."""
    table = pd.read_csv(ROOT / f"tests/reference/{name}.csv", engine="pyarrow")
    table = table[table.capacity <= source.LARGEST[model]]
    if "SWEEP_EVERY_ROW" in os.environ:
        return table
    some = {"finite": [1, 8, 10, 12, 16, 25, 40], "asymptotic": [1, 4, 6, 12]}[model]
    return table[table.capacity.isin(some) & (table.get("batteries", table.chargers) <= 200)]


@pytest.mark.usefixtures("in_place_of_native")
@pytest.mark.parametrize("model", comparison.MODELS)
def test_the_reference_tables(model):
    rows = reference(model, model)
    ds = sweep.solve(**scattered(**rows[[name for name in QUANTITIES if name in rows]]))
    assert (ds.status == 1).all()
    distance = np.abs(rows.chargers / rows.charger_threshold - 1)
    relative = 1e-9 + np.where((model == "asymptotic") & (rows["mode"] != 2), 1e-14 / distance, 0)
    for name in set(rows) & set(source.METRICS):
        subtracts = name == "blocking" and model == "asymptotic"
        assert_close(ds[name], rows[name], relative, 1e-15 if subtracts else 1e-250, name)


@pytest.mark.usefixtures("in_place_of_native")
def test_the_reference_table_of_patience_and_fleets():
    rows = reference("drivers", "finite").query("profile.isna()")
    rows = rows[np.fmin(rows.fleet, rows.capacity) == rows.capacity]
    units = dict.fromkeys(QUANTITIES[:3], "1/s") | {"patience": "s"}
    inputs = {
        name: xr.DataArray(rows[name].values, dims="row", attrs={"units": units.get(name, "")})
        for name in (*QUANTITIES, "patience", "fleet")
    }
    ds = sweep.solve(**inputs)
    assert len(rows) > 3
    for name in set(rows) & set(source.METRICS):
        assert_close(ds[name], rows[name], name=name)


def differences(solve, kernel, walks, **options):
    with CPU.opened() as cpu:
        expected = comparison.solver(cpu, kernel.model, source.METRICS)(walks)
    return comparison.disagreement(walks, solve(kernel, walks, **options), expected)


@pytest.mark.parametrize("kernel", [Kernel("finite", 12), Kernel("asymptotic", 6)], ids=str)
def test_a_ragged_warp_of_mixed_climbs_agrees_with_the_cpu(kernel, solve):
    assert differences(solve, kernel, comparison.awkward(*kernel, 13)) is None


@pytest.mark.parametrize("stock", [{}, {"B": [30, 3, 11, 3]}])
def test_a_long_walk_is_cut_into_runs(stock, request):
    study = {"lam": [3, 20], "nu": 9, "mu": 1, "N": 1, "S": 1, "C": range(37, 0, -1)} | stock
    expected = sweep.solve(**study)
    request.getfixturevalue("in_place_of_native")
    for name, values in sweep.solve(**study).drop_vars("residual").items():
        assert_close(values, expected[name], name=name)


@pytest.mark.parametrize(
    ("file", "right", "planted", "caught"),
    [
        ("kernels.h", "if (own(0) >=", "if (own(lane()) >=", "different ways"),
        ("kernels.h", ": call.stations() - 1;", ": own(lane());", "heap-buffer-overflow"),
        ("warp.h", "kAllLanes = 0xffffffff", "kAllLanes = 0xffff", "leaves lanes out"),
        ("warp.h", '"rcp.approx', '"rsqrt.approx', "does not know the instruction"),
    ],
    ids=["an early return", "an overread", "half a mask", "another instruction"],
)
def test_a_planted_fault_is_caught(file, right, planted, caught, solve):
    sources = Path(shutil.copytree(source.FOLDER, "planted")).resolve()
    text = (sources / "cuda" / file).read_text()
    assert text.count(right) == 1
    (sources / "cuda" / file).write_text(text.replace(right, planted))
    with pytest.raises(RuntimeError, match=caught):
        solve(Kernel("finite", 2), comparison.awkward("finite", 2, 5), sources=sources)
