"""What the search under a profile relies on, on random days and stations."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep

PROFILES = st.lists(st.sampled_from([0, 0.2, 1, 3, 10]), min_size=2, max_size=6).filter(any)


def never_rises(values, dims):
    for dim in dims:
        before, after = (
            values.isel({dim: slice(-1)}).values,
            values.isel({dim: slice(1, None)}).values,
        )
        assert (after <= before * (1 + 2e-8) + 2e-15).all(), (values.name, dim)


def in_hours_with_demand(ds, profile):
    """An hour in which nobody arrives has no blocking, and is the only place for a NaN."""
    has_demand = np.repeat(profile, 24).reshape(24, -1).any(1)
    return ds.blocking_by_hour.isel(hour=has_demand)


def test_a_missing_value_does_not_pass_for_one_that_never_rises():
    with pytest.raises(AssertionError):
        never_rises(xr.DataArray([1, np.nan], dims="chargers"), ["chargers"])


@settings(max_examples=25)
@given(PROFILES, st.floats(0.5, 12), st.floats(2, 30), st.floats(0.3, 3))
def test_more_of_anything_never_harms(profile, arrivals, swaps, charges):
    rates = {"lam": f"{arrivals}/h", "nu": f"{swaps}/h", "mu": f"{charges}/h"}
    counts = {"S": [1, 2, 3], "V": [0, 1, 3], "C": [1, 2, 3, 5, 8], "B": [1, 2, 3, 4, 6, 9]}
    limits = ["0 s", "3 min", "20 min", "2 h"]
    ds = sweep.solve(**rates, **counts, arrival_profile=profile, wait_limits=limits)
    stock = "chargers", "batteries"
    never_rises(ds.blocking, ("swap_bays", "parking_spaces", *stock))
    never_rises(in_hours_with_demand(ds, profile), stock)
    never_rises(ds.mean_wait, stock)
    never_rises(ds.blocking + (1 - ds.blocking) * ds.p_wait_over, stock)

    # The floor that the supply of batteries sets, and chargers that have no battery to charge.
    supply = np.minimum(ds.chargers * charges, ds.batteries / (1 / swaps + 1 / charges))
    assert (ds.blocking >= 1 - supply / arrivals - 1e-8).all()
    spare = ds.blocking.sel(batteries=3, chargers=[3, 5, 8])
    np.testing.assert_allclose(spare.max("chargers"), spare.min("chargers"), 2e-8, 2e-15)


@settings(max_examples=25)
@given(
    PROFILES,
    st.floats(0.5, 12),
    st.floats(2, 30),
    st.floats(0.3, 3),
    st.sampled_from([0, 0.05, 0.5, 1, 5, 40]),
    st.sampled_from([2, 4, 9, 30, np.inf]),
)
def test_with_patience_and_fleets(profile, arrivals, swaps, charges, haste, fleet):
    rates = {"lam": f"{arrivals}/h", "nu": f"{swaps}/h", "mu": f"{charges}/h"}
    rates |= {"theta": f"{haste * swaps}/h", "fleet": fleet}
    counts = {"S": [1, 2, 3], "V": [0, 1, 3], "C": [1, 2, 3, 5, 8], "B": [1, 2, 3, 4, 6, 9]}
    ds = sweep.solve(**rates, **counts, arrival_profile=profile, wait_limits=["0 s", "20 min"])
    stock = "chargers", "batteries"
    never_rises(ds.loss, ("parking_spaces", *stock, *["swap_bays"] * (fleet == np.inf)))
    if haste <= 1:
        by_hour = in_hours_with_demand(ds, profile)
        for score in ds.blocking, by_hour, ds.mean_wait, 1 - ds.availability:
            never_rises(score, stock)
    if haste <= 1 and fleet == np.inf:
        never_rises(ds.blocking + (1 - ds.blocking) * ds.p_wait_over, stock)
