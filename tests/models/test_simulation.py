import math

import jax
import numpy as np
import pytest
from scipy import stats

import sweep
from kernels import simulation as kernel
from kernels.station import Station
from sweep.core.options import Shape, Simulation
from sweep.models.simulation import draws
from tests.support import assert_close, assert_same_results, events, scattered

pytestmark = pytest.mark.usefixtures("backend")

STEADY = "blocking throughput p_enough p_busy mean_evs mean_wait mean_full mean_depleted".split()
RUN = {"horizon": 4000, "warmup": 300, "replications": 32}
SHAPES = [
    {"distribution": "deterministic"},
    {"distribution": "gamma", "cv": 0.4},
    {"distribution": "lognormal", "cv": 1.5},
    {"distribution": "truncated_normal", "sd": 0.3, "half_width": "1/3"},
    {"distribution": "empirical", "samples": [60, 90, 90, 400]},
]


def test_exponential_times_agree_with_the_finite_chain():
    # Charging-limited, swapping-limited, B < S, and B < C.
    counts = scattered(S=[2, 2, 3, 3], C=[4, 10, 2, 12], B=[12, 14, 2, 7])
    station = {"lam": 2.0, "nu": 0.9, "mu": 0.25, "N": 6} | counts
    exact, simulated = sweep.solve(**station), sweep.solve(**station, simulation=RUN)
    assert exact["mode"].values[:2].tolist() == [1, 3]
    assert "residual" not in simulated
    for name in STEADY:
        error = simulated[f"{name}_stderr"]
        assert (abs(simulated[name] - exact[name]) <= 4 * error).all(), name
        assert (error < 0.02 * np.maximum(exact[name], 0.1)).all(), name


@pytest.mark.parametrize("shape", SHAPES)
def test_erlangs_loss_formula_holds_for_any_swap_time(shape):
    ds = sweep.solve(lam=2.5, nu=1, mu=5, N=3, S=3, C=20, B=20, simulation=RUN | {"swap": shape})
    terms = [2.5**k / math.factorial(k) for k in range(4)]
    assert abs(ds.blocking - terms[-1] / sum(terms)) <= 4 * ds.blocking_stderr < 0.01
    assert ds.mean_wait == ds.wait_p99 == 0


def test_a_deterministic_station_worked_out_on_paper():
    """An EV comes every 1, a swap takes 1.5 and a charge 3.5; N = 2 and S = C = B = 1.

    The one battery goes round in 5, so swaps run over [1, 2.5], [6, 7.5] and so on. Each makes
    room for the EV at 3, 8, ..., which has one ahead of it and starts 8 later. Of five arrivals
    four are blocked; the site holds two EVs except for 0.5 in 5.
    """
    one = np.ones(1)
    station, window = Station(one, one / 1.5, one / 3.5, 2 * one, one), np.array([21.0, 71.0])
    numbers = np.stack([np.arange(1.0, 81), np.ones(80), np.ones(80)])[..., None]
    with jax.enable_x64(True):
        steady = np.zeros(0), None, np.zeros((1, 0, 2))
        setup = kernel.Setup(station, window[:, None], *steady, np.array([7.9, 8.1]))
        state = kernel.begin(setup, one, one, kernel.Sizes(2, 2, 2, 2), False)
        state, done = kernel.advance(setup, state, numbers)
        sums = kernel.finish(setup, state)
    assert done
    assert_close(np.ravel(state.tally), [40, 10, 0, 10 * 8, 10 * 9.5, 10 * 3.5])
    assert_close([sums["depleted"], sums["busy"]], 10 * 3.5)
    assert_close(sums["late"], [[10], [0]])


def test_deterministic_services_with_poisson_arrivals():
    # With N = B = 1, a cycle is a swap, then the longer of a charge and the next arrival.
    fixed = RUN | {"swap": "deterministic", "charge": "deterministic"}
    ds = sweep.solve(lam=1, swap_time=0.5, charge_time=2, N=1, S=1, C=1, B=1, simulation=fixed)
    assert abs(ds.throughput - 1 / (0.5 + 2 + math.exp(-2))) < 4 * ds.throughput_stderr < 0.002


@pytest.mark.parametrize("counts", [(7, 3, 4, 9), (5, 4, 9, 3), (4, 1, 2, 6)])
def test_matches_an_event_list_on_the_same_random_numbers(counts):
    shapes = {"swap": SHAPES[2], "charge": SHAPES[1]}
    options = {"horizon": 700, "warmup": 50, "replications": 2, "seed": 5} | shapes
    station = dict(zip("NSCB", counts, strict=True))
    ds = sweep.solve(lam=2, nu=1, mu=0.5, **station, simulation=options)
    numbers = draws.streams(Simulation(**options))(2)
    times = numbers.transpose(1, 0, 2) / np.array([2, 1, 0.5])[:, None]
    (one, first), (two, second) = (events.simulate(*t, *counts, 50, 750) for t in times)
    sums, waits = one + two, np.r_[first, second]
    assert_close(ds.blocking, sums["blocked"] / (sums["blocked"] + len(waits)))
    assert_close(ds.mean_wait, waits.mean())
    for name in "mean_evs", "mean_full", "p_enough", "p_busy":
        assert_close(ds[name], sums[name] / 1400, name=name)
    for percent in 50, 90, 99:
        expected = np.percentile(waits, percent, method="inverted_cdf")
        assert_close(ds[f"wait_p{percent}"], expected, 1 / 64)


@pytest.mark.parametrize(
    ("shape", "deviation"),
    list(
        zip(SHAPES, [0, 0.4, 1.5, stats.truncnorm.std(-10 / 9, 10 / 9) * 0.3, 0.8694], strict=True)
    ),
)
def test_shapes_have_mean_one_and_their_spread(shape, deviation):
    sample = draws.sample(Shape(**shape), np.random.default_rng(1), 10**6)
    assert sample.min() >= 0
    assert sample.mean() == pytest.approx(1, abs=0.005)
    assert sample.std() == pytest.approx(deviation, rel=0.03)


def test_a_seed_gives_the_same_numbers_whatever_the_shards(client):
    grid = {"lam": [1.0, 2.0], "nu": 1, "mu": 0.3, "N": 5, "S": 2, "C": 6, "B": [4, 5, 20]}
    short = RUN | {"horizon": 300, "replications": 8}
    whole = sweep.solve(**grid, simulation=short)
    stored = sweep.run({"grid": grid, "simulation": short}, "s.zarr", client=client, chunk_points=2)
    assert_same_results(stored, whole)
    assert sweep.verify("s.zarr", sample=2).ok
    other = sweep.solve(**grid, simulation=short | {"seed": 2})
    assert (other.mean_evs != whole.mean_evs).all()


def test_neighbours_share_their_random_numbers():
    short = RUN | {"horizon": 300}
    ds = sweep.solve(lam=2, nu=1, mu=[0.3, 0.30000001], N=5, S=2, C=6, B=9, simulation=short)
    assert abs(ds.mean_evs.diff("charge_rate")) < 1e-3 * ds.mean_evs_stderr.min()


def test_rare_blocking_is_not_a_confident_zero():
    ds = sweep.solve(lam=[0.05, 3], nu=1, mu=1, N=12, S=2, C=9, B=20, simulation=RUN)
    assert ds.blocking[0] == 0 < ds.blocking_stderr[0]
    assert ds.blocking_reliability.values.tolist() == [2, 1]


def test_a_profile_moves_demand_within_the_day():
    station = {"swap_time": "1 min", "charge_time": "1 min", "N": 1, "S": 1, "C": 9, "B": 9}
    day = {"horizon": "10 d", "replications": 32, "arrival_profile": [0, 1, 3]}
    ds = sweep.solve(lam="40/h", **station, simulation=day)
    # M/M/1/1 forgets within minutes, so each hour blocks ρ/(1 + ρ) at its own 30/h or 90/h.
    for hours, load in (slice(9, 15), 0.5), (slice(17, 23), 1.5):
        part = ds.sel(hour=hours)
        assert (
            abs(part.blocking_by_hour - load / (1 + load)) < 4 * part.blocking_by_hour_stderr
        ).all()
    assert ds.blocking_by_hour.sel(hour=slice(0, 7)).isnull().all()
    assert float(ds.throughput / (1 - ds.blocking)) == pytest.approx(40, rel=0.01)
