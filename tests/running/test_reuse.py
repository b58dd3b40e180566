"""A new store takes the points that an old one has finished, and solves only the rest."""

import hashlib
import re
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.studies.study import Study
from tests.support import ROOT, SMALL, assert_same_results, with_grid, write_config

DAY = {
    "grid": {"lam": ["3/h", "4/h"], "nu": "20/h", "mu": "1/h", "N": 3, "S": 1, "C": 6, "B": [4, 6]},
    "arrival_profile": [1, 3, 2],
}
SIMULATED = DAY | {"simulation": {"horizon": "2 d", "replications": 4}}


def digest(folder):
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return [(path, hashlib.sha256(path.read_bytes()).digest()) for path in files]


def run_counting(config, client, **options):
    """The new store, and how many points were solved for it."""
    solved, evaluate = [], Study.evaluate_grid

    def counting(study, backend, grid):
        solved.append(np.prod(grid.shape, dtype=int))
        return evaluate(study, backend, grid)

    with mock.patch.object(Study, "evaluate_grid", counting):
        ds = sweep.run(
            config, "new.zarr", client=client, reuse="old.zarr", progress=False, **options
        )
    return ds.load(), sum(solved)


def some(values):
    return st.lists(st.sampled_from(values), min_size=1, unique=True)


@st.composite
def studies(draw):
    """A study in any units and layout, and the set of its points."""
    rates, bays, chargers, stocks = (draw(some(v)) for v in ([6, 9, 21], [1, 2], [3, 7], [2, 5, 9]))
    spaces = draw(st.sampled_from([1, 2]))
    per, factor = draw(st.sampled_from([("h", 1), ("d", 24), ("min", 1 / 60)]))
    grid = draw(st.sampled_from([{"swap_time": "3 min"}, {"swap_rate": "20/h"}])) | {"mu": "1/h"}
    grid |= {"lam": [f"{rate * factor}/{per}" for rate in rates], "S": bays}
    by_capacity = draw(st.booleans())
    grid |= {"N": spaces + 1} if by_capacity else {"V": spaces}
    pairs = [(c, b) for c in chargers for b in stocks]
    if draw(st.booleans()):
        pairs = draw(some(pairs))
        config = {"grid": grid, "points": dict(zip("CB", zip(*pairs, strict=True), strict=True))}
    else:
        config = {"grid": grid | {"C": chargers, "B": stocks}}
    layouts = [(s, spaces + (1 if by_capacity else s)) for s in bays]
    return config, {(rate, *own, *pair) for rate in rates for own in layouts for pair in pairs}


@pytest.mark.filterwarnings("ignore:.*may be a summary")
@settings(max_examples=15)
@given(studies(), studies(), st.integers(4, 40))
def test_the_result_is_a_fresh_runs_and_shared_points_are_not_solved(client, old, new, points):
    options = {"overwrite": True, "chunk_points": points}
    sweep.run(old[0], "old.zarr", client=client, progress=False, **options)
    before = digest("old.zarr")
    ds, solved = run_counting(new[0], client, **options)
    assert_same_results(ds, sweep.solve(**new[0]["grid"], points=new[0].get("points")), 1e-9)
    assert solved == len(new[1] - old[1])
    assert digest("old.zarr") == before
    job = sweep.running.run.prepare(new[0], "other.zarr", False, None, reuse="old.zarr")
    assert job.donor.count(job.pieces()) == len(new[1] & old[1])


@pytest.mark.parametrize("config", [DAY, SIMULATED], ids=["daily", "simulation"])
def test_dear_models(config, client):
    sweep.run(config, "old.zarr", client=client)
    finer = with_grid(config, lam=["72/d", "84/d", "96/d"], B=[4, 5, 6])
    ds, solved = run_counting(finer | {"arrival_profile": [2, 6, 4]}, client)
    assert solved == 5
    assert_same_results(ds, sweep.run(finer, "fresh.zarr", client=client), 1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation": None}, "model is simulation in the store, but daily now"),
        (
            {"simulation": SIMULATED["simulation"] | {"seed": 2}},
            "simulation.seed is 1 in the store",
        ),
        ({"arrival_profile": [1, 2, 3]}, "arrival_profile has other weights"),
        ({"metrics": ["charging_by_hour"]}, "the store lacks charging_by_hour"),
    ],
)
def test_another_study_is_refused_with_the_difference(changes, message, client):
    sweep.run(SIMULATED, "old.zarr", client=client)
    with pytest.raises(sweep.InputError, match=re.escape(message)):
        sweep.run(SIMULATED | changes, "new.zarr", client=client, reuse="old.zarr")
    assert not Path("new.zarr").exists()


def test_what_is_pending_or_damaged_is_solved_and_a_stopped_run_resumes(client, command):
    sweep.run(SMALL, "old.zarr", client=client, chunk_points=60)
    Path("old.zarr/status/c.0.0.0").unlink()
    Path("old.zarr/mean_wait/c.1.0.0").unlink()
    Path("old.zarr/blocking/c.2.0.0").write_bytes(b"damaged")
    finer = with_grid(SMALL, chargers=[5, 10, 15, 20])
    ds, solved = run_counting(finer, client, chunk_points=80)
    assert solved == 240 + 3 * 60
    assert_same_results(ds, sweep.solve(**finer["grid"]), 1e-9)
    Path("new.zarr/status/c.7.0.0").unlink()
    again, solved = run_counting(finer, client)
    assert solved == 20
    xr.testing.assert_identical(again, ds)


def test_the_command_counts_them_and_points_the_way(client, command):
    sweep.run(SMALL, "old.zarr", client=client)
    finer = write_config(with_grid(SMALL, chargers=[5, 10, 15, 20]), "finer.toml")
    assert "--reuse" in command("run", finer, "-o", "old.zarr")[2]
    for target in "old.zarr", "old.zarr/inside":
        assert (
            "never changed"
            in command("run", finer, "-o", target, "--reuse", "old.zarr", "--overwrite")[2]
        )
    for more in ["--dry-run"], ["--scheduler", client.scheduler.address]:
        assert (
            "720 of 960 points, from old.zarr"
            in command("run", finer, "--reuse", "old.zarr", *more)[1]
        )


def test_a_store_of_format_1_is_reused(client):
    shutil.copytree(ROOT / "tests/store/format-1", "old")
    shutil.move("old/study.zarr", "old.zarr")
    ds, solved = run_counting("old/study.toml", client)
    old = sweep.open("old.zarr")
    assert solved == (old.status != 1).sum() < old.status.size
    assert_same_results(ds, old, 1e-9)


@pytest.mark.parametrize(
    "profiles",
    [{"tariff": 0.2}, {"tariff": [0.1, 0.3]}, {"stock_target": 5}, {"stock_target": [4, 4, 6]}],
    ids=str,
)
def test_a_profile_that_the_store_repeats_to_24_hours_is_still_the_same(client, profiles):
    config = with_grid(DAY, energy="50 kWh") | profiles
    old = sweep.run(config, "old.zarr", client=client)
    ds, solved = run_counting(config, client)
    assert solved == 0
    assert_same_results(ds, old)
