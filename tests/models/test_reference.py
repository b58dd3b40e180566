"""Values from 300-digit and 80-bit solvers, from the paper, and from GNU Octave's queueing."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.backends import devices
from sweep.core.parameters import QUANTITIES, RATES
from tests.support import PAPER, ROOT, assert_close, dense, scattered

pytestmark = pytest.mark.usefixtures("backend")

MODELS = [
    pytest.param(model, marks=pytest.mark.xdist_group(model))
    for model in ("bounds", "asymptotic", "finite")
]
DEVICES = ["cpu", pytest.param("gpu", marks=pytest.mark.gpu)]
slow_metrics = cache(dense.metrics)


def reference(model, device):
    if device == "gpu" and not devices.gpus_here()[0]:
        pytest.skip("no GPU")
    table = pd.read_csv(ROOT / "tests/reference" / f"{model}.csv", engine="pyarrow")
    return table, [name for name in QUANTITIES if name in table]


def assert_promise(model, ds, rows):
    assert (ds.status == 1).all()
    distance = np.abs(rows.chargers / rows.charger_threshold - 1)
    relative = 1e-9 + np.where((model == "asymptotic") & (rows["mode"] != 2), 1e-14 / distance, 0)
    for name in set(rows) - set(QUANTITIES):
        subtracts = name in ("charge_bound", "bound_gap")
        if name == "blocking" and model != "finite":
            subtracts = rows["mode"].values != 3
        assert_close(ds[name], rows[name], relative, np.where(subtracts, 1e-15, 1e-250), name)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("model", MODELS)
def test_rows_as_scattered_points(model, device):
    table, inputs = reference(model, device)
    assert_promise(
        model, sweep.solve(model=model, device=device, **scattered(**table[inputs])), table
    )


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("model", MODELS)
def test_rows_inside_a_grid(model, device):
    table, inputs = reference(model, device)
    for station, rows in table.groupby(inputs[:5]):
        axes = {
            name: sorted({1, 3, *rows[name], *(rows[name] + 1), *(rows[name] // 2 + 1)})
            for name in inputs[5:]
        }
        fixed = dict(zip(inputs, station, strict=False))
        ds = sweep.solve(model=model, device=device, **fixed, **axes)
        assert_promise(model, ds.sel(scattered(**rows[inputs[5:]])), rows)


def test_the_papers_table_is_for_a_capacity_of_ten():
    ds = sweep.solve(**PAPER | {"capacity": 10}, chargers=120, batteries=range(10, 131, 20))
    table = [0.9187, 0.7569, 0.5983, 0.4518, 0.3543, 0.3383, 0.3382]
    assert ds.blocking.values.round(4).tolist() == table


@pytest.mark.parametrize(
    ("queue", "published"),
    [
        ((50, 10, 4, 6), {"blocking": 0.293543}),
        ((3, 2, 2, 5), {"blocking": 0.085113, "mean_evs": 2.00595, "mean_wait": 0.230857}),
        ((1, 1, 1, 10), {"mean_evs": 5}),
    ],
)
def test_ample_chargers_leave_mmck(queue, published):
    ds = sweep.solve(**dict(zip(("lam", "nu", "S", "N"), queue, strict=True)), mu=1, C=100)
    for name, value in published.items():
        # To the last digit that is printed there, which is cut off rather than rounded.
        assert ds[name].item() == pytest.approx(value, abs=1e-5 if value > 1 else 1e-6)


@pytest.mark.parametrize(
    ("station", "p_busy"),
    [
        ({"lam": 4, "nu": 40, "mu": 1, "S": 8, "C": 5, "N": 255}, 0.554113),
        ({"lam": 1, "nu": 1e6, "mu": 0.3, "S": 2, "C": 8, "N": 60}, 0.023065),
    ],
)
def test_phases_that_underflow_spoil_nothing(station, p_busy):
    ds = sweep.solve(**station)
    assert ds.p_busy.item() == pytest.approx(p_busy, abs=1e-6)
    assert_close(ds.p_busy, sweep.solve(**station | {"N": 20}).p_busy)
    if station["N"] < 100:
        pi = sweep.distribution(**station)
        assert_close(pi.probability.sel(j=slice(station["C"], None)).sum() + pi["tail"], ds.p_busy)


@pytest.mark.parametrize(
    "station",
    [
        (3.0, 1.0, 0.5, 255, 3, 4, 7),
        (0.2, 1.0, 0.5, 255, 2, 2, 5),
        (90.0, 1.0, 30.0, 255, 100, 3, 6),
    ],
    ids=["full", "blocking of 1e-140", "many bays"],
)
def test_nine_digits_at_the_largest_capacity(station):
    ds = sweep.solve(**dict(zip(["lam", "nu", "mu", *"NSCB"], station, strict=True)))
    for name, value in slow_metrics(*station).items():
        assert_close(ds[name], value, name=name)


def test_nine_digits_of_the_limit_at_the_largest_capacity():
    ds = sweep.solve(lam=3, nu=1, mu=1e-4, N=255, S=2, C=1)
    for name, value in slow_metrics(3, 1, 1e-4, 255, 2, 1, 6).items():
        if name != "mean_depleted":  # Each further battery changes the rest 20,000 times less.
            assert_close(ds[name], value, name=name)


@pytest.mark.parametrize("model", ["finite", "asymptotic"])
def test_the_slow_solver_regenerates_the_rows(model):
    table, _ = reference(model, "cpu")
    stock = table.get("batteries", table.chargers)
    clear = abs(np.log(table.chargers / table.charger_threshold)) > 0.5 * (model != "finite")
    rows = table[clear & (table.capacity <= 12) & (stock <= 60)].head(4)
    assert len(rows) == 4
    for _, row in rows.iterrows():
        counts = [
            int(row[n]) for n in ("capacity", "swap_bays", "chargers", "batteries") if n in row
        ]
        solve = dense.metrics if model == "finite" else dense.limits
        for name, value in solve(*row[list(RATES)], *counts).items():
            assert_close(float(value), row[name], 1e-11, name=name)
