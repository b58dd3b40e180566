"""A program for release 0.1.0 that uses all of its public surface. It must never need a change."""

import contextlib
import io
import json
import sys
from pathlib import Path

import distributed
import jax
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

import sweep
import sweep.accessor
import sweep.errors
from sweep.cli.main import main


def cli(line, status=0):
    sys.argv, printed = ["sweep", *line.split()], io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            main()
    except SystemExit as stop:
        assert stop.code == status, line
    return printed.getvalue()


def near(value, expected):
    assert abs(float(value) - expected) < 1e-4, (value, expected)


assert sweep.errors.InputError is sweep.InputError and issubclass(sweep.InputError, ValueError)
assert sweep.errors.RunError is sweep.RunError and issubclass(sweep.RunError, RuntimeError)
assert isinstance(sweep.__version__, str)
site = {"swap_time": "90 s", "charge_time": "1 h", "N": 12, "S": 2}

ds = sweep.solve(**site, λ=["60/h", "120/h"], C=[60, 80], B=[90, 130], device="cpu", model=None)
near(ds.sweep.at(lam="2/min", C=80, B=130).blocking, 0.34504)
assert isinstance(ds.sweep, sweep.accessor.Accessor) and ds.attrs["devices"] == "cpu"
assert json.loads(ds.config)["model"] == "finite"
assert len(ds.data_vars) == 15
slow = sweep.solve(**site, lam="120/h", C=20, method="fixed_point", max_iterations=5000)
near(slow.throughput, 20)
varied = {"metrics": "blocking", "elasticities": ["blocking"], "increments": "blocking"}
table = pd.DataFrame({"site": ["a", "b"], "chargers": [30, 60]})
bounds = sweep.solve(**site, lam="120/h", points=table, model="bounds", **varied)
near(bounds.sweep.at(site="b").blocking_elasticity.sel(parameter="arrival_rate"), 1)
near(bounds.blocking_increment.sel(point=0, resource="chargers"), -1 / 120)
settings = {"horizon": "2 d", "warmup": "1 d", "replications": 4, "seed": 2}
settings |= {"swap": "deterministic", "charge": {"distribution": "gamma", "cv": 0.3}}
day = sweep.solve(**site, lam="20/h", C=20, B=20, simulation=settings | {"arrival_profile": [1, 2]})
assert set(day.dims) == {"hour"} and len(day.data_vars) == 33
assert json.loads(day.config)["simulation"]["arrival_profile"] == [1, 2]
near(day.blocking, 0.16487)

pi = sweep.distribution(**site, lam="120/h", C=60, depth=50, model="asymptotic")
near(pi.probability.sum() + pi["tail"], 1)
with jax.enable_x64(True):
    fixed = {"model": "bounds", "nu": 1, "mu": 1, "N": 1, "S": 1, "C": 9}
    near(jax.grad(lambda rate: sweep.metric("blocking", lam=rate, **fixed))(1.0), 0.25)

ds.sweep.phase_map("lam", "C", at={"B": 90}, title="t", ax=plt.subplots()[1])
assert len(ds.sweep.heatmap("mean_wait", "C", "lam", facet="B")) == 2
ds.sweep.curves(["p_busy", "p_enough"], "B", "C")
ds.sweep.plot(kind="curves", metric="blocking", x="C", hue="lam", y=None, facet=None, title=None)
ds.sweep.export("a.csv", ["blocking"], overwrite=True)
assert pd.read_csv("a.csv").columns[-3:].tolist() == ["status", "mode", "blocking"]

Path("study.toml").write_text("""
title = "A study"
metrics = ["blocking", "mean_wait"]
[grid]
arrival_rate = { start = "6/h", stop = "12/h", num = 2 }
swap_time = "3 min"
charge_time = "1 h"
swap_bays = 2
parking_spaces = 6
chargers = { start = 1, stop = 20 }
batteries = { start = 1, stop = 20, step = 1 }
[[figures]]
file = "{store}-map.png"
kind = "heatmap"
[sensitivity]
metric = "blocking"
samples = 256
seed = 1
[plan]
max_blocking = 0.01
max_wait = "10 min"
costs = { swap_bay = 300, parking_space = 10, charger = 15, battery = 40 }
""")
with distributed.LocalCluster(
    n_workers=1,
    processes=False,
    host="127.0.0.1",
    protocol="tcp://",
    dashboard_address="127.0.0.1:0",
    worker_dashboard_address="127.0.0.1:0",
) as cluster:
    address, there = (
        cluster.scheduler_address,
        {"client": cluster, "workers": None, "device": "cpu"},
    )
    options = {"overwrite": True, "chunk_points": 400, "progress": False, "storage_options": None}
    stored = sweep.run("study.toml", "a.zarr", **there, **options)
    indices, plan = sweep.sensitivity("study.toml", **there), sweep.plan("study.toml", **there)
    assert "points" in cli("run study.toml --dry-run --workers 1 --device cpu")
    cli(f"run study.toml -o b.zarr --scheduler {address} --overwrite --chunk-points 400")
    remote = f"--scheduler {address} --device cpu --overwrite --json"
    ranked = json.loads(cli(f"sensitivity study.toml {remote} -o bars.png"))
    planned = json.loads(cli(f"plan study.toml {remote} --output plan.png"))

xr.testing.assert_identical(sweep.open("a.zarr", storage_options=None), stored)
report = sweep.verify("a.zarr", sample=2, repair=False, seed=1, storage_options=None)
assert (report.ok, report.faults, report.pending, report.recomputed) == (True, {}, 0, 2)
assert (report.chunks, report.repaired) == (2, False)
assert {"first_order_low", "total_order_high", "range", "samples"} <= set(ranked)
assert indices.sweep.indices(ax=None) and plan.sweep.front(ax=None) and plan.sweep.sizing(ax=None)
assert (
    plan.cost.values.tolist() == [design["cost"] for design in planned["designs"]] == [1140, 1580]
)
assert {"model", "max_blocking", "max_wait", "candidates", "solved", "units"} <= set(planned)
keys = """swap_bays parking_spaces chargers batteries capacity feasible failing_stage swap_floor
charge_floor best_blocking best_wait mode blocking mean_wait charger_threshold at_upper_edge"""
assert {*keys.split(), "front"} <= set(planned["designs"][0]) and set(keys.split()) <= set(plan)
assert {"cost", "blocking", "chargers"} <= set(planned["designs"][0]["front"])

assert "bscs-sweep" in cli("--version") and "phase-map" in cli("init")
cli("init stations --overwrite")
station = "lam=120/h swap_time=90s charge_time=1h N=12 S=2 C=60 model=bounds metrics=blocking"
assert json.loads(cli(f"solve {station} --json --device cpu"))["blocking"] == 0.5
assert json.loads(cli("info b.zarr --json"))["complete"]
cli("verify b.zarr --sample 1 --repair")
cli("plot b.zarr -o c.svg -x C -y B --metric mean_wait --kind heatmap --facet lam --title T")
cli("plot b.zarr -o c.svg -x C --hue lam --at B=9 --overwrite")
cli("export b.zarr -o d.csv --at C=3 --at C=4 --metric blocking,mean_wait --overwrite")
assert len(pd.read_csv("d.csv")) == 80
cli("info absent.zarr", status=2)
print("all is as it was")
