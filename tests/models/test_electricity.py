"""Power, tariffs and stock targets."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.inputs import keywords
from tests.support import MEASURED, assert_close, assert_same_results, reference, stations

TARIFF = reference("tariffs")["three_bands"].tolist()
STATION = {"lam": "120/d", "nu": "25/h", "S": 2, "V": 3, "C": 9, "B": 14}
POWERED = STATION | {"energy": "60 kWh", "charger_power": "60 kW"}
BANDS = {"23:00-07:00": -0.05, "07:00-17:30": 0.7, "17:30-23:00": 1.15}
TARGET = {"00:00-16:30": 14, "16:30-22:00": 5, "22:00-24:00": 1}


def test_the_reference_table(backend):
    table = reference("electricity")
    target = xr.DataArray(
        [list(map(int, row.split())) for row in table.stock_target], dims=("row", "hour")
    )
    energy = xr.DataArray(table.energy, dims="row", attrs={"units": "kWh"})
    ds = sweep.solve(
        **stations(table),
        energy=energy,
        arrival_profile=MEASURED,
        tariff=TARIFF,
        stock_target=target,
    )
    ds["power_at_18"] = ds.power_by_hour.sel(hour=18)
    for name in (
        "blocking",
        "throughput",
        "mean_evs",
        "mean_wait",
        "mean_full",
        "energy_cost",
        "power_at_18",
    ):
        assert_close(ds[name], table[name], 1e-8, 1e-15, name)
    assert_close(ds.mean_power, ds.power_by_hour.mean("hour"), 2e-8)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {
            "patience": "9 min",
            "fleet": 30,
            "arrival_profile": [3, 3, 3, 3, 4, 1, 1],
            "profile_period": "week",
        },
    ],
)
def test_the_simulation_agrees(backend, more):
    given = POWERED | {"arrival_profile": MEASURED, "tariff": BANDS, "stock_target": TARGET} | more
    exact = sweep.solve(**given)
    names = [
        "blocking",
        "mean_wait",
        "p_busy",
        "p_enough",
        "mean_full",
        "energy_cost",
        "mean_power",
    ]
    names += ["power_by_hour", "mean_full_by_hour"]
    ds = sweep.solve(**given, simulation={"replications": 24, "horizon": "14 d"}, metrics=names)
    for name in names:
        assert (
            abs(ds[name] - exact[name]) <= 4.5 * ds[f"{name}_stderr"] + 0.01 * exact[name]
        ).all(), name
    assert ds.energy_cost_stderr < 0.02 * ds.energy_cost


def test_both_kinds_of_stock_and_both_back_ends_take_the_same_path():
    shapes = {"swap": "deterministic", "charge": {"distribution": "gamma", "cv": 0.3}}
    given = POWERED | {"arrival_profile": MEASURED, "patience": "9 min", "C": [5, 20]}
    given |= {"simulation": shapes | {"replications": 4, "horizon": "3 d", "warmup": "1 d"}}
    assert_same_results(sweep.solve(**given, stock_target=99), sweep.solve(**given), 1e-9)
    given |= {"tariff": BANDS, "stock_target": TARGET}
    assert_same_results(sweep.solve(**given, backend="xla"), sweep.solve(**given), 1e-9)


@pytest.mark.parametrize(
    "model", [{"model": "bounds", "B": None}, {"B": None}, {}, {"arrival_profile": MEASURED}]
)
def test_any_two_give_the_third_and_the_connection_limits_the_chargers(model):
    given = STATION | model | {"C": [2, 9], "increments": "blocking"}
    expected = sweep.solve(**given | {"C": [2, 3]}, charge_time="90 min")
    three = {"energy": "0.06 MWh", "charger_power": "40 kW", "charge_time": "90 min"}
    for left_out in None, *three:
        ds = sweep.solve(
            **given | three | {left_out or "model": given.get(left_out or "model")},
            site_power="120 kW",
        )
        assert_close(ds.blocking, expected.blocking)
        assert (ds.mode.values == expected.mode.values).all()
        assert_close(ds.mean_power, 120 * (1 - ds.blocking) * 60 / 24, 2e-8)
        assert ds.blocking_increment.sel(resource="chargers", chargers=9) == 0


def test_power_has_elasticities_and_can_be_traced():
    ds = sweep.solve(**POWERED, elasticities=["mean_power", "throughput"])
    assert_close(ds.mean_power_elasticity, ds.throughput_elasticity)
    bounds = sweep.solve(
        **POWERED | {"B": None, "C": [2, 9]}, model="bounds", elasticities="mean_power"
    )
    limit = sweep.solve(**POWERED | {"B": None, "C": [2, 9]}, elasticities="mean_power")
    assert_close(bounds.mean_power_elasticity, limit.mean_power_elasticity, 1e-8, 1e-9)

    def power(scale):
        rates = {"lam": 5, "nu": 25, "energy": 60, "charger_power": 60, "site_power": 1000}
        return sweep.metric("mean_power", **STATION | rates, demand_scale=scale)

    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(power)(1.0)
    assert_close([value, slope / value], [ds.mean_power, ds.mean_power_elasticity[0]], 1e-8)


def test_what_cannot_be_is_refused_or_invalid():
    for changes, message in (
        ({"charge_time": "2 h"}, "disagree"),
        ({"site_power": "59 kW"}, "too small for one charger"),
        ({"energy": 60}, 'no unit. Write it as "60 kWh"'),
        ({"charger_power": "60 kWh"}, "not a unit of power"),
        (
            {"energy": None, "charger_power": None, "mu": "1/h", "tariff": 0.3},
            "tariff needs the energy",
        ),
        ({"tariff": {"00:00-08:00": 1, "07:00-24:00": 2}}, "07:00 is there twice"),
        ({"tariff": {"00:00-08:00": 1, "08:30-24:00": 2}}, "no value for 08:00-08:30"),
        ({"tariff": pd.Series({8: 0.3})}, "no value for 00:00-08:00, 09:00-24:00"),
        ({"stock_target": [3, 0]}, "not a whole number of batteries"),
        ({"stock_target": 3, "wait_limits": "1 min"}, "The simulation does"),
        ({"tariff": 0.3, "model": "finite"}, "tariff is for the daily or simulation model"),
    ):
        with pytest.raises(sweep.InputError, match=message):
            sweep.solve(**POWERED | changes)
    with pytest.warns(UserWarning, match="invalid"):
        ds = sweep.solve(**POWERED, charge_time=["1 h", "2 h"], site_power=["59 kW", "60 kW"])
    assert ds.status.values.tolist() == [[2, 1], [2, 2]]


def prices(tariff):
    return keywords.study(POWERED | {"tariff": tariff}).profiles["tariff"].values


def test_a_price_per_mwh_is_never_taken_for_one_per_kwh():
    for title, cell in (
        ("EUR/MWh", "-72"),
        ("price (€ / MWh)", "-72"),
        ("eur_per_mwh", "-72"),
        ("ct/kWh", "-7.2"),
        ("price", "-72 €/MWh"),
        ("price per kWh", "-0.072"),
    ):
        Path("t.csv").write_text(
            f"hour,{title}\n" + "".join(f"{h},{cell}\n" for h in range(24)), "utf-8"
        )
        assert_close(prices("t.csv"), -0.072)
    hours = xr.DataArray(np.full(24, 72.0), dims="hour", attrs={"units": "EUR/MWh"})
    for tariff in "72 EUR/MWh", hours, pd.Series(72, range(24), name="Price [EUR/MWh]"):
        assert_close(prices(tariff), 0.072)
    with pytest.raises(sweep.InputError, match="per kWh or MWh"):
        prices("20 EUR/GJ")


def test_a_year_of_quarter_hours_is_averaged_by_time_of_day():
    starts = pd.date_range(
        "2026-01-01", "2027-01-01", freq="15min", tz="Europe/Berlin", inclusive="left"
    )
    price = pd.Series(np.random.default_rng(0).normal(starts.hour * 9 - 30, 20).round(2), starts)
    expected = price.groupby(starts.hour * 4 + starts.minute // 15).mean() / 1000
    form = "%d.%m.%Y %H:%M"
    local = starts.tz_localize(None)
    bands = local.strftime(form) + " - " + (local + pd.Timedelta("15min")).strftime(form)
    pd.DataFrame({"MTU (CET/CEST)": bands, "Price [EUR/MWh]": price.values}).to_csv(
        "a.csv", index=False
    )
    in_utc = pd.DataFrame({"time": starts.tz_convert(None), "EUR/MWh": price.values})
    for tariff in "a.csv", price / 1000, {"data": in_utc, "timezone": "Europe/Berlin"}:
        assert_close(prices(tariff), expected, 1e-12, 1e-14)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 16), min_size=1, max_size=7), st.floats(-1, 1))
def test_energy_is_conserved_and_a_target_only_holds_back(target, price):
    ds = sweep.solve(**POWERED, arrival_profile=MEASURED, stock_target=target, tariff=price)
    assert_close(ds.energy_cost, price * 60 * ds.throughput, 2e-8, 1e-12)
    assert ds.blocking >= sweep.solve(**POWERED, arrival_profile=MEASURED).blocking * (1 - 2e-8)
    assert ds.mean_full <= max(target)


def test_a_store_keeps_its_tariff_and_targets(client):
    targets = xr.DataArray([[14, 4], [14, 9]], {"rule": ["low", "high"]}, ("rule", "target_part"))
    config = {
        "tariff": BANDS,
        "stock_target": targets,
        "targets": {"max_wait": "20 min"},
        "grid": POWERED,
    }
    ds = sweep.run(config, "s.zarr", client=client)
    assert_same_results(ds, sweep.solve(**config.pop("grid"), **config), 1e-9)
    assert sweep.verify("s.zarr", sample=1).ok and len(ds.sweep.day(hue="rule")) == 5
    config |= {"grid": POWERED}
    sweep.run(config, "s.zarr", client=client)
    for store, more in ("s.zarr", {}), ("other.zarr", {"reuse": "s.zarr"}):
        with pytest.raises(sweep.InputError, match="tariff has other values"):
            sweep.run(config | {"tariff": 0.3}, store, client=client, **more)
