"""Drivers who give up, and closed fleets: the numbers, on every back end."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.backends import devices
from sweep.core.parameters import QUANTITIES, RATES
from tests.support import ROOT, assert_close, dense, scattered

pytestmark = [pytest.mark.usefixtures("backend"), pytest.mark.xdist_group("drivers")]

TABLE, PROFILES = (
    pd.read_csv(ROOT / f"tests/reference/{name}.csv", float_precision="round_trip")
    for name in ("drivers", "profiles")
)
# Every test gives both parameters, so that XLA compiles each kernel once.
STATION = {"lam": 2.0, "nu": 0.9, "mu": 0.25, "N": 6, "S": 2, "theta": 0.3, "F": 9}
AVERAGES = "blocking abandonment loss availability throughput p_enough p_busy mean_evs mean_wait"
AVERAGES = AVERAGES.split()


@pytest.mark.parametrize("device", ["cpu", pytest.param("gpu", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("model", ["finite", "daily"])
def test_the_reference_rows(model, device):
    if device == "gpu" and not devices.gpus_here()[0]:
        pytest.skip("no GPU")
    rows = TABLE[TABLE.profile.isna() == (model == "finite")]
    units = dict.fromkeys(RATES, "1/s") | {"patience": "s"}
    inputs = {
        name: xr.DataArray(rows[name].values, dims="row", attrs={"units": units.get(name, "")})
        for name in (*QUANTITIES, "patience", "fleet")
    }
    profile = PROFILES.measured.tolist() if model == "daily" else None
    ds = sweep.solve(**inputs, arrival_profile=profile, wait_limits=["300 s"], device=device)
    assert (ds.model, (ds.status == 1).all()) == (model, True)
    promise = (1e-9, 1e-250) if model == "finite" else (1e-8, 1e-15)
    for name in rows.columns[11:]:
        assert_close(ds[name].squeeze(), rows[name], *promise, name)
    assert not {"swap_bound", "charge_bound", "bound_gap"} & set(ds)


@given(
    st.lists(st.floats(-3, 3), min_size=4, max_size=4),
    st.lists(st.integers(1, 6), min_size=2, max_size=2),
    st.lists(st.integers(1, 10), min_size=3, max_size=3),
)
def test_small_cases_match_a_dense_solve(powers, site, counts):
    station = dict(zip(("lam", "nu", "mu", "theta"), 10 ** np.array(powers), strict=True))
    station |= {"N": max(site), "S": min(site)} | dict(zip("CBF", counts, strict=True))
    ds = sweep.solve(**station)
    for name, value in dense.metrics(**station).items():
        assert_close(ds[name], value, name=name)
    assert_close(ds.availability, 1 - ds.mean_evs / station["F"], absolute=1e-15)


@settings(max_examples=15)
@given(st.floats(0.3, 8), st.sampled_from([0, 0.01, 0.3, 20]), st.sampled_from([3, 9, 50, np.inf]))
def test_unlimited_batteries_are_the_limit(demand, haste, fleet):
    station = STATION | {"lam": demand, "theta": haste, "F": fleet, "wait_limits": [0, 2]}
    threshold = sweep.solve(**station, C=1, metrics="charger_threshold").charger_threshold.item()
    chargers = [count for count in (int(threshold / 1.5), int(1.5 * threshold) + 1) if count]
    limit, many = sweep.solve(**station, C=chargers), sweep.solve(**station, C=chargers, B=400)
    for name in *AVERAGES, "p_wait_over":
        assert_close(many[name], limit[name], 1e-8, 1e-15, name)
    assert_close(limit.throughput[-1], threshold * station["mu"])
    assert_close(many.mean_depleted[-1], limit.mean_depleted[-1], 1e-8)
    assert limit["mode"].values.tolist() == [1, 3][-len(chargers) :]


@pytest.mark.parametrize("stock", [{}, {"B": 9}])
def test_a_huge_fleet_of_patient_drivers_is_the_plain_station(stock):
    station = STATION | stock | {"C": [3, 9], "wait_limits": [0, 2]}
    plain = sweep.solve(**station | {"theta": None, "F": None})
    huge = sweep.solve(**station | {"theta": [0, 1e-15], "F": [1e15, np.inf]})
    for name in set(huge) & set(plain) - {"residual"}:
        assert_close(*xr.broadcast(huge[name], plain[name]), name=name)


def test_those_who_leave_never_start():
    names = ["wait_p50", "wait_p90", "wait_p99", "mean_wait"]
    ds = sweep.solve(**STATION, C=9, B=14, metrics=names, wait_limits=[0, 1000])
    gave_up = STATION["theta"] * ds.mean_wait
    assert_close(ds.p_wait_over[1], gave_up)
    assert (0.1 < gave_up < 0.5, ds.status, ds.wait_p90, ds.wait_p99) == (True, 1, np.inf, np.inf)
    limits = [ds.wait_p50.item(), 1000]
    at_median = sweep.solve(**STATION, C=9, B=14, metrics=names, wait_limits=limits)
    assert_close(at_median.p_wait_over[0], 0.5)


@pytest.mark.parametrize("stock", [{}, {"B": 9}])
def test_elasticities_and_increments(stock):
    station, names = STATION | stock | {"C": [3, 9]}, ["loss", "mean_wait", "charger_threshold"]
    ds = sweep.solve(**station, elasticities=names, increments=names)
    assert ds.parameter.values.tolist() == [*RATES, "abandon_rate"]
    for key, rate in zip(("lam", "nu", "mu", "theta"), ds.parameter.values, strict=True):
        step = 1e-5
        ends = sweep.solve(**station | {key: station[key] * np.exp([-step, step])})
        for name in names:
            estimate = np.log(ends[name]).diff(rate).squeeze() / (2 * step)
            assert_close(ds[f"{name}_elasticity"].sel(parameter=rate), estimate, 1e-6, 1e-8, name)
    roomier = sweep.solve(**station | {"N": 7})
    assert_close(ds.loss_increment.sel(resource="parking_spaces"), roomier.loss - ds.loss)


def test_the_simulation_agrees():
    # Charging-limited, swapping-limited, nobody blocked, and nobody who leaves.
    cases = {"C": [3, 10, 5, 5], "B": [9, 14, 6, 8], "F": [9, 30, 4, 9], "theta": [0.3, 2, 0.1, 0]}
    station = STATION | scattered(**cases) | {"wait_limits": [0, 2]}
    runs = {"horizon": 4000, "replications": 32}
    names = [*AVERAGES, "mean_full", "wait_p50", "wait_p99"]
    exact = sweep.solve(**station, metrics=names)
    simulated = sweep.solve(**station, metrics=names, simulation=runs)
    assert np.isinf(simulated.wait_p99).values.tolist() == [True, True, True, False]
    for name in *names, "p_wait_over":
        error = simulated[f"{name}_stderr"]
        near = abs(simulated[name] - exact[name]) <= 4 * error
        assert (near | (simulated[name] == exact[name])).all(), name
        assert (error < 0.05 * np.maximum(exact[name], 0.1)).all(), name


@pytest.mark.filterwarnings("ignore:trip_time counts all 24 hours")
def test_a_simulated_day_agrees():
    station = {"trip_time": "3 h", "F": 12, "patience": "20 min", "swap_time": "10 min", "S": 1}
    station |= {"mu": "1/h", "N": 5, "C": 4, "B": 6, "arrival_profile": [1, 0, 4, 2]}
    exact = sweep.solve(**station)
    simulated = sweep.solve(**station, simulation={"horizon": "60 d", "replications": 32})
    for name in *AVERAGES, "blocking_by_hour", "mean_wait_by_hour":
        distance = abs(simulated[name] - exact[name]) / simulated[f"{name}_stderr"]
        assert distance.max() < 4, name


def test_the_distribution_and_a_traced_metric(backend):
    if backend != "xla":
        pytest.skip("these always take XLA")
    station = STATION | {"F": 4, "C": 3, "B": 5}
    pi = sweep.distribution(**station)
    assert pi.n.values.tolist() == list(range(7))
    assert_close(pi.probability, dense.stationary(**station))
    endless, limit = (call(**station | {"B": None}) for call in (sweep.distribution, sweep.solve))
    assert_close((endless.probability * endless.n).sum(), limit.mean_evs)

    def loss(patience, trip):
        given = station | {"theta": None, "lam": None}
        return sweep.metric("loss", **given, patience=patience, trip_time=trip)

    ds = sweep.solve(**station, elasticities="loss")
    with jax.enable_x64(True):
        value, slopes = jax.value_and_grad(loss, (0, 1))(1 / 0.3, 2.0)
    assert_close(value, ds.loss)
    by_rate = ds.loss_elasticity.sel(parameter=["abandon_rate", "arrival_rate"])
    assert_close(np.array(slopes) * [1 / 0.3, 2.0] / float(value), -by_rate)
