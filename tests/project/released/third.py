"""A program for the third release, which uses what that added. It must never change."""

import subprocess
import sys

import numpy as np
import pandas as pd

import sweep


def near(value, expected):
    assert abs(float(value) / expected - 1) < 1e-4, (float(value), expected)


quiet = {"progress": False}
station = {
    "swap_time": "144 s",
    "swap_bays": 1,
    "parking_spaces": 4,
    "chargers": 9,
    "batteries": 10,
}
electric = station | {"energy": "60 kWh", "charger_power": "60 kW"}

ds = sweep.solve(**electric, arrival_rate="6/h", patience="10 min", demand_scale=1.2, **quiet)
near(ds.loss, 0.116447)
near(ds.mean_power, 381.695)
ds = sweep.solve(**electric, fleet=20, trip_time="3 h", site_power="400 kW", **quiet)
near(ds.availability, 0.919537)
ds = sweep.solve(**electric, arrival_rate="6/h", targets={"max_blocking": "1%"}, **quiet)
near(ds.max_arrival_rate, 6.09814)

week = {"arrival_profile": [1, 3] * 5 + [1, 1] * 2, "profile_period": "week"}
ds = sweep.solve(**electric, **week, arrival_rate="6/h", tariff=0.2, stock_target=8, **quiet)
near(ds.energy_cost, 1444.32)
near(ds.blocking_by_weekday[6], 0.000506516)
assert len(ds.sweep.day()) == 5

tariff = {"07:00-23:00": 0.3, "23:00-07:00": 0.1}
costs = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
grid = electric | {"arrival_rate": "3/h", "chargers": "3..8", "batteries": "3..8"}
goal = {"max_blocking": "2%", "costs": costs, "currency": "EUR"}
plan = sweep.plan({"grid": grid, "tariff": tariff, "plan": goal}, **quiet)
near(plan.cost, 615)
assert plan.energy_cost < plan.energy_cost_unscheduled and plan.stock_target.dims == ("hour",)
plan.sweep.export("plan.xlsx")
assert {"summary", "schedule", "assumptions"} < set(pd.read_excel("plan.xlsx", None))

times = pd.Timestamp("2026-03-02") + pd.to_timedelta(np.arange(0, 14 * 24 * 60, 20), "min")
log = {"grid": grid, "arrival_profile": pd.Series(times), "plan": goal}
plan = sweep.plan(log, **quiet)
assert plan.log_days == 14 and plan.blocking_over_log < 0.02 and not plan.misses_over_log

ranges = {
    "arrival_rate": {"distribution": "lognormal", "mean": "6/h", "cv": 0.2},
    "batteries": [9, 12],
}
settings = {"samples": 64, "second_order": True, "thresholds": {"blocking": "1%"}}
indices = sweep.sensitivity({"grid": electric | ranges, "sensitivity": settings}, **quiet)
assert {"second_order", "p_over", "quantiles"} <= set(indices)

subprocess.run([sys.executable, "-m", "sweep", "init", "sites"], check=True, capture_output=True)
assert list(pd.read_csv("sites-made-up-log.csv")) == ["arrival", "site"]
print("all is as it was")
