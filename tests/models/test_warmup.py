"""A simulation measures a station that has settled, or says that it has not."""

import json
import re
import shutil

import numpy as np
import pytest

import sweep
from tests.support import ROOT, assert_close

# Swaps outrun the chargers by one battery an hour, so the spare ones last for weeks.
STATION = {"lam": "10/h", "swap_time": "90 s", "charge_time": "1 h", "N": 6, "S": 2, "C": 9}


def test_the_default_outlasts_a_large_stock():
    ds = sweep.solve(**STATION, B=[200, 500], model="simulation")
    assert (abs(ds.blocking - 0.1) < 4 * ds.blocking_stderr).all()
    assert (ds.blocking_stderr < 0.002).all() and (ds.blocking_reliability == 1).all()


def test_a_short_warmup_is_kept_flagged_and_given_a_cure_that_works():
    with pytest.warns(UserWarning, match="warm-up is too short") as caught:
        ds = sweep.solve(**STATION, B=[10, 200], simulation={"warmup": "1 d"})
    assert ds.blocking_reliability.values.tolist() == [1, 3]
    assert_close(ds.blocking[1], 0.0797080251492108)  # What release 0.1.0 gives.
    cure = re.search('warmup = "(.*?)"', str(caught[0].message))[1]
    cured = sweep.solve(**STATION, B=200, simulation={"warmup": cure})
    assert abs(cured.blocking - 0.1) < 4 * cured.blocking_stderr


def test_a_drift_is_seen_where_no_formula_predicts_it():
    # At the threshold nothing drains the stock on average, yet it starts at one end of its range.
    with pytest.warns(UserWarning, match="warm-up is too short"):
        ds = sweep.solve(**STATION | {"C": 10}, B=400, simulation={"warmup": "1 d"})
    assert ds.blocking_reliability == 3


def test_a_points_warmup_does_not_depend_on_its_grid():
    settings = {"horizon": "1 d", "replications": 4}
    alone, among = (sweep.solve(**STATION, B=b, simulation=settings) for b in (12, [12, 200]))
    assert alone.mean_evs == among.mean_evs[0]


def test_a_profile_is_measured_for_whole_days():
    settings = {"horizon": "30 h", "arrival_profile": [0, 1, 1, 2]}
    with pytest.warns(UserWarning, match="whole days, 2 d"):
        ds = sweep.solve(**STATION | {"C": 40}, B=40, simulation=settings)
    assert abs(ds.throughput - 10) < 4 * ds.throughput_stderr < 0.3
    assert json.loads(ds.config)["simulation"]["horizon"] == "172800.0 s"


def test_a_released_store_resumes_with_the_times_that_it_began_with(client, capsys):
    shutil.copytree(ROOT / "tests/store/format-1", "old")
    with pytest.warns(UserWarning, match="whole days"):
        ds = sweep.run("old/simulation.toml", "old/simulation.zarr", client=client)
    np.testing.assert_allclose(
        ds.throughput, [7.566666666666666, 9.316666666666666], 1e-12
    )  # As release 0.1.0 finishes it.
    assert "warm-up is too short" in capsys.readouterr().err
    assert sweep.verify("old/simulation.zarr").ok
