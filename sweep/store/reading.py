"""Open a store as a dataset."""

import warnings
from typing import Any

import xarray as xr

from sweep.store.location import Location, Where
from sweep.store.store import Store
from sweep.variables import PENDING


def open(store: Where, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a store lazily. If it is unfinished, warn, and show its pending points as NaN."""
    return lazy(Store(Location.of(store, storage_options)))


def lazy(store: Store) -> xr.Dataset:
    """The store's dataset, without its bookkeeping."""
    # Dask would list every chunk up front, which takes minutes for the largest stores.
    chunks: dict[str, int] | None = {} if len(store.layout) <= 10**6 else None
    ds = xr.open_zarr(store.location.zarr(read_only=True), chunks=chunks, decode_timedelta=False)
    ds = ds.set_coords(list(store.study.labels))[list(store.arrays)]
    missing = len(store.layout) - len(store.present())
    if missing or store.attrs["sweep_state"] != "complete":
        warnings.warn(
            f"{store.location.name} is unfinished: {missing:,} of {len(store.layout):,} chunks are "
            "pending, and read as NaN. Run its study again to finish it.",
            stacklevel=3,
        )
        # A chunk that was cut short has some variables but no status.
        for variable in store.study.recipe.variables[1:] if chunks is not None else ():
            ds[variable.name] = ds[variable.name].where(ds["status"] != PENDING, variable.fill)
    for key in "sweep_id", "sweep_arrays", "sweep_state", "counts":
        ds.attrs.pop(key, None)
    return ds.drop_encoding()
