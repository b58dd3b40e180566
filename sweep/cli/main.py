"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import gc
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

import sweep
from sweep.cli.options import (
    At,
    Backend,
    Config,
    Device,
    Dpi,
    Json,
    Metrics,
    Output,
    Outputs,
    Overwrite,
    Scheduler,
    Size,
    Store,
    Title,
    Workers,
    as_names,
    as_pairs,
    as_selection,
    option,
    set_up_jax,
)
from sweep.core import progress
from sweep.core.version import VERSION, build
from sweep.errors import InputError, RunError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"bscs-sweep {VERSION} (build {build()})")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Parameter sweeps for battery swapping and charging stations. Start with `sweep init`."""


@app.command()
def run(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="TOML files.")],
    output: Annotated[
        str | None,
        option(
            "-o",
            "--output",
            text="The store, or with several configs their folder.",
            metavar="STORE",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    backend: Backend = "auto",
    dry_run: Annotated[
        bool, option("--dry-run", text="Only print what the run would take.")
    ] = False,
    overwrite: Overwrite = False,
    reuse: Annotated[
        str | None, option("--reuse", text="Copy the points that this store has.", metavar="STORE")
    ] = None,
    chunk_points: Annotated[
        int | None, option("--chunk-points", text="The most points in a shard.", metavar="N")
    ] = None,
) -> None:
    """Run a study into a Zarr store, or resume it."""
    from sweep.cli import reports
    from sweep.running import cluster, devices
    from sweep.running import run as running

    choice = set_up_jax(device, backend)
    stores = [f"{Path(config).stem}.zarr" for config in configs]
    if len(set(stores)) < len(stores):
        raise InputError("two configs have the same name, so their stores would too. Rename one.")
    if output is not None:
        stores = (
            [output] if len(configs) == 1 else [f"{output.rstrip('/')}/{name}" for name in stores]
        )
    jobs = [
        running.prepare(*pair, overwrite, chunk_points, reuse=reuse)
        for pair in zip(configs, stores, strict=True)
    ]
    reason = "the cluster's workers use what they have"
    if not scheduler:
        choice, reason = devices.decide(choice, [job.study for job in jobs])
    if dry_run and not scheduler:
        idle = cluster.Pool(None, choice, cluster.check(None, workers, choice))
        print("\n".join(reports.dry_run(job, idle, reason) for job in jobs))
        return
    with running.pools(scheduler, workers, choice) as get_pool:
        for job in jobs:
            if dry_run:
                print(reports.dry_run(job, get_pool(1), reason))
                continue
            start = time.monotonic()
            store = running.execute(job, get_pool, progress=True)
            running.draw(job, store)
            print(reports.finished(job, store, time.monotonic() - start), flush=True)


@app.command()
def solve(
    values: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="Parameters, or model=...")
    ],
    as_json: Json = False,
    device: Device = "auto",
    backend: Backend = "auto",
) -> None:
    """Solve one station, or a few: C=60,80 is a list, and C=10..150 a range.

    \b
    sweep solve arrival_rate=120/h swap_time=90s charge_time=1h N=12 S=2 C=80 B=130
    """
    from sweep.cli import station
    from sweep.running import here

    choice = set_up_jax(device, backend)
    study = station.study_of(as_pairs(values))
    results = here.compute(study, choice, progress=True)[0]
    tally = study.tally(results)
    for warning in here.warnings_of(study, results) if study.sizes else study.warnings(tally):
        warnings.warn(warning, stacklevel=1)
    print(station.as_json(study, results) if as_json else station.as_text(study, results))
    if tally["not_converged"]:
        raise RunError(f"{'a' if study.sizes else 'this'} station did not converge.")


@app.command()
def devices(as_json: Json = False) -> None:
    """List the cores and GPUs, and check and time each back end."""
    set_up_jax("auto")
    from sweep.backends import survey
    from sweep.cli import devices

    found = survey.survey()
    print(devices.as_json(found) if as_json else devices.as_text(found))


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write an example config here, or list the examples."""
    from sweep.cli import examples

    print(examples.listing() if example is None else examples.write(example, overwrite))


@app.command()
def info(store: Store, as_json: Json = False) -> None:
    """Show what a store holds, and how far it is."""
    from sweep.cli import reports
    from sweep.store.location import Location
    from sweep.store.store import Store

    print(reports.info(Store(Location.of(store)), as_json))


@app.command()
def verify(
    store: Store,
    sample: Annotated[int, typer.Option(help="Points to recompute here.", metavar="N")] = 32,
    repair: Annotated[bool, option("--repair", text="Mark bad shards pending.")] = False,
) -> None:
    """Check every shard of a store, and recompute a sample."""
    set_up_jax()
    report = sweep.verify(store, sample=sample, repair=repair)
    print(report)
    raise typer.Exit(0 if report.ok else 1)


@app.command()
def plot(
    store: Store,
    output: Output,
    x: Annotated[str | None, option("-x", text="The horizontal axis.", metavar="NAME")] = None,
    y: Annotated[
        str | None, option("-y", text="The vertical axis of a map.", metavar="NAME")
    ] = None,
    metric: Metrics = None,
    at: At = None,
    kind: Annotated[
        str | None,
        option("--kind", text="If the rest leaves it open.", metavar="phase|heatmap|curves|day"),
    ] = None,
    hue: Annotated[
        str | None, option("--hue", text="An axis to colour curves by.", metavar="NAME")
    ] = None,
    by: Annotated[
        str | None, option("--by", text="The categories that colour a phase map.", metavar="NAME")
    ] = None,
    facet: Annotated[
        str | None, option("--facet", text="An axis to make panels of.", metavar="NAME")
    ] = None,
    scale: Annotated[
        str | None, option("--scale", text="Of the values.", metavar="linear|log")
    ] = None,
    limits: Annotated[
        str | None, option("--limits", text="The ends of that scale.", metavar="LOW,HIGH")
    ] = None,
    levels: Annotated[
        list[str] | None, option("--levels", text="Contours, such as 1%,5%.", metavar="VALUES")
    ] = None,
    cmap: Annotated[
        str | None, option("--cmap", text="A colour map of Matplotlib.", metavar="NAME")
    ] = None,
    legend: Annotated[bool, typer.Option(help="Draw the legend.", show_default=False)] = True,
    title: Title = None,
    subtitle: Annotated[
        bool, typer.Option(help="State the fixed values.", show_default=False)
    ] = True,
    size: Size = None,
    dpi: Dpi = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a phase map, a heat map, curves or a day, as PNG, SVG or PDF."""
    from sweep.core.schema import validate
    from sweep.inputs.config import Figure
    from sweep.plots import files

    set_up_jax()
    names = as_names(metric)
    options = {"x": x, "y": y, "kind": kind, "hue": hue, "by": by, "facet": facet, "title": title}
    page: dict[str, object] = {"subtitle": subtitle, "size": size, "dpi": dpi, "legend": legend}
    page |= {"scale": scale, "limits": limits, "levels": as_names(levels) or None, "cmap": cmap}
    figure = validate(
        Figure,
        options
        | page
        | {"at": as_selection(at), "metric": names[0] if len(names) == 1 else names or None},
    )
    files.check(output, overwrite)
    files.save(sweep.open(store), figure, output)
    print(output)


@app.command()
def explore(
    store: Store,
    port: Annotated[
        int | None, option("--port", text="By default a free one.", metavar="N")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page.", show_default=False)] = True,
) -> None:
    """Explore a store in a browser, until Ctrl-C."""
    from sweep.cli import exploring

    set_up_jax()
    exploring.serve(store, port, browser)


@app.command()
def export(
    store: Store,
    output: Output,
    at: At = None,
    metric: Metrics = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a store, or a slice of it, as CSV, xlsx, Parquet or NetCDF."""
    ds = sweep.open(store)
    ds.sweep.at(**as_selection(at)).sweep.export(output, as_names(metric), overwrite=overwrite)
    print(output)


@app.command()
def sensitivity(
    config: Config,
    as_json: Json = False,
    output: Outputs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    backend: Backend = "auto",
    title: Title = None,
    size: Size = None,
    dpi: Dpi = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank the parameters by their Sobol indices."""
    from sweep.cli import output_files
    from sweep.sensitivity_analysis import report

    choice = set_up_jax(device, backend)
    write = output_files.writer(output or [], overwrite, {"title": title, "size": size, "dpi": dpi})
    ds = sweep.sensitivity(
        config, client=scheduler, workers=workers, device=choice.device, backend=choice.backend
    )
    print(report.as_json(ds) if as_json else report.as_text(ds))
    write(ds)


@app.command()
def plan(
    config: Config,
    as_json: Json = False,
    output: Outputs = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    backend: Backend = "auto",
    title: Title = None,
    size: Size = None,
    dpi: Dpi = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the cheapest station that meets the targets, for one site or a table of them."""
    from sweep.cli import output_files
    from sweep.planning.report import records, text

    choice = set_up_jax(device, backend)
    write = output_files.writer(output or [], overwrite, {"title": title, "size": size, "dpi": dpi})
    ds = sweep.plan(
        config, client=scheduler, workers=workers, device=choice.device, backend=choice.backend
    )
    print(records.as_json(ds) if as_json else text.as_text(ds))
    write(ds)


def main() -> None:
    """Run a command, and turn what goes wrong into one message and an exit status."""
    # Importing and tracing make many objects and little garbage.
    gc.set_threshold(100_000)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    progress.is_command.set()
    try:
        app(prog_name="sweep")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(1 if isinstance(error, RunError) else 2)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as stop:
        if stop.code == 130 and "run" in sys.argv[1:2]:
            print(
                "Stopped. Finished shards are kept: run the same command to resume.",
                file=sys.stderr,
            )
        raise
    finally:
        progress.is_command.clear()
        gc.freeze()  # Or Python spends most of a second collecting garbage on its way out.
