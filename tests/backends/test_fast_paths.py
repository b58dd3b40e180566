"""The fast paths keep the accuracy promise, each of their checks is needed, and the audit bites."""

import numpy as np
import pytest

import sweep
from benchmarks import fast_paths as benchmark
from kernels import bounds
from kernels.native import library
from sweep.backends import devices, fast_paths
from sweep.backends.native import Native
from sweep.backends.stations import station_of
from sweep.core.grid import Grid
from tests.support import PAPER, assert_same_results, scattered
from tests.support.processes import finished_shards

pytestmark = pytest.mark.skipif(not library.best(), reason="needs the compiled kernels")
AXIS = PAPER | {"arrival_rate": "40..120/h by 10/h", "C": "10..150"}
POINTS = (
    PAPER
    | {"batteries": 130}
    | scattered(chargers=np.arange(10, 151), swap_bays=np.arange(141) % 2 + 2)
)
# ν, μ and θ over λ, then N, S, F, C and B, of a station that each check has to stop.
WITNESSES = {
    ("spectral", "residual"): (0.000278, 0.000664, 0.00152, 8, 7, np.inf, 1, None),
    ("spectral", "cancellation"): (1.18, 0.115, 110, 6, 2, 7, 1, None),
    ("spectral", "inverse_blocking"): (2.08, 0.00527, 3.57, 17, 3, np.inf, 57, None),
    ("spectral", "negative_share"): (0.0013, 0.0444, 1.78e-06, 32, 32, 247, 1, None),
    ("strides", "residual"): (21.8, 1.33, 0, 4, 1, np.inf, 1, 79),
    ("strides", "growth"): (23, 0.00563, 0, 8, 1, np.inf, 221, 221),
    ("strides", "growth_of_rare_phases"): (21.8, 1.33, 0, 4, 1, np.inf, 1, 79),
    ("strides", "defect"): (0.000395, 0.00106, 1.34e-05, 1, 1, np.inf, 1, 24),
}


@pytest.fixture
def used(monkeypatch):
    """The fast paths that have been called. Calls of any size take them."""
    calls, fast = [], Native.fast
    monkeypatch.setattr(fast_paths, "LEAST_SECONDS", 0)
    monkeypatch.setattr(
        Native,
        "fast",
        lambda self, kernel, *a, **k: calls.append(kernel) or fast(self, kernel, *a, **k),
    )
    return calls


@pytest.mark.parametrize("build", library.usable())
@pytest.mark.parametrize(("kernel", "points"), [("spectral", 15_000), ("strides", 1500)])
def test_a_seeded_sample_keeps_the_promise(build, kernel, points):
    outcomes = list(benchmark.outcomes(build, kernel, points, seed=0))
    accepted = np.concatenate([outcome.error[outcome.is_accepted] for outcome in outcomes])
    assert len(accepted) > 0.8 * points
    assert accepted.max() < 1


@pytest.mark.parametrize(("kernel", "check"), WITNESSES)
def test_each_check_stops_a_station_that_would_be_wrong(kernel, check, monkeypatch):
    nu, mu, theta, capacity, bays, fleet, chargers, batteries = (
        None if value is None else np.full((1, 1), float(value))
        for value in WITNESSES[kernel, check]
    )
    optional = {"abandon_rate": theta, "fleet": fleet}
    table = Grid(np.ones((1, 1)), nu, mu, bays, capacity, chargers, batteries, optional=optional)
    table = table.replace(threshold=bounds.threshold(np, station_of(table), int(capacity.item())))
    backend = Native(library.best(), devices.cpus()[0], 1)

    def is_accepted_and_wrong(limits):
        monkeypatch.setitem(fast_paths.LIMITS, kernel, limits)
        outcome = benchmark.outcome(backend, kernel, table)
        return (outcome.is_accepted & (outcome.error > 1)).item()

    limit, unchecked = (
        fast_paths.LIMITS[kernel][check],
        dict.fromkeys(fast_paths.LIMITS[kernel], 1e300),
    )
    assert is_accepted_and_wrong(unchecked)
    assert not is_accepted_and_wrong(unchecked | {check: limit})


@pytest.mark.parametrize("study", [AXIS, POINTS], ids=["spectral", "strides"])
def test_refused_points_and_a_failed_audit_go_to_the_solver(study, used, monkeypatch):
    study = study | {"patience": ["1 min", "1 h"]}
    with monkeypatch.context() as patch:
        patch.setattr(fast_paths, "LEAST_SECONDS", np.inf)
        exact = sweep.solve(**study)
    assert not used
    assert_same_results(sweep.solve(**study), exact, 1e-9)
    assert used

    fast = Native.fast

    def wrong_where_most_doubtful(self, *arguments, **options):
        found = fast(self, *arguments, **options)
        found["mean_evs"].flat[777 % found["doubt"].size] *= 1 + 1e-8
        found["doubt"].flat[777 % found["doubt"].size] = 0.999999
        return found

    monkeypatch.setattr(Native, "fast", wrong_where_most_doubtful)
    with pytest.warns(UserWarning, match="mean_evs that the ordinary solver does not confirm"):
        assert_same_results(sweep.solve(**study), exact)


def test_a_named_method_derivatives_and_verify_never_take_them(used, client):
    sweep.solve(**AXIS, method="cyclic_reduction")
    sweep.solve(**POINTS, elasticities="blocking")
    named = {"grid": AXIS, "method": "cyclic_reduction"}
    sweep.run(named, "a.zarr", client=client)
    sweep.run({"grid": POINTS}, "b.zarr", client=client, backend="xla")
    assert sweep.verify("b.zarr").ok
    assert not used


def test_a_resumed_run_equals_an_uninterrupted_one(used, client):
    whole = sweep.run({"grid": AXIS}, "a.zarr", client=client, chunk_points=500).load()
    next(iter(finished_shards("a.zarr"))).unlink()
    assert_same_results(sweep.run({"grid": AXIS}, "a.zarr", client=client), whole)
    assert used.count("spectral") == 4
