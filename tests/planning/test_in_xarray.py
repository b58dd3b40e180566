"""A plan survives xarray's ordinary operations, or says what it has lost."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.planning.report.text import as_text

KEEPS = {
    "where, dropping": lambda plan: plan.where(plan.feasible, drop=True),
    "where": lambda plan: plan.where(plan.chargers < 14),
    "sortby": lambda plan: plan.sortby("cost"),
    "chunk": lambda plan: plan.chunk(),
    "transpose": lambda plan: plan.transpose(),
    "concat": lambda plan: xr.concat([plan.isel(point=[0]), plan.isel(point=[2])], "point"),
    "assign": lambda plan: plan.assign(twice=2 * plan.cost),
}
LOSES = {
    "drop_attrs": lambda plan: plan.drop_attrs(),
    "drop_vars": lambda plan: plan.drop_vars("binds"),
    "one resource": lambda plan: plan.sel(resource="chargers"),
    "one of the front": lambda plan: plan.isel(front=0),
    "mean": lambda plan: plan.mean("point", keep_attrs=True),
    "a few variables": lambda plan: plan[["cost", "feasible"]],
}


@pytest.fixture(scope="module")
def plan():
    points = {"site": ["A", "B", "C"], "arrival_rate (1/h)": [5, 500, 9]}
    grid = {"nu": "40/h", "mu": "1/h", "S": 1, "V": 4, "C": range(20), "B": range(20)}
    costs = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
    return sweep.plan(
        {"points": points, "grid": grid, "plan": {"max_blocking": 0.01, "costs": costs}}
    )


@pytest.mark.parametrize("operation", KEEPS)
def test_a_selection_is_drawn_printed_and_exported(plan, operation):
    changed = KEEPS[operation](plan)
    drawn = next(line for line in changed.sweep.sizing().lines if line.get_gid() == "chargers")
    np.testing.assert_array_equal(drawn.get_ydata(), changed.chargers)
    assert changed.sweep.front().lines
    assert f"{float(changed.cost.sum()):,.0f}" in as_text(changed)
    changed.sweep.export("plan.xlsx")
    np.testing.assert_array_equal(pd.read_excel("plan.xlsx", "summary").Cost[:-1], changed.cost)


@pytest.mark.parametrize("operation", LOSES)
def test_what_is_left_is_exported_and_a_figure_says_what_is_lost(plan, operation):
    changed = LOSES[operation](plan)
    with pytest.raises(sweep.InputError, match="this plan has lost"):
        changed.sweep.front()
    with pytest.warns(UserWarning, match="has the table, but no summary"):
        changed.sweep.export("plan.xlsx")
    np.testing.assert_allclose(pd.read_excel("plan.xlsx").cost, changed.cost)
