"""The bottleneck, the decay rate, and the spread of the times as a parameter."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.models.finite import Finite
from tests.support import PAPER, assert_close

SMALL = {"lam": ["3/h", "8/h"], "swap_time": "6 min", "charge_time": "1 h", "V": 2}
COUNTS = {"swap_bays": [1, 2], "chargers": [2, 3, 4, 7, 12], "batteries": [3, 4, 5, 9, 14]}
WEEK = {"arrival_profile": [1, 3] * 5 + [1, 1] * 2, "profile_period": "week"}


def by_brute_force(station, counts, name):
    loss = sweep.solve(**station, **counts)[name]
    scores = [xr.full_like(loss, 1e-5)]
    for resource in "chargers", "batteries", "swap_bays":
        after = sweep.solve(**station, **counts | {resource: np.add(counts[resource], 1)})[name]
        scores.append(np.log(loss / after.values) / np.log(1 + 1 / loss[resource]))
    return np.argmax(scores, axis=0)


@pytest.mark.parametrize(
    "more",
    [{}, {"patience": "9 min", "fleet": 20}, WEEK, {"energy": "40 kWh", "site_power": "160 kW"}],
    ids=["plain", "patience and a fleet", "a week", "a weak connection"],
)
def test_it_is_the_resource_that_brute_force_finds(more):
    ds = sweep.solve(**SMALL, **COUNTS, **more, metrics="bottleneck")
    expected = by_brute_force(SMALL | more, COUNTS, "loss" if "patience" in more else "blocking")
    np.testing.assert_array_equal(ds.bottleneck, expected)
    assert {2, 3} <= set(expected.flat)


def test_a_station_that_the_paper_calls_charging_limited_can_lack_batteries():
    ds = sweep.solve(**PAPER | {"arrival_rate": "100/h"}, C=60, B=40, metrics="bottleneck")
    assert (ds.mode, ds.bottleneck) == (1, 2)


def test_with_very_many_batteries_it_is_the_mode():
    ds = sweep.solve(
        **PAPER | {"arrival_rate": "40..120/h by 20/h"},
        C="10..150 by 7",
        B=2000,
        metrics=["bottleneck", "charger_threshold"],
    )
    is_clear = abs(ds.chargers / ds.charger_threshold - 1) > 0.05
    assert ((ds.bottleneck == ds.mode) | ~is_clear).all() and is_clear.mean() > 0.9


def test_where_nothing_is_lost_there_is_none():
    assert sweep.solve(**PAPER, fleet=5, C=9, B=9, metrics="bottleneck").bottleneck == 0


def test_on_a_dense_grid_the_neighbours_come_from_the_grid(monkeypatch):
    solved, plain = [], Finite.solve
    monkeypatch.setattr(
        Finite, "solve", lambda self, p: solved.append(p.grid.shape) or plain(self, p)
    )
    counts = {"swap_bays": [2], "chargers": range(1, 31), "batteries": range(1, 41)}
    ds = sweep.solve(
        **SMALL | {"lam": "8/h"}, **counts, metrics="bottleneck", elasticities="blocking"
    )
    assert solved == [(1, 31, 41), (1, 30, 40)]
    np.testing.assert_array_equal(
        ds.bottleneck, by_brute_force(SMALL | {"lam": "8/h"}, counts, "blocking")
    )


def test_a_simulation_names_the_exact_bottleneck_or_none():
    exact = sweep.solve(**SMALL, **COUNTS, metrics="bottleneck").bottleneck

    def simulated(horizon):
        settings = {"horizon": horizon, "replications": 20}
        return sweep.solve(**SMALL, **COUNTS, metrics="bottleneck", simulation=settings).bottleneck

    long, short = simulated("60 d"), simulated("6 h")
    for found in long, short:
        assert ((found != exact) & (found != 0)).mean() <= 0.02
    assert (long == exact).mean() > 0.8 and (short == 0).mean() > 2 * (long == 0).mean()


@pytest.mark.parametrize("more", [{}, {"patience": "9 min", "fleet": 20}])
@pytest.mark.parametrize("chargers", [3, 9])
def test_the_decay_rate_is_the_spectral_radius_of_r_and_the_ratio_of_the_gaps(chargers, more):
    station = SMALL | more | {"lam": "8/h", "S": 1, "C": chargers}
    limit = sweep.solve(**station, metrics=["decay_rate", "blocking"])
    rate_matrix = sweep.distribution(**station).rate_matrix.values
    assert_close(limit.decay_rate, abs(np.linalg.eigvals(rate_matrix)).max())
    first = chargers + int(-13 / np.log(limit.decay_rate))
    gaps = sweep.solve(**station, B=[first, first + 1]).blocking - limit.blocking
    assert_close(gaps[1] / gaps[0], limit.decay_rate, 0.01)


def test_a_swept_cv_is_the_simulation_with_that_distribution():
    station = SMALL | {"S": 1, "C": 8, "B": 10}
    runs = {"horizon": "5 d", "replications": 8}
    ds = sweep.solve(
        **station, swap_cv=[0, 2], charge_cv=0.5, simulation=runs | {"charge": "lognormal"}
    )
    charge = {"distribution": "lognormal", "cv": 0.5}
    for cv, swap in (0, "deterministic"), (2, {"distribution": "gamma", "cv": 2}):
        alone = sweep.solve(**station, simulation=runs | {"swap": swap, "charge": charge})
        np.testing.assert_array_equal(ds.blocking.sel(swap_cv=cv), alone.blocking)
    assert sweep.solve(**station | {"lam": "1/h"}, swap_cv=0).attrs["model"] == "simulation"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"swap_cv": 2, "model": "finite"}, "swap_cv is for the simulation"),
        ({"swap_cv": 2, "simulation": {"swap": "deterministic"}}, "has its own spread"),
        ({"charge_cv": 11}, "at most 10"),
        ({"simulation": {"swap": "gamma"}}, "or give the parameter swap_cv"),
        ({"B": None, "metrics": "bottleneck"}, "needs a number of batteries"),
        ({"increments": "bottleneck"}, "bottleneck has none"),
    ],
)
def test_what_does_not_go_together_is_refused(keywords, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.solve(**PAPER | {"C": 9, "B": 9} | keywords)
