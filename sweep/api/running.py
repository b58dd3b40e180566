"""`sweep.run`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sweep.api.types import Cluster, Config, Path
from sweep.backends.choice import BackendName, Choice, Device
from sweep.core.progress import note, telling
from sweep.running import devices, here
from sweep.running import run as running

if TYPE_CHECKING:
    import xarray as xr


@telling
def run(
    config: Config,
    store: Path,
    *,
    client: Cluster | None = None,
    workers: int | None = None,
    device: Device = "auto",
    backend: BackendName = "auto",
    overwrite: bool = False,
    reuse: Path | None = None,
    chunk_points: int | None = None,
    progress: bool = True,
    storage_options: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """Run a study into a Zarr store, or resume it there, and open the result.

    Args:
        config: A TOML file, or a dict with the same keys.
        store: A path, or an fsspec URL such as `s3://bucket/study.zarr`.
        client: A Dask client, a cluster, or a scheduler's address, in place of local workers.
        workers: Local worker processes. By default, one for each GPU, or else for each core.
        device: `auto` takes GPUs only if they should finish sooner.
        backend: `auto` takes the fastest that works: `native` on a CPU, `cuda` on a GPU, or `xla`.
        overwrite: Whether to replace a sweep store that is there. Nothing else is ever replaced.
        reuse: Another store of the same model. The points that it has finished are copied, in
            whatever units, and only the rest are computed. It is never changed.
        chunk_points: The most points in a shard of a new store.
        progress: Whether to show how far the run is, on standard error.
        storage_options: Options for fsspec, such as credentials.

    Returns:
        The store as a lazy dataset, as from `open`.

    Raises:
        InputError: If the input is wrong, or the store holds another study. Nothing is changed.
        RunError: If shards remain unfinished. Run it again to resume.

    Examples:
        >>> import sweep
        >>> grid = dict(lam=["60/h", "120/h"], nu="40/h", mu="1/h", N=12, S=2, C=60)
        >>> ds = sweep.run({"grid": grid}, "study.zarr", workers=1, progress=False)
        >>> float(ds.blocking.sel(arrival_rate=120))
        0.5
    """
    choice = Choice(device, backend)
    job = running.prepare(config, store, overwrite, chunk_points, storage_options, reuse)
    if client is None:
        choice = devices.decide(choice, [job.study]).choice
    with running.pools(client, workers, choice) as get_pool:
        done = running.execute(job, get_pool, progress=progress, opens=True)
    running.draw(job, done)
    for line in here.warnings_about(done.study, done.progress()[1], done.statuses()):
        note(line)
    if job.donor and progress:
        note(f"Reused {running.reused(job, done)}")
    from sweep.store.reading import lazy  # It loads xarray, which the workers need not wait for.

    return lazy(done)
