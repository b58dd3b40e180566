"""A demand charge, and prices that differ by the kind of day."""

import numpy as np
import openpyxl
import pytest

import sweep
from sweep.planning.report import text

SITE = {"lam": "70/d", "swap_time": "144 s", "charge_time": "1 h", "energy": "60 kWh"}
SITE |= {"S": 1, "V": 3, "C": 10, "B": 14}
TARIFF = {"23:00-07:00": 0.05, "07:00-17:00": 0.2, "17:00-23:00": 0.4}
PRICES = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}


def plan(grid=(), tariff=TARIFF, more=(), **goal):
    goal = {"max_blocking": "3%"} | goal
    return sweep.plan({"grid": SITE | dict(grid), "tariff": tariff, "plan": goal} | dict(more))


def test_the_limit_is_as_good_as_the_best_of_all():
    ds = plan(demand_charge=(charge := 8))
    each = plan({"site_power": [f"{60 * count} kW" for count in range(3, 11)]})
    bills = each.energy_cost + charge * each.site_power / 30.4375
    assert ds.energy_cost + ds.demand_cost <= 1.003 * bills.min()
    assert ds.chargers == 10 and ds.peak_power < 600 and ds.power_by_hour.max() <= ds.peak_power
    assert float(ds.demand_cost) == pytest.approx(charge * float(ds.peak_power) / 30.4375)
    assert f"at most {ds.peak_power:.0f} kW" in text.as_text(ds)
    assert ds.sweep.day()[2].lines[-1].get_ydata()[0] == ds.peak_power


def test_the_limit_can_lie_below_the_chargers_of_a_site():
    grid = {"C": range(2, 12), "B": range(6, 16)}
    more = {"points": {"site": ["old", "new"], "min_chargers": [11, 0]}, "stock_target": 15}
    ds = plan(grid, more=more, demand_charge=15, days=20, costs=PRICES)
    each = sweep.solve(**SITE | grid, tariff=TARIFF, stock_target=15)
    bill = 20 * (each.energy_cost + 15 * 60 * each.chargers / 30.4375).where(each.blocking <= 0.03)
    costs = [330 + 15 * c + 40 * each.batteries + bill for c in (11, each.chargers)]
    np.testing.assert_allclose(ds.cost, [cost.min() for cost in costs], rtol=1e-7)
    assert ds.chargers[0] == 11 > ds.peak_power[0] / 60
    ds.sweep.export("plan.xlsx")
    assert "Limit on the power (kW)" in [
        c.value for c in openpyxl.load_workbook("plan.xlsx")["summary"][1]
    ]
    with pytest.raises(sweep.InputError, match="needs a tariff"):
        plan(tariff=None, demand_charge=15)


def test_the_weekend_gets_a_schedule_of_its_own():
    bands = {"Mon-Fri 17:00-21:00": 0.4, "Mon-Fri 21:00-17:00": 0.1, "Sat-Sun": 0.1}
    ds = plan({"lam": "40/d", "C": 6, "B": 8}, bands)
    assert (ds.stock_target.sel(weekday=5) == 8).all() and ds.stock_target.sel(weekday=0).min() < 8
    assert "Sat-Sun 00:00-24:00  all" in text.as_text(ds) and len(ds.sweep.day()[-1].lines) == 1
    ds.sweep.export("plan.xlsx")
    assert openpyxl.load_workbook("plan.xlsx")["schedule"]["D1"].value.endswith("Mon-Fri")
