"""Plans under a profile, by simulation, and for a table of sites."""

import json
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.core.formats import percent
from sweep.core.parameters import RESOURCES
from sweep.planning.report.text import as_text
from tests.support import ROOT, assert_close, with_grid, write_config

COSTS = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
GRID = {"swap_time": "5 min", "mu": "1/h", "S": [1, 2], "V": [0, 1, 2, 4]}
GRID |= {"C": {"start": 1, "stop": 11}, "B": {"start": 1, "stop": 12}}
DAY = {"grid": GRID | {"lam": "2/h"}, "arrival_profile": [1, 4, 2]}
DAY["plan"] = {"max_blocking": "2%", "costs": COSTS}


def maybe(strategy):
    return st.none() | strategy


@settings(max_examples=30)
@given(
    st.lists(st.sampled_from([0, 1, 2, 5]), min_size=2, max_size=4).filter(any),
    st.floats(0.5, 3),
    st.floats(-2.5, -0.3),
    maybe(st.floats(-2, -0.2)),
    maybe(st.sampled_from([20, 120, 900])),
    maybe(st.tuples(st.sampled_from([0, 3, 20]), st.sampled_from([0.5, 0.8, 0.97]))),
    st.lists(st.integers(0, 50), min_size=4, max_size=4),
)
def test_the_design_and_the_front_match_brute_force(
    profile, rate, power, hourly, wait, level, prices
):
    grid, within = GRID | {"lam": f"{rate}/h"}, f"{level[0] if level else 1} min"
    goal = {
        "max_blocking": 10**power,
        "max_hourly_blocking": hourly and 10**hourly,
        "max_wait": wait and f"{wait} s",
        "service_level": level and {"within": within, "share": level[1]},
        "costs": dict(zip(COSTS, prices, strict=True)),
    }
    plan = sweep.plan({"grid": grid, "arrival_profile": profile, "plan": goal})
    every = sweep.solve(**grid, arrival_profile=profile, wait_limits=[within]).squeeze()
    cost = sum(price * every[name] for price, name in zip(prices, RESOURCES, strict=True))
    others = (every.mean_wait <= (wait or np.inf)) & (every.p_wait_over <= 1 - (level or (0, 0))[1])
    others &= every.blocking_by_hour.max("hour") <= 10 ** (hourly or 0)
    feasible = others & (every.blocking <= 10**power)

    assert bool(plan.feasible) == feasible.any()
    assert_close(plan.best_blocking, every.blocking.min(), 1e-7, 1e-14)
    if feasible.any():
        assert plan.cost == cost.where(feasible).min()
        assert feasible.sel({name: int(plan[name]) for name in RESOURCES})
    for price, blocking in zip(plan.front_cost.values, plan.front_blocking.values, strict=True):
        assert_close(blocking, every.blocking.where(others & (cost <= price)).min(), 1e-7, 1e-14)


def test_a_measured_day_with_a_robots_times():
    config = tomllib.loads((ROOT / "configs/plan-day.toml").read_text(encoding="utf-8"))
    plan = sweep.plan(config)
    assert plan.cost <= 2410
    assert plan.solved < 0.03 * plan.candidates == 0.03 * 96_525
    assert plan.blocking_low < plan.blocking < plan.blocking_high <= 0.01
    design = config["grid"] | {name: int(plan[name]) for name in RESOURCES}
    runs = config["simulation"] | {"seed": 77, "replications": 400}
    check = sweep.solve(**design, arrival_profile=config["arrival_profile"], simulation=runs)
    assert check.blocking <= 0.0105
    assert (plan.steady_cost, round(plan.steady_blocking.item(), 2)) == (1535, 0.17)


def test_every_answer_says_what_it_assumed(command):
    def said(config):
        return " ".join(command("plan", write_config(config))[1].split())

    steady = said({key: DAY[key] for key in ("grid", "plan")})
    assert "Assumed: steady demand; exponential" in steady and "give an arrival_profile" in steady
    assert all(
        part in said(DAY) for part in ("peak is 1.7 times", "a steady plan", "half to twice")
    )
    runs = {"simulation": {"horizon": "10 d", "replications": 30, "swap": "deterministic"}}
    assert all(part in said(DAY | runs) for part in ("deterministic swap", "is local", "% to "))
    assert "too rare" not in said(DAY | runs)
    assert "too rare" in said(DAY | runs | {"plan": {"max_blocking": 1e-4, "costs": COSTS}})


def test_each_site_has_its_own_targets_and_room(command):
    Path("sites.csv").write_text(
        "site,arrival_rate (1/d),max_blocking,max_wait (min),max_parking_spaces\n"
        "=A1,50,10%,,\nDepot,50,,1,\nŁódź,50,0.005,,1\n",
        encoding="utf-8",
    )
    config = with_grid(DAY, lam=None) | {"points": "sites.csv"}
    plan = sweep.plan(config)
    for k, (goal, grid) in enumerate(
        [
            ({"max_blocking": 0.1}, {}),
            ({"max_wait": "1 min"}, {}),
            ({"max_blocking": 0.005}, {"V": [0, 1]}),
        ]
    ):
        alone = sweep.plan(with_grid(DAY, lam="50/d", **grid) | {"plan": DAY["plan"] | goal})
        assert [plan[name][k] for name in RESOURCES] == [alone[name] for name in RESOURCES]
    assert plan.max_blocking.values.tolist() == [0.1, 0.02, 0.005]
    assert plan.binds[0] == "blocking"

    files = [
        part for suffix in ("csv", "xlsx", "parquet", "nc", "svg") for part in ("-o", f"p.{suffix}")
    ]
    status, text, _ = command("plan", write_config(config), *files)
    assert status == 0
    assert [line.split()[0] for line in text.splitlines()[2:7]] == [
        "site",
        "=A1",
        "Depot",
        "Łódź",
        "total",
    ]
    assert f"{plan.cost.sum():,.0f}" in text.splitlines()[6]
    for table in pd.read_csv("p.csv"), pd.read_excel("p.xlsx"), pd.read_parquet("p.parquet"):
        assert (table.columns[0], table.cost.tolist()) == ("site", plan.cost.values.tolist())
    assert pd.read_csv("p.csv").site[0] == "'=A1"
    assert openpyxl.load_workbook("p.xlsx").active["A2"].data_type == "s"
    assert json.loads(command("plan", "study.toml", "--json")[1])["designs"][1]["site"] == "Depot"
    assert command("plan", "study.toml", "-o", "p.csv")[:2] == (2, "")


def test_targets_in_a_table_are_honoured():
    config = with_grid(DAY, lam=None, swap_time="2 min", C=range(1, 40), B=range(1, 40))
    config["arrival_profile"] = None
    plan = sweep.plan(config | {"points": ROOT / "tests/inputs/files/per-site-target.csv"})
    assert plan.feasible.all()
    assert (plan.blocking <= [0.1, 0.005]).all() and (plan.mean_wait <= 60).all()
    assert plan.cost[0] < plan.cost[1]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("blocking target", 0.1, "looks like a target"),
        ("max_blokking", 0.1, "looks like a target"),
        ("Service level", 0.9, "looks like a target"),
        ("bay limit", 2, "looks like a target"),
        ("max_blocking", 5, "is not a share"),
        ("max_wait", 5, "needs a unit"),
        ("max_chargers", 0, "row 1 of points: max_chargers = 0 leaves no candidate"),
    ],
)
def test_a_column_that_a_plan_cannot_honour_is_refused(column, cell, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plan(with_grid(DAY, lam=None) | {"points": {"lam": ["2/h"], column: [cell]}})


def test_sobol_indices_are_a_table_too(command):
    grid = {"lam": {"start": 1, "stop": 3}, "nu": [2, 3], "mu": 1, "N": 2, "S": 1, "C": 9}
    config = write_config({"model": "bounds", "grid": grid})
    assert command("sensitivity", config, "-o", "s.csv", "-o", "s.xlsx", "-o", "s.pdf")[0] == 0
    assert pd.read_csv("s.csv").parameter.tolist() == ["arrival_rate", "swap_rate"]


def measured(grid, goal, **more):
    """A plan for the day, the times and the prices of the example."""
    config = tomllib.loads((ROOT / "configs/plan-day.toml").read_text(encoding="utf-8"))
    config["simulation"] = (config["simulation"] | more["runs"]) if more else None
    return sweep.plan(with_grid(config, **grid) | {"plan": config["plan"] | goal})


def test_an_hour_with_too_few_arrivals_is_named_and_fails_no_design():
    grid = {"arrival_rate": "120/d", "chargers": "1..30", "batteries": "1..30"}
    runs = {"horizon": "10 d", "replications": 32}
    plan = measured(grid, {"max_hourly_blocking": 0.02}, runs=runs)
    assert plan.cost <= 1040 + 15 + 40  # The exact answer, and a step for the runs' noise.
    assert plan.worst_hour_blocking_high <= 0.02
    assert plan.hour[plan.hour_too_rare].values.tolist() == [2, 3, 4]
    assert "2:00, 3:00, 4:00" in " ".join(as_text(plan).split())


def test_a_single_row_of_candidates_is_bisected():
    grid = {"swap_bays": 2, "parking_spaces": 8, "chargers": 16, "batteries": "1..300"}
    plan = measured(grid, {"max_blocking": 0.02})
    assert plan.batteries == 118
    assert plan.solved < 45  # For the three targets of the front together.


def test_an_infeasible_service_level_takes_few_solves():
    level = {"within": "1 min", "share": 0.99}
    plan = measured({}, {"max_blocking": 0.02, "service_level": level})
    assert not plan.feasible
    assert plan.solved < 300


@pytest.mark.parametrize("more", [{}, {"runs": {"replications": 20}}], ids=["exact", "simulated"])
def test_an_infeasible_plan_shows_the_blocking_of_its_best_design(more):
    largest = {"swap_bays": 1, "parking_spaces": 4, "chargers": 23, "batteries": 30}
    plan = measured(largest | {"parking_spaces": "0..4", "batteries": "20..30"}, {}, **more)
    assert f"at best {percent(plan.best_blocking.item())}" in as_text(plan)
    alone = measured(largest, {"max_blocking": 1}, **more)
    assert_close(plan.best_blocking, alone.best_blocking)
    assert plan.best_blocking < plan.get("best_blocking_high", 1)
    assert abs(plan.best_blocking - alone.blocking) < (0.01 if more else 1e-8)
