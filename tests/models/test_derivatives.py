"""Elasticities and increments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from tests.support import PAPER, SMALL, assert_close, assert_same_results

pytestmark = pytest.mark.usefixtures("backend")

RATES = {"arrival_rate": 1.7, "swap_rate": 1.1, "charge_rate": 0.23}
BOUNDS = ["swap_bound", "charge_bound", "charger_threshold", "bound_gap", "blocking"]
CHAIN = ["throughput", "p_enough", "p_busy", "mean_evs", "mean_wait", "mean_full", "mean_depleted"]
STUDIES = {
    "bounds": ({"C": [3, 6, 9]}, BOUNDS),
    "asymptotic": ({"C": [3, 6, 8, 12]}, BOUNDS + CHAIN),
    "finite": ({"C": [3, 9], "B": [1, 4, 10, 25]}, BOUNDS + CHAIN),
}


@pytest.mark.parametrize("model", STUDIES)
def test_elasticities_match_finite_differences(model):
    counts, names = STUDIES[model]
    study = {"model": model, "N": 7, "S": 2} | counts
    ds = sweep.solve(**study, **RATES, elasticities=names)
    step, weights = 2e-3, np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
    for rate, value in RATES.items():
        around = sweep.solve(**study, **RATES | {rate: value * np.exp(step * np.arange(-3, 4))})
        for name in names:
            exact = ds[f"{name}_elasticity"].sel(parameter=rate).values
            smooth = ((ds[name] > 0) & (ds[name] < np.inf)).values
            assert smooth.any()
            assert np.isnan(exact[~smooth]).all()
            estimate = weights @ np.log(around[name].values[:, smooth]) / step
            assert_close(exact[smooth], estimate, 1e-6, 1e-9, f"{name} by {rate}")


def test_closed_forms():
    # M/M/1/1 blocks ρ/(1 + ρ), and too few chargers block 1 − Cμ/λ.
    ds = sweep.solve(
        model="bounds", lam=3, nu=1, mu=0.1, N=1, S=1, C=[6, 50], elasticities="blocking"
    )
    assert_close(ds.blocking_elasticity, [[0.25, 0, -0.25], [0.25, -0.25, 0]], absolute=1e-15)
    # One space and one battery: swapping, then charging, with an arrival needed in between.
    ds = sweep.solve(lam=1, nu=1, mu=1, N=1, S=1, C=1, B=1, elasticities="throughput")
    assert_close(ds.throughput, 0.4)
    assert_close(ds.throughput_elasticity, [0.3, 0.4, 0.3])


def test_no_derivative_at_the_threshold():
    station = {"lam": 36, "nu": 3600, "mu": 1, "N": 12, "S": 12, "C": [35, 36, 37]}
    ds = sweep.solve(**station, elasticities=["throughput", "p_busy"])
    assert (ds.status == 1).all()
    for name in "throughput_elasticity", "p_busy_elasticity":
        assert ds[name].isnull().any("parameter").values.tolist() == [False, True, False]


def test_increments_are_the_effect_of_one_more():
    rates = {"lam": 1.7, "nu": 1.1, "mu": 0.23}
    counts = {"swap_bays": 2, "parking_spaces": 3, "chargers": 6, "batteries": 9}
    ds = sweep.solve(**rates, **counts, increments=["blocking", "mean_wait"])
    for resource, count in counts.items():
        more = sweep.solve(**rates, **counts | {resource: count + 1})
        for name in "blocking", "mean_wait":
            assert_close(ds[f"{name}_increment"].sel(resource=resource), more[name] - ds[name])


def test_they_pass_through_dask_and_zarr(client):
    options = {"metrics": ["blocking"], "elasticities": ["mean_wait"], "increments": ["blocking"]}
    stored = sweep.run(SMALL | options, "s.zarr", client=client, chunk_points=120)
    direct = sweep.solve(**SMALL["grid"], **options)
    assert stored.parameter.values.tolist() == list(RATES)
    for name in "mean_wait_elasticity", "blocking_increment":
        assert_close(stored[name], direct[name], absolute=1e-13)
    assert sweep.verify("s.zarr", sample=3).ok


def test_the_users_jax_settings_are_left_alone():
    plain = sweep.solve(**PAPER, C=80)
    assert jnp.ones(1).dtype == np.float32
    with jax.debug_nans(True):
        assert_same_results(sweep.solve(**PAPER, C=80), plain)
