"""Properties that hold for every station."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.backends import walks
from sweep.backends.choice import CPU
from sweep.inputs import keywords
from sweep.studies import shards
from tests.support import PAPER, assert_close, assert_same_results, dense, scattered

pytestmark = pytest.mark.usefixtures("backend")

PROBABILITIES = ["blocking", "p_enough", "p_busy", "swap_bound", "charge_bound"]


@st.composite
def stations(draw, decades=2, most=12):
    rates = {name: 10 ** draw(st.floats(-decades, decades)) for name in ("lam", "nu", "mu")}
    capacity = draw(st.integers(1, most))
    return rates | {"N": capacity, "S": draw(st.integers(1, capacity))}


@given(stations(decades=4, most=6), st.integers(1, 12), st.integers(1, 12))
def test_small_cases_match_a_dense_solve(station, chargers, batteries):
    ds = sweep.solve(**station, C=chargers, B=batteries)
    for name, value in dense.metrics(**station, C=chargers, B=batteries).items():
        assert_close(ds[name], value, name=name)


@given(stations(decades=5))
def test_finite_grids_balance_and_respect_the_bounds(station):
    ds = sweep.solve(**station, C=[1, 2, 3, 7, 20], B=range(1, 31))
    assert (ds.status == 1).all()
    assert_close(ds.throughput / station["lam"] + ds.blocking, 1)
    assert_close(ds.mean_full + ds.mean_depleted, ds.batteries)
    assert_close(ds.mean_evs, ds.throughput * (ds.mean_wait + 1 / station["nu"]))
    # With one charger, it is busy for exactly the time that the swapped batteries take.
    assert_close(ds.p_busy.sel(chargers=1) * station["mu"], ds.throughput.sel(chargers=1))
    floor = np.maximum(ds.swap_bound, ds.charge_bound - 1e-15)
    assert (ds.blocking >= floor * (1 - 1e-9)).all()
    for dim in "chargers", "batteries":
        assert (ds.blocking.diff(dim) <= 1e-9 * ds.blocking).all()


@given(stations(decades=1), st.integers(1, 30))
def test_finite_tends_to_asymptotic(station, chargers):
    limit = sweep.solve(**station, C=chargers)
    if abs(chargers / limit.charger_threshold - 1) < 0.1:
        chargers = 2 * chargers
        limit = sweep.solve(**station, C=chargers)
    many = sweep.solve(**station, C=chargers, B=1200)
    for name in "blocking", "throughput", "p_enough", "p_busy", "mean_wait", "mean_evs":
        assert_close(many[name], limit[name], 1e-8, 1e-15, name)
    stock = "mean_full" if limit["mode"] == 1 else "mean_depleted"
    assert_close(many[stock], limit[stock], 1e-8)


@given(stations(decades=4))
def test_asymptotic_grids_converge_and_balance(station):
    ds = sweep.solve(**station, C=[1, 2, 5, 30, 200])
    assert (ds.status == 1).all()
    assert_close(ds.blocking, np.maximum(ds.swap_bound, ds.charge_bound), absolute=1e-15)
    assert (np.isinf(ds.mean_depleted) == (ds["mode"] <= 2)).all()
    assert (np.isinf(ds.mean_full) == (ds["mode"] >= 2)).all()


@given(stations(), st.sampled_from([{}, {"B": 9}]), st.floats(-12, 12))
def test_rescaling_time_changes_only_units(station, stock, exponent):
    factor = 10**exponent
    faster = station | {name: station[name] * factor for name in ("lam", "nu", "mu")}
    before, after = (sweep.solve(**s, **stock, C=[3, 7]) for s in (station, faster))
    for name in PROBABILITIES:
        assert_close(after[name], before[name], absolute=1e-15 * (name == "charge_bound") + 1e-250)
    assert_close(after.mean_wait * factor, before.mean_wait)
    assert_close(after.throughput / factor, before.throughput)


@pytest.mark.parametrize("stock", [{}, {"batteries": [1, 2, 5, 30]}])
def test_shards_axis_order_and_scattering_change_nothing(stock, monkeypatch):
    grid = {
        "arrival_rate": [0.5, 3.0],
        "swap_rate": [1.1, 4.0],
        "charge_rate": [0.13, 0.7],
        "capacity": [3, 4, 11],
        "swap_bays": [1, 3],
        "chargers": [1, 4, 25],
    } | stock
    whole = sweep.solve(**grid)
    backwards = {name: values[::-1] for name, values in reversed(grid.items())}
    assert_same_results(sweep.solve(**backwards), whole)

    rows = whole.stack(row=list(grid))
    shuffled = rows.isel(row=np.random.default_rng(0).permutation(rows.sizes["row"]))
    points = scattered(**{name: shuffled[name] for name in grid})
    assert_same_results(sweep.solve(**points), shuffled, 1e-10)

    monkeypatch.setattr(shards, "SHARD_BYTES", 700)
    assert_same_results(sweep.solve(**grid), whole, 1e-10)


def test_a_long_walk_matches_its_points_alone():
    long = sweep.solve(**PAPER, chargers=[79, 80], batteries=range(1, 2001))
    few = [1, 128, 129, 1025, 2000]
    alone = sweep.solve(**PAPER, **scattered(chargers=[80] * 5, batteries=few))
    assert_close(long.mean_full.sel(chargers=80, batteries=few), alone.mean_full, 1e-11)


def test_a_hundred_thousand_batteries_and_chargers():
    ds = sweep.solve(**PAPER, **scattered(C=[60, 100_000], B=[100_000, 100_000]))
    limit = sweep.solve(**PAPER, C=[60, 1000])
    assert_close(ds.blocking, limit.blocking)
    assert_close(ds.mean_full[0], limit.mean_full[0])
    assert_close(ds.mean_depleted[1], limit.mean_depleted[1])


def test_invalid_points_spoil_no_neighbour():
    grid = {"lam": [0, 2.0], "nu": 1, "mu": 0.3, "N": [1, 4], "S": 2, "C": [0, 5], "B": [0, 6]}
    with pytest.warns(UserWarning, match="15 are invalid"):
        ds = sweep.solve(**grid)
    assert int((ds.status == 1).sum()) == int(ds.blocking.count()) == int((ds["mode"] > 0).sum())
    expected = dense.metrics(2.0, 1, 0.3, 4, 2, 5, 6)["blocking"]
    assert_close(ds.blocking.isel(dict.fromkeys(ds.dims, 1)), expected)


def test_round_inputs_hit_the_critical_mode():
    ds = sweep.solve(lam="36/h", swap_time="1 s", charge_time="1 h", N=12, S=12, C=[35, 36, 37])
    assert ds["mode"].values.tolist() == [1, 2, 3]
    critical = ds.sel(chargers=36)
    assert critical.p_enough == critical.p_busy == 1
    assert critical.mean_full == critical.mean_depleted == np.inf


def test_the_fixed_point_is_right_or_says_that_it_is_not():
    grid = PAPER | {"chargers": [20, 79, 80, 150]}
    with pytest.warns(UserWarning, match="2 did not converge"):
        slow = sweep.solve(**grid, method="fixed_point", max_iterations=600)
    assert slow.status.values.tolist() == [1, 3, 3, 1]
    assert slow.p_busy.isnull().values.tolist() == [False, True, True, False]
    patient = sweep.solve(**grid, method="fixed_point", max_iterations=100_000)
    assert_same_results(patient, sweep.solve(**grid), 1e-9)


@given(stations(decades=4))
def test_the_kernels_own_probabilities_pass_one_by_rounding_at_most(station):
    # `solve` clamps them, so this asks the back end itself.
    grid = keywords.study(station | {"C": [1, 3, 20], "B": [1, 4, 30]}).grid()
    with CPU.opened() as backend:
        names = "blocking", "p_enough", "p_busy"
        raw = walks.solve(grid, walks.by_meeting, partial(backend.finite, names=names, varied=()))
    for name in names:
        assert raw[name].min() >= 0 and raw[name].max() <= 1 + 1e-14
