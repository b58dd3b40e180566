"""Stations, configs and comparisons that many tests use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

ROOT = Path(__file__).parents[2]
MEASURED = [12, 16, 7, 5, 4, 13, 30, 35, 65, 105, 99, 141]
MEASURED += [133, 124, 128, 153, 145, 149, 156, 114, 79, 90, 48, 27]
PAPER = {
    "arrival_rate": "120/h",
    "swap_time": "90 s",
    "charge_time": "1 h",
    "capacity": 12,
    "swap_bays": 2,
}
# 720 points, which `chunk_points=60` cuts into 12 shards.
SMALL = {
    "grid": PAPER
    | {
        "arrival_rate": {"start": "10/h", "stop": "120/h", "step": "10/h"},
        "chargers": [5, 10, 20],
        "batteries": {"start": 1, "stop": 20},
    }
}


def reference(name):
    return pd.read_csv(ROOT / "tests/reference" / f"{name}.csv", float_precision="round_trip")


def stations(table):
    """The stations of a reference table, whose rates are per second."""
    names = "arrival_rate swap_rate charge_rate capacity swap_bays chargers batteries".split()
    return {
        name: xr.DataArray(
            table[name].values, dims="row", attrs={"units": "1/s" if "rate" in name else ""}
        )
        for name in names
    }


def logged(levels, rate, seed=0):
    """A made-up log from a Monday on: measured days at these levels, with `rate` on average."""
    rng, levels = np.random.default_rng(seed), np.array(levels, float)
    expected = np.outer(levels / levels[levels > 0].mean(), MEASURED) * rate / sum(MEASURED)
    hours = np.arange(expected.size).repeat(rng.poisson(expected.ravel()))
    seconds = np.sort(3600 * hours + rng.integers(0, 3600, len(hours)))
    return pd.Series(pd.Timestamp("2026-05-04") + pd.to_timedelta(seconds, "s"))


def with_grid(config, **changes):
    grid = {key: value for key, value in (config["grid"] | changes).items() if value is not None}
    return config | {"grid": grid}


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{key}" = {_toml(item)}' for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)


def write_config(config, name="study.toml"):
    Path(name).write_text("".join(f"{key} = {_toml(value)}\n" for key, value in config.items()))
    return name


def scattered(**columns):
    return {name: xr.DataArray(np.asarray(v), dims="row") for name, v in columns.items()}


def assert_close(actual, expected, relative=1e-9, absolute=1e-250, name=""):
    """The accuracy promise, with tolerances that may vary from point to point."""
    actual, expected = np.broadcast_arrays(np.asarray(actual, float), np.asarray(expected, float))
    with np.errstate(invalid="ignore"):
        near = np.abs(actual - expected) <= absolute + relative * np.abs(expected)
    good = np.where(np.isinf(expected), actual == expected, near)
    assert good.all(), f"{name}: {actual[~good][:5]} instead of {expected[~good][:5]}"


def assert_same_results(actual, expected, relative=0.0):
    """The same variables and values; bit for bit unless `relative` is given."""
    assert set(actual.data_vars) == set(expected.data_vars)
    for name in expected.data_vars:
        if name != "residual" or not relative:
            values = actual[name].transpose(*expected[name].dims).values
            np.testing.assert_allclose(values, expected[name].values, relative, 0, err_msg=name)


def in_this_process(workers):
    """A cluster whose workers are threads, on loopback."""
    import distributed

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    )
