"""Own parameters, derived variables and optima, in memory and in stores."""

import json
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.explorer.slices import Slicer
from sweep.models.finite import Finite
from sweep.studies import shards
from tests.support import PAPER, assert_close, assert_same_results
from tests.support.processes import finished_shards

RATES = {"swap_time": "6 min", "charge_time": "1 h", "S": 1}
PROFIT = {
    "parameters": {"rho": [0.3, 0.6, 0.9], "margin": [-1, 4, 6], "upkeep": "0.8/h"},
    "grid": RATES
    | {
        "lam": {"formula": "rho * S * nu"},
        "V": [2, 4],
        "C": "2..12",
        "B": {"formula": "ceil(1.2 * C)"},
    },
    "derived": {"Profit": "margin * throughput - upkeep * B"},
}
BEST = {"over": ["C", "parking_spaces"], "maximize": "Profit", "subject_to": ["blocking <= '5%'"]}
SITES = {"site": ["North", "South"], "lam (1/h)": [3, 5], "rent (EUR/d)": [24, -48]}
SETTINGS = {
    "steady": {},
    "patience and a fleet": {"grid": {"patience": "10 min", "fleet": [8, 30]}},
    "a week and a tariff": {
        "grid": {"energy": "50 kWh"},
        "arrival_profile": [1, 3] * 5 + [1, 1] * 2,
        "profile_period": "week",
        "tariff": [0.1, 0.3],
    },
    "a simulation": {"simulation": {"horizon": "2 d", "replications": 4}},
}


def solve(config, **more):
    return sweep.solve(**config["grid"], **{k: v for k, v in config.items() if k != "grid"} | more)


def test_coupled_axes_are_the_stations_that_they_describe():
    ds = solve(PROFIT)
    assert ds.blocking.dims == ("rho", "margin", "parking_spaces", "chargers")
    assert (ds.arrival_rate.dims, ds.batteries.dims) == (("rho",), ("chargers",))
    plain = sweep.solve(**RATES, lam="6/h", V=4, C=10, B=12)
    one = ds.sweep.at(rho=0.6, margin=4, V=4, C=10)
    assert_close(one.Profit, 4 * plain.throughput - 0.8 * 12)
    assert one.Profit.units == "1/h"


def test_an_axis_of_prices_does_not_solve_the_stations_again(monkeypatch):
    shapes, plain = [], Finite.solve
    monkeypatch.setattr(
        Finite, "solve", lambda self, p: shapes.append(p.grid.shape) or plain(self, p)
    )
    solve(PROFIT)
    assert shapes == [(3, 1, 2, 11)]


def test_square_root_staffing():
    chargers = {"formula": "ceil(charger_threshold + beta * sqrt(charger_threshold))"}
    ds = sweep.solve(
        **PAPER | {"arrival_rate": ["40/h", "70/h"]},
        patience="9 min",
        parameters={"beta": "-1..1"},
        C=chargers,
    )
    threshold = ds.charger_threshold
    assert (ds.chargers == np.ceil(threshold + ds.beta * np.sqrt(threshold))).all()


def test_a_negative_rate_makes_its_points_invalid_and_says_why():
    with pytest.warns(
        UserWarning, match=r"1 are invalid \(arrival_rate = x \* nu is zero, negative"
    ):
        ds = sweep.solve(**RATES, V=2, C=5, lam={"formula": "x * nu"}, parameters={"x": [-1, 0.5]})
    assert ds.status.values.tolist() == [2, 1]


def test_a_derived_variable_can_use_what_is_not_kept_and_has_increments():
    config = PROFIT | {
        "derived": {"profit": "4 * throughput - rent", "slow": "mean_wait > '2 min'"}
    }
    config["parameters"] = {"rho": 0.5, "rent": {"formula": "'0.5/h' * C"}}
    ds, plain = (
        solve(config, metrics=["profit"], increments="profit"),
        solve(config, increments="throughput"),
    )
    assert set(ds) == {"status", "mode", "profit", "profit_increment"}
    rent = 0.5 * (ds.resource == "chargers")
    assert_close(ds.profit_increment, 4 * plain.throughput_increment - rent, 1e-9, 1e-12)
    assert (plain.slow == (plain.mean_wait > 120)).all()


def test_power_prices_and_hours_have_their_units():
    derived = {
        "bill": "price * power_by_hour",
        "each": "mean_power / throughput",
        "squared": "lam**2",
    }
    ds = sweep.solve(
        **RATES,
        lam="4/h",
        V=2,
        C=5,
        B=6,
        energy="50 kWh",
        arrival_profile=[1, 2],
        parameters={"price": "300/MWh"},
        derived=derived,
    )
    assert_close(ds.bill, 0.3 * ds.power_by_hour)
    assert_close(ds.each, 50)
    assert [ds[name].units for name in derived] == ["1/h", "kWh", "s^-2"]


def test_a_column_that_a_formula_names_is_a_parameter():
    ds = sweep.solve(**RATES, V=2, C=5, points=SITES, derived={"left": "throughput - rent"})
    assert_close(ds.left, ds.throughput - [1, -2])


@settings(max_examples=25)
@given(
    st.lists(
        st.sampled_from(["margin", "parking_spaces", "chargers", "rho"]), min_size=1, unique=True
    ),
    st.sampled_from([("maximize", "Profit"), ("minimize", "C > 5"), ("minimize", "mean_wait")]),
    st.sampled_from([1e-9, 0.02, 0.3, 1]),
    st.integers(100, 30_000),
)
def test_an_optimum_is_xarrays_reduction_for_any_cut_into_shards(over, aim, limit, shard_bytes):
    config = PROFIT | {"derived": PROFIT["derived"] | {"aim": aim[1]}}
    whole = solve(config)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "SHARD_BYTES", shard_bytes)
        best = solve(
            config, optimum={"over": over, aim[0]: "aim", "subject_to": f"blocking <= {limit}"}
        )
    candidates = whole.stack(candidate=[dim for dim in whole.status.dims if dim in over])
    score = candidates.aim.where(candidates.blocking <= limit) * (1 if aim[0] == "minimize" else -1)
    expected = candidates.isel(candidate=score.fillna(np.inf).argmin("candidate"))
    feasible = score.notnull().any("candidate")
    np.testing.assert_array_equal(best.feasible, feasible)
    for name in *over, "blocking", "Profit", *["batteries"] * ("chargers" in over):
        values = expected[name].reset_coords(drop=True).broadcast_like(feasible).where(feasible)
        np.testing.assert_allclose(
            best[name], values.transpose(*feasible.dims), 1e-10, err_msg=name
        )
    at_end = sum(
        (best[dim] == whole[dim][0].item()) | (best[dim] == whole[dim][-1].item()) for dim in over
    )
    np.testing.assert_array_equal(best.at_edge, at_end > 0)


@pytest.mark.filterwarnings("ignore:Of 2 points")
def test_invalid_candidates_are_passed_over_and_one_that_fails_spoils_its_result():
    fewest = {"over": "C", "minimize": "C"}
    ds = sweep.solve(**PAPER | {"swap_bays": [2, 13]}, C=[0, 40, 60], optimum=fewest)
    np.testing.assert_array_equal([ds.status, ds.chargers], [[1, 2], [40, np.nan]])
    slow = {"method": "fixed_point", "max_iterations": 300}
    assert sweep.solve(**PAPER, C=10, **slow).status == 1
    with pytest.warns(UserWarning, match="1 did not converge"):
        ds = sweep.solve(**PAPER, C=[10, 79], optimum=fewest, **slow)
    assert (ds.status, ds.feasible) == (3, False)


@pytest.mark.filterwarnings("ignore:The warm-up")
@pytest.mark.parametrize("optimum", [None, BEST], ids=["whole", "optimum"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_a_store_resumes_verifies_draws_exports_and_runs_from_its_config(setting, optimum, client):
    config = PROFIT | SETTINGS[setting] | {"points": SITES, "optimum": optimum}
    config["grid"] = RATES | {"V": [2, 4], "C": [4, 7, 9], "B": {"formula": "C + 1"}}
    config["grid"] |= SETTINGS[setting].get("grid", {})
    config["parameters"] = {"margin": [-1, 4], "upkeep": {"formula": "rent / 2"}}
    in_memory = solve(config)
    sweep.run(config, "a.zarr", client=client, chunk_points=12)
    next(iter(finished_shards("a.zarr"))).unlink()
    stored = sweep.run(config, "a.zarr", client=client)
    assert_same_results(stored, in_memory, 1e-12)
    xr.testing.assert_identical(
        stored.coords.to_dataset().drop_attrs(deep=False),
        in_memory.coords.to_dataset().drop_attrs(deep=False),
    )
    assert sweep.verify("a.zarr", sample=3).ok
    again = sweep.run(json.loads(stored.attrs["config"]), "b.zarr", client=client, chunk_points=12)
    xr.testing.assert_equal(again, stored)

    figure = stored.sweep.heatmap("profit", x="margin", y="site").figure
    assert "Profit = margin * throughput" in " ".join(
        t.get_text() for t in figure.findobj(lambda a: hasattr(a, "get_text"))
    )
    stored.sweep.export("out.csv")
    assert_close(pd.read_csv("out.csv")["Profit (1/h)"].sum(), stored.Profit.sum())
    assert "Profit" in dict(Slicer(stored).station())


@pytest.mark.parametrize("name", ["Profit", "chargers", "objective"])
def test_verify_finds_a_wrong_answer(name, client):
    config = PROFIT | {"optimum": BEST | {"subject_to": []}}
    sweep.run(config, "a.zarr", client=client)
    array = zarr.open_array(f"a.zarr/{name}")
    array[...] = array[...] + (1 if name == "chargers" else 1e-5)
    assert not sweep.verify("a.zarr", sample=8, seed=1).ok


def test_arrays_long_axes_and_profiles_by_site_are_in_the_recorded_config():
    sites = {"site": ["a", "b"], "opened": ("site", pd.to_datetime(["2020-01-01", "2021-05-01"]))}
    demand = xr.DataArray([3.0, 5], sites, "site", attrs={"units": "1/h"})
    profile = xr.DataArray([[1, 2], [3, 1]], {"site": ["a", "b"]}, ("site", "day_part"))
    long = {"start": "1/h", "stop": "9/h", "num": 100_001}
    for more in (
        {"lam": demand, "B": 6, "arrival_profile": profile},
        {"lam": long, "model": "bounds"},
    ):
        ds = sweep.solve(**RATES, V=2, C=5, **more)
        assert len(ds.attrs["config"]) < 2000
        xr.testing.assert_identical(solve(json.loads(ds.attrs["config"])), ds)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_long_list_is_packed_into_the_recorded_config(as_array, client):
    own = np.sort(np.random.default_rng(0).uniform(1, 9, 2500))
    grid = {
        "lam": xr.DataArray(own, dims="row") if as_array else own,
        "nu": 9,
        "mu": 1,
        "N": 3,
        "S": 1,
        "C": 5,
    }
    stored = sweep.run({"grid": grid, "model": "bounds"}, "a.zarr", client=client)
    xr.testing.assert_equal(solve(json.loads(stored.attrs["config"])), stored)


def test_points_are_reused_only_at_the_same_own_parameters(client):
    sweep.run(PROFIT, "a.zarr", client=client)
    wider = PROFIT | {"parameters": PROFIT["parameters"] | {"margin": [-1, 5]}}
    stored = sweep.run(wider, "b.zarr", client=client, reuse="a.zarr")
    assert_same_results(stored, solve(wider), 1e-12)
    assert json.loads(zarr.open_group("b.zarr").attrs["counts"])["reused"] == stored.status.size / 2


@pytest.mark.parametrize("optimum", [None, BEST], ids=["whole", "optimum"])
def test_a_lazy_result_is_the_same_here_and_on_a_cluster(optimum, client, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_BYTES", 5000)
    config = PROFIT | {"optimum": optimum, "increments": "blocking"}
    lazy, expected = solve(config, lazy=True), solve(config)
    assert lazy.blocking.data.npartitions > 1
    xr.testing.assert_identical(lazy.compute(), expected)
    with dask.config.set(scheduler=client):
        xr.testing.assert_equal(lazy.Profit.max("rho").compute(), expected.Profit.max("rho"))


def test_a_lazy_result_solves_only_what_is_used():
    lam, swap = (
        {"start": "1/h", "stop": "99/h", "num": 9801},
        {"start": "60 s", "stop": "200 s", "num": 141},
    )
    ds = sweep.solve(
        lam=lam, swap_time=swap, mu="1/h", N=12, S=2, C="1..100", B="1..100", lazy=True
    )
    assert ds.blocking.size > 1e10
    one = {"lam": "50/h", "swap_time": "90 s", "C": 60, "B": 70}
    assert_close(ds.sweep.at(**one).blocking, sweep.solve(**one, mu="1/h", N=12, S=2).blocking)


def test_digits_make_a_smaller_store_that_plain_zarr_reads(client):
    config = {"grid": PAPER | {"arrival_rate": "20..90/h by 1/h", "C": "20..60", "B": [50, 70]}}
    exact = sweep.run(config, "a.zarr", client=client)
    sweep.run(config | {"digits": 6}, "b.zarr", client=client)
    assert_close(zarr.open_array("b.zarr/blocking")[...], exact.blocking, 5e-7)
    sizes = [
        sum(f.stat().st_size for f in Path(s, "blocking").glob("c*")) for s in ("a.zarr", "b.zarr")
    ]
    assert sizes[1] < 0.7 * sizes[0]
    assert sweep.verify("b.zarr", sample=4).ok


def test_a_common_factor_and_a_derived_variable_in_sobol_indices():
    own = {"x": {"distribution": "normal", "mean": 0, "sd": 1}, "y": {"start": -3, "stop": 3}}
    own |= {"z": {"formula": "2 * x + y"}}
    grid = RATES | {"lam": {"formula": "'4/h' * exp(x / 9)"}, "V": 2, "C": 5}
    config = {"parameters": own, "grid": grid, "derived": {"Sum": "z + 0 * blocking"}}
    ds = sweep.sensitivity(config | {"sensitivity": {"metric": "Sum", "samples": 1024}})
    np.testing.assert_allclose(ds.total_order.sel(parameter=["x", "y"]), [4 / 7, 3 / 7], atol=0.02)


def test_a_plan_takes_formulas_for_its_rates():
    costs = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
    grid = RATES | {"V": 4, "C": "1..15", "B": "1..15"}
    goal = {"plan": {"max_blocking": "2%", "costs": costs}}
    plan = sweep.plan(PROFIT | goal | {"grid": grid | {"lam": {"formula": "rho * nu / 2"}}})
    plain = sweep.plan(goal | {"grid": grid | {"lam": ["1.5/h", "3/h", "4.5/h"]}})
    np.testing.assert_array_equal(plan.cost.sel(margin=4), plain.cost)
    assert_close(
        plan.Profit.sel(margin=4), 4 * plain.throughput.values - 0.8 * plain.batteries.values
    )
