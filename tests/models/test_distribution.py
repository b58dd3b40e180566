import numpy as np
import pytest

import sweep
from tests.support import PAPER, assert_close, dense


@pytest.mark.parametrize(("chargers", "batteries"), [(3, 9), (9, 4), (2, 1), (4, 5)])
def test_finite_matches_a_dense_solve(chargers, batteries):
    station = {"lam": 2.0, "nu": 0.9, "mu": 0.4, "N": 5, "S": 2, "C": chargers, "B": batteries}
    assert_close(sweep.distribution(**station).probability, dense.stationary(**station))


@pytest.mark.parametrize(
    ("chargers", "level", "mean"), [(60, "b", "mean_full"), (100, "j", "mean_depleted")]
)
def test_unlimited_batteries(chargers, level, mean):
    pi, ds = sweep.distribution(**PAPER, C=chargers, depth=600), sweep.solve(**PAPER, C=chargers)
    assert_close(pi.probability.sum() + pi["tail"], 1)
    assert_close(pi.probability.sel(n=12).sum(), ds.blocking)
    assert_close((pi.probability * pi[level]).sum(), ds[mean])

    swaps = np.diag(np.minimum(np.arange(1, 13), 2) / 90, -1)
    charges, arrivals = np.eye(13) * chargers / 3600, np.eye(13, k=1) / 30
    up, down = (charges, swaps) if level == "b" else (swaps, charges)
    local, rate = arrivals - np.diag((arrivals + up + down).sum(1)), pi.rate_matrix.values
    assert np.abs(up + rate @ local + rate @ rate @ down).max() < 1e-14

    shallow = sweep.distribution(**PAPER, C=chargers, depth=1)
    assert_close(shallow.probability, pi.probability[:, :2])
    assert_close(shallow["tail"], pi.probability[:, 2:].sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"C": [1, 2]}, "takes one station"),
        ({"C": 5, "B": 5, "depth": 3}, "depth is for unlimited"),
        ({"C": 5, "depth": -1}, "depth: must be"),
        ({"C": 120, "swap_time": "0.001 s"}, "no stationary distribution"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.distribution(**PAPER | changes)
