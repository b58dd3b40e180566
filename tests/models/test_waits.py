"""The distribution of the wait: against 80-bit uniformisation, and against what must hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep.core.parameters import QUANTITIES
from sweep.core.variables import PERCENTILES
from tests.support import PAPER, ROOT, assert_close, scattered

TABLE = pd.read_csv(ROOT / "tests/reference/waits.csv", float_precision="round_trip")
LIMITS = sorted(set(TABLE.wait_limit))


def test_rows_as_scattered_points(backend):
    ds = sweep.solve(**scattered(**TABLE[list(QUANTITIES)]), wait_limits=LIMITS)
    assert_close(
        ds.p_wait_over.values[TABLE.index, np.searchsorted(LIMITS, TABLE.wait_limit)],
        TABLE.p_wait_over,
    )


def test_rows_inside_a_grid(backend):
    for values, rows in TABLE.groupby(list(QUANTITIES)):
        station = dict(zip(QUANTITIES, values, strict=True))
        own = {name: station[name] for name in ("chargers", "batteries")}
        axes = {name: [1, n // 2 + 1, n, n + 1] for name, n in own.items()}
        ds = sweep.solve(**station | axes, wait_limits=LIMITS)
        assert_close(
            ds.p_wait_over.sel(own).sel(wait_limit=rows.wait_limit.values), rows.p_wait_over
        )


@pytest.mark.parametrize("batteries", [None, [2, 11, 90]])
def test_a_percentile_is_the_least_time_with_that_share(backend, batteries):
    grid = PAPER | {"arrival_rate": ["9/h", "120/h"], "C": [7, 100], "B": batteries}
    ds = sweep.solve(**grid, metrics=list(PERCENTILES)).stack(point=[...])
    times = np.unique([0, *ds[list(PERCENTILES)].to_array().values.ravel()])
    limits = {"values": times, "unit": "s"}
    tails = sweep.solve(**grid, wait_limits=limits).p_wait_over
    tails = tails.values.reshape(-1, len(times))
    assert (ds.wait_p50 == 0).any()
    for name, share in PERCENTILES.items():
        at = tails[np.arange(len(tails)), np.searchsorted(times, ds[name])]
        assert_close(np.where(ds[name] > 0, at, np.maximum(at, 1 - share)), 1 - share, name=name)


@st.composite
def stations(draw):
    bays = draw(st.integers(1, 4))
    rates = {name: 10 ** draw(st.floats(-0.7, 0.7)) for name in ("lam", "nu", "mu")}
    return rates | {"S": bays, "N": bays + draw(st.integers(0, 9)), "C": draw(st.integers(1, 12))}


@given(stations(), st.none() | st.integers(1, 30))
def test_the_tail_integrates_to_the_mean(station, batteries):
    # The trapezoid rule in the logarithm of time converges very fast.
    logarithms, step = np.linspace(-28, 7.5, 600, retstep=True)
    times = np.exp(logarithms)
    ds = sweep.solve(**station, B=batteries, wait_limits=times)
    assert_close(
        ds.p_wait_over.values @ times * step, ds.mean_wait, 1e-8, 1e-12 * ds.p_wait_over[0].item()
    )


@given(stations())
def test_finite_tends_to_asymptotic(station):
    options = {"wait_limits": [0, 1, 5], "metrics": ["wait_p90", "charger_threshold"]}
    limit, large = (sweep.solve(**station, **options, B=b) for b in (None, 1500))
    if abs(limit.chargers / limit.charger_threshold - 1) > 0.1:
        assert_close(large.p_wait_over, limit.p_wait_over, 1e-8, 1e-15)
        assert_close(large.wait_p90, limit.wait_p90, 1e-8, 1e-9)


@given(stations())
def test_with_ample_batteries_the_wait_is_that_of_the_plain_queue(station):
    times, bays, n = np.array([0, 0.3, 4]), station["S"], np.arange(station["N"])
    found = np.cumprod([1, *(station["lam"] / station["nu"] / np.minimum(n[1:], bays))])
    erlang = stats.poisson.cdf((n - bays)[:, None], bays * station["nu"] * times)
    for batteries in None, 300:
        ds = sweep.solve(**station | {"C": 300}, B=batteries, wait_limits=times)
        assert_close(ds.p_wait_over, found @ erlang / found.sum(), 1e-9, 1e-100)


def test_the_simulation_agrees():
    grid = PAPER | {
        "arrival_rate": "60/h",
        "C": 60,
        "B": 70,
        "wait_limits": ["0 s", "2 min", "10 min"],
    }
    exact, simulated = sweep.solve(**grid), sweep.solve(**grid, simulation={"horizon": "10 d"})
    assert (exact.wait_limit.units, exact.wait_limit.values.tolist()) == ("s", [0, 120, 600])
    errors = simulated.p_wait_over_stderr
    assert (abs(simulated.p_wait_over - exact.p_wait_over) < 4 * errors).all()
    assert (errors < 0.003).all()


def test_percentiles_along_a_long_axis_of_batteries_are_those_of_each_point_alone():
    """Along it, the compiled kernel keeps a percentile for as long as EVs find the same."""
    station = PAPER | {"chargers": 30, "metrics": ["wait_p50", "wait_p99"]}
    along = sweep.solve(**station | {"batteries": range(30, 400)})
    alone = sweep.solve(**station | scattered(batteries=np.arange(30, 400)))
    assert along.wait_p99[0] > 1.01 * along.wait_p99[-1]
    for name in station["metrics"]:
        assert_close(along[name], alone[name], 1e-11)


def test_nothing_new_appears_unasked():
    assert not {"p_wait_over", *PERCENTILES} & set(sweep.solve(**PAPER, C=80, B=90))


def test_a_percentile_that_is_out_of_reach_is_marked():
    with pytest.warns(UserWarning, match="1 did not converge"), pytest.warns(match="four million"):
        ds = sweep.solve(lam=1, nu=[1, 1e9], mu=1, N=2, S=1, C=1, B=1, metrics="wait_p99")
    assert ds.status.values.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": 128}, "at most 127"),
        ({"wait_limits": "1000 d"}, "Shorten it"),
        ({"wait_limits": [5]}, "has no unit"),
        ({"model": "bounds"}, "wait_limits is for the"),
        ({"elasticities": "p_wait_over"}, "has none"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.solve(**PAPER | {"C": 60, "wait_limits": ["1 min"]} | change)
