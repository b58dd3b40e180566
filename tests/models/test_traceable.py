"""`sweep.metric`, inside the user's own JAX code. It always takes XLA."""

import jax
import numpy as np
import pytest

import sweep
from tests.support import assert_close

RATES = {"arrival_rate": 1.7, "swap_rate": 1.1, "charge_rate": 0.23}


@pytest.mark.parametrize("stock", [{"B": 9}, {}])
def test_three_separate_derivatives_obey_the_rescaling_of_time(stock):
    # `solve` takes the one by λ from this law. `metric` differentiates by each rate on its own.
    def wait(rates):
        return sweep.metric("mean_wait", **rates, N=4, S=2, C=6, **stock)

    with jax.enable_x64(True):
        value, slopes = jax.value_and_grad(wait)(RATES)
        assert_close(sum(RATES[name] * slope for name, slope in slopes.items()) / value, -1)


@pytest.mark.parametrize("count", ["chargers", "batteries", "swap_bays"])
def test_there_is_no_silent_derivative_by_a_count(count):
    station = RATES | {"capacity": 4, "swap_bays": 2, "chargers": 6, "batteries": 9}
    with jax.enable_x64(True), pytest.raises(sweep.InputError, match=f"{count} is a whole number"):
        jax.grad(lambda n: sweep.metric("swap_bound", **station | {count: n}))(2.0)


@pytest.mark.parametrize("twice", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
def test_second_derivatives_say_that_they_do_not_exist(twice):
    fixed = {"model": "bounds", "nu": 1, "mu": 1, "N": 1, "S": 1, "C": 9}
    with jax.enable_x64(True), pytest.raises(sweep.InputError, match="first derivatives only"):
        twice(lambda rate: sweep.metric("blocking", lam=rate, **fixed))(1.0)


@pytest.mark.parametrize("stock", [{"B": 9}, {}])
def test_metric_under_jit_vmap_and_grad(stock):
    fixed, loads = {"nu": 1.1, "mu": 0.23, "N": 4, "S": 2, "C": 6} | stock, np.array([0.4, 3.0])

    def wait(rate):
        return sweep.metric("mean_wait", lam=rate, **fixed)

    with jax.enable_x64(True):
        values, slopes = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(wait)))(loads))
    ds = sweep.solve(lam=loads, **fixed, elasticities="mean_wait")
    assert_close(values, ds.mean_wait)
    assert_close(slopes * loads / values, ds.mean_wait_elasticity.sel(parameter="arrival_rate"))


def test_metric_refuses_float32_and_a_traced_capacity():
    fixed = {"model": "bounds", "nu": 1, "mu": 1, "S": 1, "C": 3}
    with pytest.raises(sweep.InputError, match="32 bits"):
        jax.grad(lambda rate: sweep.metric("blocking", lam=rate, N=2, **fixed))(1.0)
    with jax.enable_x64(True), pytest.raises(sweep.InputError, match="cannot be traced"):
        jax.jit(lambda n: sweep.metric("blocking", lam=1, N=n, **fixed))(2)
    values = np.asarray(sweep.metric("blocking", lam=[0, 1], N=1, **fixed))
    np.testing.assert_array_equal(values, [np.nan, 0.5])
