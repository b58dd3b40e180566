import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from tests.support import assert_close, scattered, with_grid, write_config

CONFIG = {
    "model": "bounds",
    "grid": {
        "arrival_rate": {"start": 1, "stop": 3},
        "swap_rate": {"start": 0.3, "stop": 6, "scale": "log"},
        "charge_time": [1, 2, 5],
        "chargers": {"start": 3, "stop": 8},
        "capacity": 6,
        "swap_bays": 2,
    },
    "sensitivity": {"samples": 8192, "seed": 3},
}


def test_indices_match_quadrature():
    middles = (np.arange(150) + 0.5) / 150
    nodes = {"arrival_rate": 1 + 2 * middles, "swap_rate": 0.3 * 20**middles}
    values = sweep.solve(model="bounds", **CONFIG["grid"] | nodes).blocking
    ds = sweep.sensitivity(CONFIG)
    assert ds.parameter.values.tolist() == list(values.dims)
    for name in values.dims:
        others = [dim for dim in values.dims if dim != name]
        exact = {"first_order": values.mean(others).var(), "total_order": values.var(name).mean()}
        row = ds.sel(parameter=name)
        for order, part in exact.items():
            index = float(part / values.var())
            assert abs(row[order] - index) < 0.004
            assert index - 0.06 < row[f"{order}_low"] < index < row[f"{order}_high"] < index + 0.06


def test_workers_and_the_command_give_the_same(client, command):
    config = CONFIG | {"sensitivity": {"samples": 64}}
    here = sweep.sensitivity(config)
    xr.testing.assert_identical(sweep.sensitivity(config, client=client), here)
    status, output, _ = command("sensitivity", write_config(config), "--json", "-o", "bars.png")
    assert status == 0
    assert list(json.loads(output)["total_order"].values()) == here.total_order.values.tolist()
    assert Path("bars.png").exists()
    widths = [bar.get_width() for bar in here.sweep.indices().patches]
    assert sorted(widths) == sorted([*here.first_order.values, *here.total_order.values])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (with_grid(CONFIG, chargers=[0, 5]), "chargers can be 0"),
        (with_grid(CONFIG, capacity=[1, 6]), "Give parking_spaces"),
        (with_grid(CONFIG, arrival_rate=1, swap_rate=1, chargers=3), "at least two"),
        (
            with_grid(CONFIG, chargers=99) | {"sensitivity": {"metric": "charge_bound"}},
            "no variance",
        ),
        (
            CONFIG | {"model": "asymptotic", "sensitivity": {"metric": "mean_full", "samples": 16}},
            "mean_full is infinite",
        ),
    ],
)
def test_an_explanation_instead_of_nan(config, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.sensitivity(config)


RARE = {
    "model": "bounds",
    "grid": {"mu": 1, "C": 200}
    | {"lam": {"start": 1, "stop": 40, "scale": "log"}, "nu": {"start": 40, "stop": 120}}
    | {"S": {"start": 2, "stop": 8}, "V": {"start": 2, "stop": 20}},
}


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_variance_that_a_few_samples_carry_is_refused(seed):
    with pytest.raises(sweep.InputError, match=r'samples carry the variance.*scale = "log"'):
        sweep.sensitivity(RARE | {"sensitivity": {"seed": seed}})


def test_the_indices_of_the_logarithm_match_quadrature():
    middles = (np.arange(60) + 0.5) / 60
    nodes = {"lam": 40**middles, "nu": 40 + 80 * middles}
    logs = np.log(sweep.solve(model="bounds", **RARE["grid"] | nodes).blocking)
    ds = sweep.sensitivity(RARE | {"sensitivity": {"scale": "log"}})
    for name in logs.dims:
        assert abs(ds.total_order.sel(parameter=name) - logs.var(name).mean() / logs.var()) < 0.005


UNCERTAIN = {
    "arrival_rate": {"distribution": "lognormal", "mean": "300/d", "cv": 0.3},
    "swap_time": {"distribution": "triangular", "low": "2 min", "mode": "150 s", "high": "4 min"},
    "charge_time": {"distribution": "normal", "mean": "1 h", "sd": "10 min"},
}
FIXED = {"S": 1, "V": 4, "C": 16, "B": 18}


def test_all_three_orders_and_the_spread_agree_with_salib():
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    spread = np.log1p(0.3**2)
    bounds = [[np.log(300 / 86400) - spread / 2, spread**0.5], [120, 240, 0.25], [3600, 600]]
    problem = {"num_vars": 3, "names": list(UNCERTAIN), "bounds": bounds}
    rows = sampling.sample(problem | {"dists": ["lognorm", "triang", "norm"]}, 2048, seed=4)
    solved = sweep.solve(**scattered(**dict(zip(UNCERTAIN, rows.T, strict=True))), **FIXED)
    settings = {"metrics": ["blocking", "mean_wait"], "second_order": True, "samples": 2048}
    settings["thresholds"] = {"mean_wait": "5 min"}
    ds = sweep.sensitivity({"grid": UNCERTAIN | FIXED, "sensitivity": settings})
    for name in settings["metrics"]:
        own, theirs = ds.sel(metric=name), analysis.analyze(problem, solved[name].values, seed=4)
        for order, key in ("first_order", "S1"), ("total_order", "ST"), ("second_order", "S2"):
            assert not (
                abs(own[order].values - theirs[key]) > np.minimum(theirs[f"{key}_conf"], 0.03)
            ).any()
        assert_close(own["mean"], solved[name].mean(), 0.01)
        assert_close(own.quantiles, solved[name].quantile([0.05, 0.5, 0.95]), 0.05)
    assert (
        ds.second_order_low.sel(metric="blocking", parameter="arrival_rate", other="charge_time")
        > 0
    )
    assert abs(ds.p_over[1] - (solved.mean_wait > 300).mean()) < 0.01 and ds.p_over[0].isnull()


def test_weights_and_every_newer_parameter_are_factors(command):
    grid = FIXED | {"lam": "300/d", "swap_time": "144 s", "charger_power": "60 kW"}
    bays = {"S": {"values": [2, 1], "weights": [19, 1]}}
    ds = sweep.sensitivity({"grid": grid | bays | {"energy": "60 kWh"}})
    each = sweep.solve(**grid | {"S": [1, 2], "energy": "60 kWh"}).blocking
    assert_close(ds["mean"], 0.05 * each[0] + 0.95 * each[1], 1e-3)
    grid |= {
        "demand_scale": {"distribution": "uniform", "low": 0.8, "high": "130%"},
        "fleet": {"distribution": "normal", "mean": 30.5, "sd": 9},
        "energy": {"distribution": "gamma", "mean": "60 kWh", "cv": "10%"},
        "site_power": {"distribution": "loguniform", "low": "600 kW", "high": "1 MW"},
        "patience": {"start": "1 min", "stop": "30 min"},
    }
    settings = {
        "metrics": ["loss", "mean_power"],
        "thresholds": {"mean_power": "0.6 MW"},
        "second_order": True,
        "samples": 256,
    }
    config = write_config({"grid": grid, "sensitivity": settings})
    status, output, _ = command("sensitivity", config, "-o", "a.png", "-o", "a.csv", "-o", "a.nc")
    assert status == 0 and "The chance that it passes 600 kW" in output
    assert (pd.read_csv("a.csv").total_order > 0).sum() == 10
    assert json.loads(command("sensitivity", config, "--json")[1])["p_over"]["loss"] is None


def test_the_spread_is_given_where_the_indices_are_noise():
    with pytest.warns(UserWarning, match="blocking has no indices.*samples carry"):
        ds = sweep.sensitivity(RARE | {"sensitivity": {"thresholds": {"blocking": 1e-9}}})
    assert ds.total_order.isnull().all() and 0 < ds.p_over < 1 and ds["mean"] > 0
    assert len(ds.sweep.indices()) == 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"distribution": "normal", "mean": "1 h"}, "takes mean and either sd or cv; it has mean"),
        ({"distribution": "normal", "mean": "1 h", "sd": "1 s", "cv": 1}, "either sd or cv"),
        ({"distribution": "normal", "mean": "1 h", "sd": 10}, "10 has no unit"),
        ({"distribution": "gamma", "mean": "1 h", "sd": 0}, "sd must be above 0"),
        (
            {"distribution": "triangular", "low": "1 h", "mode": "3 h", "high": "2 h"},
            "with mode between",
        ),
        ({"distribution": "normal", "mean": "1 h", "sd": "1 s", "low": "2 h"}, "next to none"),
        ({"distribution": "poisson"}, "should be 'uniform'"),
        ({"values": ["1 h", "2 h"], "weights": [1]}, "2 values, but 1 weights"),
        ({"values": ["1 h", "2 h"], "weights": [1, -1]}, "greater than or equal to 0"),
    ],
)
def test_a_distribution_that_makes_no_sense(spec, message):
    with pytest.raises(sweep.InputError, match=f"grid.charge_time: .*{message}"):
        sweep.sensitivity({"grid": UNCERTAIN | FIXED | {"charge_time": spec}})


def test_a_distribution_is_for_sensitivity_alone():
    with pytest.raises(
        sweep.InputError, match=r"^arrival_rate: a distribution.*`sweep sensitivity`"
    ):
        sweep.solve(**UNCERTAIN, **FIXED)
