"""What a plan promises holds in a simulator of its own, and what it hands on is true."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep
from sweep.planning.report import text, words
from tests.planning import street
from tests.support import MEASURED, logged

PRICES = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
RIDERS = [2, 1, 1, 1, 1, 2, 6, 14, 18, 12, 14, 26, 30, 18, 12, 12, 16, 28, 32, 24, 16, 12, 8, 4]
CABINET = {"lam": "200/d", "swap_time": "10 s", "charge_time": "2 h", "patience": "2 min"}
CABINET |= {"S": 1, "V": 5, "C": 37, "B": 37}
SITE = {"swap_time": "144 s", "charge_time": "1 h", "S": 1, "V": 4}
RANGES = {"C": range(2, 22), "B": range(2, 22)}
DEPOT = {"fleet": 40, "trip_time": "3 h", "swap_time": "5 min", "charge_time": "1 h"}
WEEK = {
    "arrival_profile": np.outer([1, 1, 1, 1, 2, 1, 1], MEASURED).ravel(),
    "profile_period": "week",
}


def plan(grid, goal=(), **more):
    return sweep.plan({"grid": grid, "plan": {"costs": PRICES} | dict(goal)} | more)


def counts(ds):
    return [int(ds[name]) for name in ("swap_bays", "parking_spaces", "chargers", "batteries")]


def test_the_cabinet_is_warned_of_fixed_times_and_its_worst_hour_has_those_who_leave():
    with pytest.warns(UserWarning, match=r'\[simulation\]\n +swap = "deterministic"'):
        ds = plan(CABINET, {"max_loss": "2%"}, arrival_profile=RIDERS)
    rates = 200 * np.array(RIDERS) / sum(RIDERS)
    station = counts(ds), lambda t: rates[int(t) % 24], rates.max(), 10 / 3600, 2, 300, 2 / 60
    assert float(ds.loss) == pytest.approx(street.simulate(*station)[0], rel=0.15)
    fixed = street.simulate(*station, fixed=True)[0]
    assert float(ds.loss_fixed_times) == pytest.approx(fixed, rel=0.1) and fixed > 0.04
    assert ds.worst_hour_blocking < 1e-4 < 0.05 < ds.worst_hour_loss
    hourly = {"arrival_profile": RIDERS, "metrics": ["loss_by_hour"]}
    exact, found = (sweep.solve(**CABINET, **hourly, model=m) for m in ("daily", "simulation"))
    assert (abs(exact.loss_by_hour - found.loss_by_hour) < 4 * found.loss_by_hour_stderr).all()
    assert float(exact.loss_by_hour.values @ rates / 200) == pytest.approx(float(ds.loss), rel=1e-6)


def test_the_loss_of_each_hour_is_a_target():
    grid = CABINET | {"B": range(30, 60), "C": {"formula": "B"}}
    ds = plan(grid, {"max_loss": "2%", "max_hourly_loss": "3%"}, arrival_profile=RIDERS)
    every = sweep.solve(**grid, arrival_profile=RIDERS, metrics=["loss_by_hour"])
    assert ds.batteries == (every.loss_by_hour.max("hour") <= 0.03).idxmax() == ds.chargers
    assert "worst hour's loss" in ds.binds.item()


@pytest.mark.parametrize("more", [{}, {"simulation": {"replications": 20}}], ids=str)
def test_the_worst_hour_of_a_week_is_one_of_168(more):
    ds = plan(SITE | {"lam": "100/d", "C": 9, "B": 9}, {"max_blocking": 0.5}, **WEEK, **more)
    by_hour = ds.blocking_by_weekday_and_hour
    assert ds.worst_hour_blocking == by_hour.sel(weekday=4).max() > 1.5 * ds.blocking_by_hour.max()
    assert 4 * 24 <= ds.hour_of_worst_wait < 5 * 24 and ds.worst_hour_wait > 2 * ds.mean_wait
    limit = {"max_hourly_blocking": 1.2 * float(ds.blocking_by_hour.max())}
    assert not plan(SITE | {"lam": "100/d", "C": 9, "B": 9}, limit, **WEEK, **more).feasible


def test_a_week_is_drawn_once():
    ds = plan(
        SITE | {"lam": "60/d", "C": 9, "B": 9, "energy": "50 kWh"},
        {"max_blocking": 0.5},
        **WEEK,
        tariff=0.2,
        stock_target=[9] * 168,
    )
    assert len(ds.sweep.day()[-1].lines) == 1


def test_the_replay_has_the_growth_and_a_trend_is_told():
    with pytest.warns(UserWarning, match=r"trend.*changes by \+[12]\d%"):
        grown = plan(
            SITE | RANGES | {"demand_scale": 1.3},
            {"max_blocking": "3%"},
            arrival_profile=logged(np.linspace(1, 1.2, 56), 80),
        )
    assert float(grown.blocking_over_log) == pytest.approx(float(grown.blocking), rel=0.3)


@pytest.mark.parametrize(
    ("column", "values", "said"),
    [
        ("demand_scale", ["30%", "20%"], "For a growth of 30%, write 1.3"),
        ("Growth", ["30%", "20%"], "name it demand_scale"),
        ("Chargers today", [3, 4], "min_chargers"),
        ("Slots today", [3, 4], "min_batteries"),
        ("Grid connection (kW)", [300, 400], "site_power"),
    ],
)
def test_no_column_of_a_planner_is_misread_in_silence(column, values, said):
    points = {"site": ["a", "b"], "arrival_rate": ["3/h", "4/h"], column: values}
    with pytest.warns(UserWarning, match=said):
        plan(SITE | RANGES, {"max_blocking": "3%"}, points=points)


@pytest.mark.parametrize(("batteries", "is_full"), [(4, True), (14, False)])
def test_equipment_that_was_often_full_under_its_log_is_told(batteries, is_full, recwarn):
    present = {"min_chargers": [batteries], "min_batteries": [batteries], "site": ["a"]}
    log = logged([1] * 14, 80)
    plan(SITE | RANGES, {"max_blocking": "3%"}, points=present, arrival_profile=log)
    assert any("only the EVs that were served" in str(w.message) for w in recwarn) == is_full


def test_a_depot_counts_only_its_working_hours(tmp_path):
    grid = DEPOT | {"S": [1, 2], "V": 39, "B": range(8, 20), "C": {"formula": "B"}}
    ds = plan(grid, {"min_availability": "93%"}, working_hours="06:00-22:00")
    shift = lambda time: 40 / 3 * (6 <= time % 24 < 22)  # noqa: E731
    found = street.simulate(counts(ds), shift, 40 / 3, 5 / 60, 1, 300, fleet=40)[1]
    assert float(ds.availability) == pytest.approx(found, abs=0.003) and ds.availability >= 0.93
    assert "half to twice" not in text.as_text(ds)
    assert ds.sweep.front().lines[0].get_ydata() == ds.availability.item()

    one = DEPOT | dict(zip("SVCB", counts(ds), strict=True))
    shifts = {"working_hours": ["06:00-14:00", "14:00-22:00"]}
    simulated = sweep.solve(**one, **shifts, model="simulation")
    assert abs(simulated.availability - ds.availability) < 4 * simulated.availability_stderr
    for _ in range(2):  # The second run finds its own store.
        stored = sweep.run({"grid": one} | shifts, tmp_path / "s.zarr", workers=1)
    assert float(stored.availability) == pytest.approx(float(ds.availability), rel=1e-6)
    assert stored.sweep.day()[0].get_ylim()[1] < 1.2 * 40 / 3
    with pytest.warns(UserWarning, match="a trip lasts 67% of trip_time"):
        sweep.solve(**one, arrival_profile={"06:00-22:00": 1})
    with pytest.raises(sweep.InputError, match="needs fleet"):
        sweep.solve(**SITE, lam="3/h", C=3, B=3, **shifts)
    with pytest.raises(sweep.InputError, match="cannot use trip_time"):
        sweep.solve(**one, **shifts, derived={"trips": "throughput * trip_time"})


@pytest.mark.parametrize("seed", range(4))
def test_with_a_given_stock_target_the_design_is_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    grid = SITE | {"V": [2, 5], "lam": "70/d", "energy": "60 kWh"}
    grid |= {"C": range(2, 16), "B": range(2, 30, 2)}
    day = {
        "tariff": {"22:00-06:00": rng.uniform(-0.02, 0.1), "06:00-22:00": 0.4},
        "stock_target": {"22:00-06:00": int(rng.integers(15, 30)), "06:00-22:00": 6},
    }
    days = float(rng.choice([3, 10, 30]))
    ds = plan(grid, {"max_blocking": "5%", "days": days}, **day)
    each = sweep.solve(**grid, **day, metrics=["blocking", "energy_cost"])
    cost = 300 + 10 * each.parking_spaces + 15 * each.chargers + 40 * each.batteries
    cost = (cost + days * each.energy_cost).where(each.blocking <= 0.05)
    assert float(ds.cost) == pytest.approx(float(cost.min()), rel=1e-7) and ds.surely_cheapest
    assert "worst hour's wait" in text.as_text(ds)


@pytest.mark.parametrize("more", [{}, {"arrival_profile": MEASURED}], ids=["steady", "a day"])
def test_free_chargers_are_not_bought_for_nothing(more):
    grid = SITE | {"lam": "100/d", "C": range(1, 56), "B": range(1, 30)}
    ds = plan(grid, {"max_blocking": "2%", "costs": PRICES | {"charger": 0}}, **more)
    assert ds.chargers <= ds.batteries


@pytest.mark.parametrize("more", [{}, {"arrival_profile": MEASURED}], ids=["steady", "a day"])
@pytest.mark.parametrize("formula", ["B", "ceil(B / 2)", "2 * B"])
def test_counts_that_a_formula_ties_together(formula, more):
    grid = SITE | {"lam": "100/d", "V": [1, 4, 7], "B": range(1, 30), "C": {"formula": formula}}
    ds, each = plan(grid, {"max_blocking": "2%"}, **more), sweep.solve(**grid, **more)
    cost = 300 + 10 * each.parking_spaces + 15 * each.chargers + 40 * each.batteries
    assert ds.cost == cost.where(each.blocking <= 0.02).min() and ds.candidates == 3 * 29


def test_what_a_site_has_does_not_untie_its_counts():
    grid = SITE | {"lam": "40/d", "B": range(1, 20), "C": {"formula": "B"}}
    with pytest.warns(UserWarning, match="counts all chargers as new"):
        ds = plan(grid, {"max_blocking": "2%"}, points={"site": ["a"], "min_batteries": [15]})
    assert ds.chargers == ds.batteries == 15


def test_a_full_connection_is_named_and_drawn():
    grid = SITE | {"lam": "5/h", "charger_power": "50 kW", "site_power": ["300 kW", "900 kW"]}
    ds = plan(grid | RANGES, {"max_blocking": "1%"})
    assert ["grid connection" in binds for binds in ds.binds.values] == [True, False]
    assert "most chargers" not in text.as_text(ds)
    one = sweep.plan({"grid": grid | {"C": 12, "B": 14}, "plan": {"max_blocking": "5%"}})
    assert "cost" not in one.sweep.front().get_xlabel()


def test_sites_keep_their_names_and_the_workbook_fits_on_paper():
    sites = pd.DataFrame({"id": ["S1", "S2"], "name": ["Quay", "Mill"], "lam": ["3/h", "5/h"]})
    ds = plan(SITE | RANGES, {"max_blocking": "2%"}, points=sites)
    ds.sweep.export("plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    assert [cell.value for cell in book["summary"][2][:2]] == ["S1", "Quay"]
    assert book.worksheets[0].print_area.endswith("$3") and "Quay" in text.as_text(ds)


def test_equal_bands_are_joined_across_midnight():
    assert words.bands(np.array([9, 9, 4, 9])) == [("12:00-18:00", 4), ("18:00-12:00", 9)]


def test_the_limits_of_a_percentile_and_of_a_loose_target():
    huge = {"lam": "20/h", "swap_time": "1 h", "charge_time": "1 h", "S": 1, "N": 6}
    ds = sweep.solve(**huge, C=[100, 10**5], B=10**5, metrics=["wait_p99"])
    assert float(ds.wait_p99[1]) == pytest.approx(float(ds.wait_p99[0]), rel=1e-5)
    loose = {"arrival_profile": MEASURED, "targets": {"max_blocking": 0.99999}}
    with pytest.raises(sweep.InputError, match="Lower that target"):
        sweep.solve(**SITE, lam="5/h", C=9, B=9, **loose)
