"""A week of demand, and the largest demand that a station can carry."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.models import evaluate
from tests.support import MEASURED, assert_close, logged, reference, stations

WEEK = np.outer([5, 5, 5, 6, 7, 3, 1], MEASURED).ravel()
STATION = {"nu": "25/h", "mu": "1/h", "S": 1, "V": 3, "C": 9, "B": 11}


def test_the_reference_weeks(backend):
    table = reference("weeks")
    ds = sweep.solve(
        **stations(table), arrival_profile=WEEK, profile_period="week", wait_limits="300 s"
    )
    for name in "blocking", "throughput", "mean_evs", "mean_wait", "mean_full", "p_wait_over":
        assert_close(ds[name].squeeze(), table[name], 1e-8, 1e-15, name)
    arrivals = xr.DataArray(WEEK.reshape(7, 24).sum(1), dims="weekday")
    assert_close(ds.blocking_by_weekday.weighted(arrivals).mean("weekday"), ds.blocking)
    assert_close(ds.arrival_profile, WEEK.reshape(7, 24).mean(0))


def test_the_simulation_agrees_and_a_flat_week_is_a_day(backend):
    week = {"lam": "120/d", "arrival_profile": WEEK, "profile_period": "week"} | STATION
    exact, ds = sweep.solve(**week), sweep.solve(**week, simulation={"replications": 30})
    for name in "blocking", "blocking_by_weekday", "blocking_by_hour", "mean_full":
        assert (abs(ds[name] - exact[name]) < 4 * ds[f"{name}_stderr"]).all(), name
    flat = sweep.solve(**week | {"arrival_profile": MEASURED * 7})
    day = sweep.solve(lam="120/d", arrival_profile=MEASURED, **STATION)
    for name in set(day.data_vars) - {"residual"}:
        assert_close(flat[name], day[name], 2e-8, 2e-15, name)


def test_dated_data_gets_its_week_and_its_own_mean():
    log = logged([5, 5, 5, 5, 5, 2, 2] * 4, 100)
    ds = sweep.solve(**STATION, arrival_profile=log)
    assert float(ds.arrival_rate) == pytest.approx(len(log) / 28)
    # Five like days are pooled, and so are the shapes of all seven.
    levels = ds.weekly_profile.sum("hour").values
    assert len(set(levels.round(9))) == 2 and levels[0] / levels[6] == pytest.approx(2.5, 0.1)
    assert (ds.arrival_profile == np.bincount(log.dt.hour, minlength=24)).all()
    day = sweep.solve(**STATION, arrival_profile=log, profile_period="day")
    assert "weekday" not in day.dims and ds.blocking > 1.3 * day.blocking
    again = sweep.solve(
        **STATION, lam=ds.arrival_rate, arrival_profile=ds.weekly_profile, profile_period="week"
    )
    assert_close(again.blocking, ds.blocking)


def test_weekends_with_another_shape_are_told_apart():
    log = logged([1] * 28, 100)
    log = log.where(
        log.dt.day_of_week < 5,
        log.dt.floor("D")
        + (log - pd.Timedelta(hours=9) - log.dt.floor("D")) % pd.Timedelta(days=1),
    )
    week = sweep.solve(**STATION, arrival_profile=log).weekly_profile
    assert week[0].idxmax() > 10 > week[6].idxmax()
    assert np.ptp(week.sum("hour").values) < 1e-9


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.integers(7, 40),
    st.sampled_from([5, 50, 500]),
    st.sampled_from([0, 0.4]),
)
def test_chance_makes_no_week(seed, days, rate, spread):
    levels = np.random.default_rng(seed).lognormal(0, spread * (days > 20), days)
    assert "weekday" not in sweep.solve(**STATION, arrival_profile=logged(levels, rate, seed)).dims


def test_a_short_log_and_one_with_gaps_say_what_they_can_tell():
    day = sweep.solve(**STATION, arrival_profile=logged([1], 100))
    assert "on 1 day," in day.arrival_profile_read and "too few days" in day.arrival_profile_read
    with pytest.raises(sweep.InputError, match="no data for Tuesday, Wednesday"):
        sweep.solve(**STATION, arrival_profile=logged([1], 100), profile_period="week")
    log = logged([1] * 7 + [0] * 21 + [1] * 7, 20)
    ds = sweep.solve(**STATION, arrival_profile=log)
    assert "without data on 21 days" in ds.arrival_profile_read
    assert float(ds.arrival_rate) == pytest.approx(len(log) / 14)
    closed = sweep.solve(**STATION, arrival_profile=logged([1, 1, 1, 1, 1, 1, 0] * 3, 50))
    assert closed.weekly_profile[6].sum() == 0 and closed.blocking_by_weekday[6].isnull()


def test_a_store_keeps_its_week_or_the_day_that_it_began_with(client, capsys):
    log = logged([5, 5, 5, 5, 5, 2, 2] * 2, 100)
    config = {"arrival_profile": log, "grid": STATION | {"lam": "90/d", "B": [9, 11]}}
    ds = sweep.run(config, "week.zarr", client=client)
    assert_close(
        ds.blocking_by_weekday,
        sweep.solve(**config["grid"], arrival_profile=log).blocking_by_weekday,
    )
    assert sweep.verify("week.zarr", sample=1).ok
    ds.sweep.day(hue="B"), ds.sweep.curves("blocking_by_weekday")
    day = sweep.run(config | {"profile_period": "day"}, "day.zarr", client=client).load()
    xr.testing.assert_identical(sweep.run(config, "day.zarr", client=client), day)
    assert "keeps the mean day that it began with" in capsys.readouterr().err
    for changed in {"profile_period": "week"}, {"arrival_profile": log[:-50]}:
        with pytest.raises(sweep.InputError, match="holds another study"):
            sweep.run(config | changed, "day.zarr", client=client)


def test_demand_scale_multiplies_the_demand():
    scaled = sweep.solve(**STATION, lam="6/h", demand_scale=[1, "150%"], elasticities="blocking")
    plain = sweep.solve(**STATION, lam=["6/h", "9/h"], elasticities="blocking")
    for name in set(plain.data_vars) - {"residual"}:
        assert_close(scaled[name], plain[name], name=name)


@pytest.mark.parametrize(
    ("more", "targets", "name", "limit"),
    [
        ({}, {"max_blocking": "1%"}, "blocking", 0.01),
        ({"B": None}, {"max_blocking": 0.5, "max_wait": "2 min"}, "mean_wait", 120),
        ({"B": None, "model": "bounds"}, {"max_blocking": 1e-9}, "blocking", 1e-9),
        ({"patience": "5 min"}, {"max_loss": "5%"}, "loss", 0.05),
        ({"fleet": 12}, {"min_availability": 0.95}, "availability", 0.95),
        (
            {"wait_limits": "60 s"},
            {"service_level": {"within": "1 min", "share": 0.9}},
            "p_wait_over",
            0.1,
        ),
        ({"arrival_profile": MEASURED}, {"max_hourly_blocking": 0.02}, "blocking_by_hour", 0.02),
    ],
)
def test_the_largest_demand_just_meets_the_targets(more, targets, name, limit, monkeypatch):
    station, points, real = STATION | {"C": [5, 9], "V": [2, 5]} | more, [], evaluate.evaluate

    def counting(spec, grid, backend):
        points.append(np.prod(grid.shape))
        return real(spec, grid, backend)

    monkeypatch.setattr(evaluate, "evaluate", counting)
    most = sweep.solve(**station, lam="1/d", targets=targets).max_arrival_rate
    assert sum(points[1:]) <= 12 * most.size
    most = most.drop_vars(most.coords).rename(chargers="c", parking_spaces="v")
    counts = {"C": xr.DataArray([5, 9], dims="c"), "V": xr.DataArray([2, 5], dims="v")}
    at = sweep.solve(**station | counts, lam=most, demand_scale=[1, 1 + 1e-6])[name]
    excess = (at.max([d for d in at.dims if d in ("hour", "wait_limit")]) - limit) * (-1) ** (
        "fleet" in more
    )
    assert (excess.isel(demand_scale=0) <= 0).all() and (excess.isel(demand_scale=1) > 0).all()


def test_a_target_that_any_demand_meets_and_one_that_cannot_be_judged():
    assert sweep.solve(**STATION, lam="1/d", targets={"max_wait": "1 d"}).max_arrival_rate == np.inf
    for more, message in (
        ({"targets": {"max_hourly_blocking": 0.1}}, "with an arrival_profile"),
        ({"targets": {"min_availability": 0.9}}, "needs fleet"),
        ({"targets": {}}, "max_blocking is missing"),
        ({"targets": {"max_blocking": 0.1}, "simulation": {}}, "not simulation"),
    ):
        with pytest.raises(sweep.InputError, match=message):
            sweep.solve(**STATION, lam="1/d", **more)
