import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.support import with_grid, write_config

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
