"""`sweep.open` and `sweep.verify`."""

from collections.abc import Mapping

import xarray as xr

from sweep.api.types import Path
from sweep.errors import InputError
from sweep.store import verification
from sweep.store.location import Location
from sweep.store.reading import lazy
from sweep.store.store import Store


def open(store: Path, *, storage_options: Mapping[str, object] | None = None) -> xr.Dataset:
    """Open a store lazily. If it is unfinished, warn, and show its pending points as NaN.

    Args:
        store: The path or URL of a store that `run` wrote, or a zip file of one.
        storage_options: Options for fsspec, such as credentials.

    Returns:
        A dataset that reads its numbers when they are used. If the store has been replaced by
        then, that is a `RunError`.

    Examples:
        >>> import sweep
        >>> grid = dict(lam=2, nu=1, mu=0.1, N=4, S=2, C=[5, 10])
        >>> _ = sweep.run({"grid": grid}, "study.zarr", workers=1, progress=False)
        >>> sweep.open("study.zarr").blocking.values
        array([0.75, 0.5 ])
    """
    return lazy(Store(Location.of(store, storage_options)))


def verify(
    store: Path,
    *,
    sample: int = 32,
    repair: bool = False,
    seed: int | None = None,
    progress: bool = True,
    storage_options: Mapping[str, object] | None = None,
) -> verification.Report:
    """Read every shard of a store, and recompute some of its points on this machine's CPU.

    Args:
        store: The path or URL of a store.
        sample: How many random points to recompute. Where both back ends are there, the one that
            did not write the store does that.
        repair: Whether to make bad shards pending, so that the next run computes them again.
        seed: Chooses the sample.
        progress: Whether a long check shows how far it is, on standard error.
        storage_options: Options for fsspec, such as credentials.

    Returns:
        A report with `ok`, the `faults` by shard, and the number of shards that are `pending`.

    Raises:
        RunError: If the store does not answer. Nothing is erased then.

    Examples:
        >>> import sweep
        >>> grid = dict(lam=2, nu=1, mu=0.1, N=4, S=2, C=[5, 10])
        >>> _ = sweep.run({"model": "bounds", "grid": grid}, "study.zarr", progress=False)
        >>> sweep.verify("study.zarr").ok
        True
    """
    if sample < 0:
        raise InputError("sample cannot be negative.")
    return verification.verify(Location.of(store, storage_options), sample, repair, seed, progress)
