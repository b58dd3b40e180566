"""A program for the release of store format 2, which uses what that added. It must never change."""

import contextlib
import io
import json
import sys
from pathlib import Path

import distributed
import pandas as pd

import sweep
from sweep.cli.main import main


def cli(line):
    sys.argv, printed = ["sweep", *line.split()], io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            main()
        except SystemExit as stop:
            assert stop.code == 0, line
    return printed.getvalue()


def near(value, expected):
    assert abs(float(value) / expected - 1) < 1e-4, (float(value), expected)


day = [12, 16, 7, 5, 4, 13, 30, 35, 65, 105, 99, 141]
day += [133, 124, 128, 153, 145, 149, 156, 114, 79, 90, 48, 27]
rates = {"arrival_rate": "360/d", "swap_time": "144 s", "charge_time": "1 h"}
station = rates | {"swap_bays": 1, "parking_spaces": 4, "chargers": 23, "batteries": 23}
quiet = {"backend": "auto", "progress": False}

ds = sweep.solve(**station, arrival_profile=day, wait_limits=["0 s", "5 min"], **quiet)
near(ds.blocking, 0.189533)
near(ds.p_wait_over[1], 0.422546)
near(ds.charging_by_hour.sel(hour=18), 19.6817)
assert {"blocking_by_hour", "mean_wait_by_hour", "mean_full_by_hour"} <= set(ds)
assert ds.sweep.day() is not None and ds.sweep.plot(metric="p_wait_over", kind="curves")
near(sweep.solve(**station, arrival_profile=day, metrics=["wait_p90"]).wait_p90, 797.6)

hours = [hour for hour, count in enumerate(day) for _ in range(count)]
times = pd.Timestamp("2026-03-02 00:30") + pd.to_timedelta(hours, unit="h")
pd.DataFrame({"arrived": times}).to_csv("log.csv", index=False)
logged = sweep.solve(**station, arrival_profile={"file": "log.csv", "column": "arrived"})
near(logged.blocking, float(ds.blocking))

Path("day.toml").write_text(f"""
arrival_profile = {day}
[grid]
arrival_rate = "120/d"
swap_time = "144 s"
charge_time = "1 h"
swap_bays = 1
parking_spaces = {{ start = 1, stop = 4 }}
chargers = {{ start = 4, stop = 16 }}
batteries = {{ start = 4, stop = 16 }}
[plan]
max_blocking = "2%"
costs = {{ swap_bay = 300, parking_space = 10, charger = 15, battery = 40 }}
""")
near(sweep.plan("day.toml", **quiet).cost, 1000)
planned = cli("plan day.toml --backend auto --json -o a.png --size 7x4in --dpi 50 --title T")
near(json.loads(planned)["designs"][0]["cost"], 1000)
cli("plan day.toml -o a.xlsx")
assert pd.read_excel("a.xlsx").cost.tolist() == [1000]

loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(
    n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", **loopback
) as cluster:
    sweep.run({"grid": station | {"batteries": [20, 23]}}, "a.zarr", client=cluster, **quiet)
    wider = {"grid": station | {"batteries": [20, 23, 26]}}
    stored = sweep.run(wider, "b.zarr", client=cluster, reuse="a.zarr", **quiet)
near(stored.blocking.sel(batteries=23), 0.0351548)
cli("plot b.zarr -o b.png --size 85mm --dpi 50 --no-subtitle")
print("all is as it was")
