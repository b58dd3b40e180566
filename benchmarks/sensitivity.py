"""Sobol indices beside SALib driving SciPy's `solve_banded`: `python -m benchmarks.sensitivity`.

Each side has one core, and about a million solves at N = 12 and B = 130. SALib samples and
analyses them all, but solves only some, whose time is scaled up. Building their matrices is not
counted. For its analysis it is given our values, and its indices must lie within the intervals.
"""

from benchmarks.common import use_one_core

use_one_core()

import numpy as np  # noqa: E402
import xarray as xr  # noqa: E402

import sweep  # noqa: E402
from benchmarks import peers  # noqa: E402
from benchmarks.common import header, main, row, timed  # noqa: E402
from sweep.errors import require  # noqa: E402

RANGES = {"arrival_rate": (0.01, 0.06), "swap_time": (100, 500), "charge_time": (3600, 14400)}
FIXED = {"capacity": 12, "swap_bays": 2, "chargers": 80, "batteries": 130}
SAMPLES, SOLVED_BY_THE_PEER = 2**17, 1000


def million() -> None:
    sampler, analyser = (
        require(f"SALib.{part}.sobol", "bench", "This benchmark") for part in ("sample", "analyze")
    )
    grid = {name: {"start": low, "stop": high} for name, (low, high) in RANGES.items()} | FIXED
    settings = {"metric": "mean_evs", "second_order": True, "samples": SAMPLES}
    sweep.sensitivity({"grid": grid, "sensitivity": settings | {"samples": 8192}})
    ours, ds = timed(
        lambda: sweep.sensitivity({"grid": grid, "sensitivity": settings}, progress=False)
    )

    problem = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
    sampling, rows = timed(lambda: sampler.sample(problem, SAMPLES, seed=2))
    columns = {
        name: xr.DataArray(own, dims="row") for name, own in zip(RANGES, rows.T, strict=True)
    }
    values = sweep.solve(**columns | FIXED, metrics="mean_evs", progress=False).mean_evs.values  # type: ignore[arg-type]
    solving = 0.0
    for k in np.linspace(0, len(rows) - 1, SOLVED_BY_THE_PEER).astype(int):
        point = peers.Point(rows[k, 0], 1 / rows[k, 1], 1 / rows[k, 2], 12, 2, 80, 130, False)
        solve, result = peers.solve_banded(point)
        seconds, solved = timed(solve)
        solving += seconds * len(rows) / SOLVED_BY_THE_PEER
        np.testing.assert_allclose(result(solved), values[k], 1e-7)
    analysis, theirs = timed(lambda: analyser.analyze(problem, values, seed=2))

    header("index", "largest difference", "widest half of an interval")
    for name, key in ("first_order", "S1"), ("total_order", "ST"), ("second_order", "S2"):
        difference, reach = np.abs(ds[name].values - theirs[key]), theirs[f"{key}_conf"]
        if (difference > reach).any():
            raise SystemExit(f"{name} differs from SALib's.")
        row(name, f"{np.nanmax(difference):.4f}", f"{np.nanmax(reach):.4f}")
    header(f"{len(rows):,} solves", "seconds")
    row("ours, with 499 resamples", f"{ours:.1f}")
    row("SALib's sampling and analysis, with 100", f"{sampling + analysis:.1f}")
    row("`solve_banded`, scaled up", f"{solving:.0f}")
    row("ratio", f"{(sampling + solving + analysis) / ours:.0f}×")


if __name__ == "__main__":
    main(__doc__, {"million": million})
