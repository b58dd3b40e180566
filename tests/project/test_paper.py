"""The paper's claims, on the configs that reproduce its figures."""

import tomllib

import numpy as np
import pytest

import sweep
from tests.support import PAPER, ROOT, assert_close

SIMULATED = {
    1: [0.9186, 0.7563, 0.5945, 0.4352, 0.3326, 0.3329, 0.3331],
    2: [0.9185, 0.7566, 0.5950, 0.4413, 0.3356, 0.3343, 0.3339],
    3: [0.9185, 0.7560, 0.5947, 0.4350, 0.3335, 0.3331, 0.3331],
    4: [0.9187, 0.7562, 0.5963, 0.4421, 0.3358, 0.3329, 0.3324],
}


def load(name):
    return tomllib.loads((ROOT / f"configs/paper/{name}.toml").read_text(encoding="utf-8"))


def solve(name, **changes):
    return sweep.solve(**load(name)["grid"] | changes)


def test_the_mode_flips_between_79_and_80_where_phi_stops_rising_and_psi_starts_falling():
    ds = solve("limits")
    few, many = ds.sel(chargers=slice(None, 79)), ds.sel(chargers=slice(80, None))
    assert round(ds.charger_threshold[0].item(), 2) == 79.74
    assert (few["mode"] == 1).all() and (many["mode"] == 3).all()
    assert (few.p_enough.diff("chargers") > 0).all() and (few.p_busy == 1).all()
    assert (many.p_busy.diff("chargers") < 0).all() and (many.p_enough == 1).all()


@pytest.mark.parametrize(
    "name", ["convergence", "convergence-four-bays", "stocks", "probabilities"]
)
def test_the_limits_are_those_of_the_theorem(name):
    ds, limit = solve(name, batteries=1000), solve(name, batteries=None)
    charging = ds["mode"] == 1
    assert charging.any() and not charging.all()
    assert_close(ds.blocking, ds.charge_bound.where(charging, ds.swap_bound))
    assert_close(ds.p_busy, limit.p_busy)
    assert_close(ds.p_enough, limit.p_enough)
    settled = [d.mean_full.where(charging, d.mean_depleted) for d in (ds, limit)]
    assert_close(*settled)


@pytest.mark.parametrize("name", ["arrival-rate", "swap-time", "charge-time"])
def test_the_mode_flips_along_each_rate_at_the_middle_charger_count_only(name):
    ds = solve(name)
    assert [len(np.unique(column)) for column in ds["mode"].values.T] == [1, 2, 1]
    assert (ds.blocking.diff(ds.blocking.dims[0]) >= 0).all()


def test_where_the_mode_flips_with_sixty_chargers():
    rates = sweep.solve(**PAPER | {"arrival_rate": ["0.016835/s", "0.016845/s"]}, C=60)
    times = sweep.solve(**PAPER | {"swap_time": ["119.975 s", "119.985 s"]}, C=60)
    assert (rates["mode"].values.tolist(), times["mode"].values.tolist()) == ([3, 1], [1, 3])


@pytest.fixture(scope="module")
def columns():
    """Blocking in the four simulated columns, as the configs give it: (columns, batteries)."""
    configs = [load(f"table-simulation-{column}") for column in SIMULATED]
    return np.array(
        [sweep.solve(**c["grid"], simulation=c["simulation"]).blocking for c in configs]
    )


@pytest.mark.xdist_group("paper")
def test_the_simulated_table(columns):
    # The paper's own noise: with B = 110 and 130 its columns should agree, and differ by 0.0015.
    assert_close(columns, list(SIMULATED.values()), 0, 0.003)


@pytest.mark.xdist_group("paper")
def test_the_columns_differ_as_the_papers_do(columns):
    # Only B = 70 tells them apart. There the spread of the charges matters, in II and IV, and
    # that of the swaps hardly does. All columns share their random numbers.
    for one, two, three, four in columns[:, 3], np.array(list(SIMULATED.values()))[:, 3]:
        assert 0.002 < min(two, four) - max(one, three) < 0.008
        assert abs(three - one) < 0.001 and abs(four - two) < 0.001
