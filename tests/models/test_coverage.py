"""The simulation's standard errors cover the exact values, over many seeds."""

import numpy as np
import pytest

import sweep

SEEDS = 120
STATION = {"lam": "12.5/h", "swap_time": "144 s", "charge_time": "1 h", "N": 5, "S": 1}
STEADY = ["blocking", "throughput", "p_enough", "p_busy", "mean_evs", "mean_wait", "mean_full"]
STEADY += ["mean_depleted", "p_wait_over", "wait_p50", "wait_p90", "wait_p99"]
HOURLY = ["blocking_by_hour", "mean_wait_by_hour", "mean_full_by_hour", "charging_by_hour"]
CASES = {
    "a short horizon": ({"C": 15, "B": 18}, "4 h", STEADY),
    "batteries rarely run out": ({"C": 23, "B": 27}, "1 d", STEADY),
    "a day": ({"C": 20, "B": 20, "arrival_profile": [1, 6, 9, 4]}, "2 d", STEADY + HOURLY),
}


@pytest.mark.parametrize("case", CASES)
def test_errors_are_honest_and_not_vacuous(case):
    own, horizon, names = CASES[case]
    study = STATION | own | {"metrics": names, "wait_limits": ["5 min"]}
    exact = sweep.solve(**study)
    runs = [sweep.solve(**study, simulation={"horizon": horizon, "seed": k}) for k in range(SEEDS)]
    for name in names:
        values, errors = (np.array([ds[n] for ds in runs]) for n in (name, f"{name}_stderr"))
        off = np.abs(values - exact[name].values)
        # True normal errors would miss by two in 4.6% of runs, and by 4.5 next to never.
        assert (off > 2 * errors).mean() < 0.11, name
        assert (off > 4.5 * errors).mean() < 0.002, name
        if name not in HOURLY:
            assert np.median(errors) <= 4 * values.std(), name
