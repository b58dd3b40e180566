"""Values from 300-digit and 80-bit solvers, from the paper, and from GNU Octave's queueing."""

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.compute import devices
from sweep.parameters import QUANTITIES
from tests.support import PAPER, ROOT, assert_close, scattered

MODELS = [
    pytest.param(model, marks=pytest.mark.xdist_group(model))
    for model in ("bounds", "asymptotic", "finite")
]
DEVICES = ["cpu", pytest.param("gpu", marks=pytest.mark.gpu)]


def reference(model, device):
    if device == "gpu" and not devices._gpus()[0]:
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
