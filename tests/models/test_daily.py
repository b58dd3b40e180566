"""A day's demand: against 80-bit uniformisation, and against what must hold for any station."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.core.parameters import QUANTITIES, RATES
from sweep.core.variables import AVERAGES
from sweep.models.daily import periodic
from tests.support import ROOT, assert_close, assert_same_results

TABLE, PROFILES = (
    pd.read_csv(ROOT / f"tests/reference/{name}.csv", float_precision="round_trip")
    for name in ("daily", "profiles")
)
MEASURED = PROFILES.measured.tolist()
WHOLE_DAY = [
    "blocking",
    *(variable.name for variable in AVERAGES if not variable.needs),
    "p_wait_over",
]
BY_HOUR = ["blocking_by_hour", "mean_wait_by_hour", "mean_full_by_hour", "charging_by_hour"]
NIO = {"lam": "360/d", "swap_time": "144 s", "mu": "1/h", "S": 1, "N": 5, "C": 23, "B": 23}
LIMIT = {"wait_limits": ["5 min"]}


def rows_as_points(rows):
    units = {name: {"units": "1/s"} if name in RATES else {} for name in QUANTITIES}
    return {n: xr.DataArray(rows[n].values, dims="row", attrs=units[n]) for n in QUANTITIES}


def assert_promise(ds, rows):
    assert (ds.status == 1).all()
    ds = ds.isel(wait_limit=0).assign(blocking_at_18=ds.blocking_by_hour.sel(hour=18))
    for name in [*WHOLE_DAY, "blocking_at_18"]:
        assert_close(ds[name], rows[name], 1e-8, 1e-15, name)


def test_rows_as_scattered_points(backend):
    profiles = xr.DataArray(PROFILES[TABLE.profile].values.T, dims=("row", "hour"))
    ds = sweep.solve(**rows_as_points(TABLE), arrival_profile=profiles, **LIMIT)
    assert_promise(ds, TABLE)


def test_rows_inside_a_grid(backend):
    for _, row in TABLE.iterrows():
        station = {n: f"{row[n]!r}/s" if n in RATES else row[n] for n in QUANTITIES}
        station["batteries"] = [1, row.batteries]
        ds = sweep.solve(**station, arrival_profile=PROFILES[row.profile].tolist(), **LIMIT)
        assert_promise(ds.sel(batteries=row.batteries), row)


@st.composite
def stations(draw):
    bays = draw(st.integers(1, 3))
    return {
        "lam": f"{draw(st.floats(0.5, 30))}/h",
        "nu": f"{draw(st.floats(3, 30))}/h",
        "mu": f"{draw(st.floats(0.2, 2))}/h",
        "S": bays,
        "N": bays + draw(st.integers(0, 5)),
        "C": draw(st.integers(1, 20)),
        "B": draw(st.integers(1, 45)),
    } | LIMIT


days = st.lists(st.sampled_from([0, 0.1, 1, 2, 5]), min_size=24, max_size=24).filter(any)


def assert_alike(one, other, names):
    assert one.status == other.status == 1
    for name in names:
        assert_close(one[name].fillna(-1), other[name].fillna(-1), 2e-8, 2e-15, name)


@given(stations(), st.integers(1, 7))
def test_a_flat_profile_is_steady_demand(station, parts):
    percentiles = {"metrics": [*WHOLE_DAY, "wait_p90"]}
    flat = sweep.solve(**station, **percentiles, arrival_profile=[3] * parts)
    assert_alike(flat, sweep.solve(**station, **percentiles), percentiles["metrics"])


@given(stations(), days, st.integers(1, 23))
def test_rotating_the_profile_rotates_the_hours(station, day, shift):
    plain, rotated = (sweep.solve(**station, arrival_profile=np.roll(day, k)) for k in (0, shift))
    assert_alike(plain.roll(hour=shift), rotated, WHOLE_DAY + BY_HOUR)


@given(stations(), days)
@settings(max_examples=20)
def test_half_hours_equal_their_hours(station, day):
    hours, halves = (sweep.solve(**station, arrival_profile=np.repeat(day, k)) for k in (1, 2))
    assert_alike(hours, halves, WHOLE_DAY + BY_HOUR)


@given(stations(), days)
def test_the_hours_add_up_to_the_day_and_empty_ones_have_no_evs(station, day):
    ds, day = sweep.solve(**station, arrival_profile=day), np.array(day)
    assert (ds.blocking_by_hour.isnull() == (day == 0)).all()
    admitted = day * (1 - ds.blocking_by_hour)
    assert_close((day * ds.blocking_by_hour).sum() / day.sum(), ds.blocking, 1e-8, 1e-15)
    assert_close((admitted * ds.mean_wait_by_hour).sum() / admitted.sum(), ds.mean_wait, 1e-7)
    assert_close(ds.mean_full_by_hour.mean(), ds.mean_full, 1e-8)
    assert_close(ds.charging_by_hour.mean() * ds.charge_rate, ds.throughput, 1e-8)


def test_the_simulation_agrees_hour_by_hour():
    options = {"arrival_profile": MEASURED, "metrics": [*WHOLE_DAY, *BY_HOUR, "wait_p90"]} | LIMIT
    exact = sweep.solve(**NIO, **options)
    simulated = sweep.solve(**NIO, **options, simulation={"horizon": "100 d"})
    assert (exact.model, simulated.model) == ("daily", "simulation")
    for name in options["metrics"]:
        assert (abs(simulated[name] - exact[name]) < 4 * simulated[f"{name}_stderr"]).all(), name
    assert simulated.blocking_by_hour_stderr.sel(hour=18) < 0.01


def test_a_point_that_has_not_settled_is_marked(monkeypatch):
    monkeypatch.setattr(periodic, "MOST_DAYS", 6)
    station = {"lam": "10/h", "swap_time": "90 s", "mu": "1/h", "S": 2, "N": 4, "C": 10}
    with pytest.warns(UserWarning, match="1 did not converge"):
        ds = sweep.solve(**station, B=[10, 200], arrival_profile=MEASURED)
    assert ds.status.values.tolist() == [1, 3]
    assert ds.blocking_by_hour[1].isnull().all()


def test_it_goes_wherever_the_other_models_go(client):
    grid = NIO | {"B": [20, 21, 22], "lam": ["240/d", "360/d"]}
    options = {"arrival_profile": MEASURED, "increments": ["blocking", "p_wait_over"]} | LIMIT
    ds = sweep.run({"grid": grid} | options, "s.zarr", client=client, chunk_points=3).load()
    assert ds.arrival_profile.values.tolist() == MEASURED
    one_more = ds.blocking_increment.sel(resource="batteries")
    assert_close(one_more[:, :2], ds.blocking.diff("batteries"), 1e-6)
    next(Path("s.zarr/status").glob("c.*")).unlink()
    assert_same_results(sweep.run({"grid": grid} | options, "s.zarr", client=client), ds)
    assert sweep.verify("s.zarr", sample=2).ok
    ds.sweep.export("day.csv")
    assert "blocking_by_hour_18" in pd.read_csv("day.csv")
    small = {"grid": grid | {"B": [3, 4], "N": 2}, "arrival_profile": [1, 3]}
    indices = sweep.sensitivity(small | {"sensitivity": {"samples": 64}})
    assert (indices.model, bool((indices.total_order > 0.05).all())) == ("daily", True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"elasticities": "blocking"}, "elasticities is for the .* not daily"),
        ({"N": 64}, "daily model stops at 63"),
        ({"B": 1001}, "daily model stops at 1,000"),
        ({"B": None}, "daily model also needs: batteries"),
        ({"arrival_profile": [1] * 289}, "at most 288"),
        ({"swap_time": "0.01 s"}, "Check the units"),
        ({"arrival_profile": None, "model": "daily"}, "needs an arrival_profile"),
    ],
)
def test_limits_are_refused(change, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.solve(**NIO | {"arrival_profile": MEASURED} | change)
