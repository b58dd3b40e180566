"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import gc
import sys
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sweep
from sweep.core.version import VERSION
from sweep.errors import InputError, RunError

if TYPE_CHECKING:
    from sweep.backends.choice import Choice

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _option(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Config = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file.")]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
Json = Annotated[bool, _option("--json", text="Print JSON.")]
Overwrite = Annotated[bool, _option("--overwrite", text="Replace the output if it exists.")]
Workers = Annotated[int | None, _option("--workers", text="Local worker processes.", metavar="N")]
Scheduler = Annotated[
    str | None, _option("--scheduler", text="A Dask scheduler.", metavar="ADDRESS")
]
Device = Annotated[
    str, _option("--device", text="auto takes GPUs if there are any.", metavar="auto|cpu|gpu")
]
Backend = Annotated[
    str,
    _option(
        "--backend", text="auto takes the compiled kernels on a CPU.", metavar="auto|native|xla"
    ),
]
At = Annotated[
    list[str] | None,
    _option("--at", text="Select a value; repeat to select more.", metavar="NAME=VALUE"),
]
Metrics = Annotated[
    list[str] | None, _option("--metric", text="A variable; repeatable.", metavar="NAME")
]
Output = Annotated[
    Path, _option("-o", "--output", text="The suffix chooses the format.", metavar="FILE")
]
Chart = Annotated[
    Path | None, _option("-o", "--output", text="Draw the figure here.", metavar="FILE")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"bscs-sweep {VERSION}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Parameter sweeps for battery swapping and charging stations. Start with `sweep init`."""


def _pairs(items: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(
                f'"{item}" is not NAME=VALUE. Quote a value with spaces: swap_time="90 s".'
            )
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


def _selection(items: list[str] | None) -> dict[str, Any]:
    return {
        name: values if len(values) > 1 else values[0] for name, values in _pairs(items).items()
    }


def _names(items: list[str] | None) -> list[str]:
    return [name.strip() for item in items or () for name in item.split(",")]


def _set_up_jax(device: str = "cpu", backend: str = "auto") -> "Choice":
    """This process is ours, so it can keep its kernels, and stay off GPUs that it will not use."""
    from sweep.backends import cache, gpus
    from sweep.backends.choice import Choice

    choice = Choice(device, backend)  # type: ignore[arg-type]
    cache.keep_compiled_kernels()
    if choice.kind == "cpu":
        gpus.keep_off()
    return choice


@app.command()
def run(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="TOML files.")],
    output: Annotated[
        str | None,
        _option(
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
        bool, _option("--dry-run", text="Only print what the run would take.")
    ] = False,
    overwrite: Overwrite = False,
    chunk_points: Annotated[
        int | None, _option("--chunk-points", text="The most points in a chunk.", metavar="N")
    ] = None,
) -> None:
    """Run a study into a Zarr store, or resume it."""
    from sweep.cli import reports
    from sweep.running import cluster
    from sweep.running import run as running

    choice = _set_up_jax(device, backend)
    stores = [f"{Path(config).stem}.zarr" for config in configs]
    if len(set(stores)) < len(stores):
        raise InputError("two configs have the same name, and so would their stores.")
    if output is not None:
        stores = (
            [output] if len(configs) == 1 else [f"{output.rstrip('/')}/{name}" for name in stores]
        )
    jobs = [
        running.prepare(*pair, overwrite, chunk_points)
        for pair in zip(configs, stores, strict=True)
    ]
    if dry_run and not scheduler:
        idle = cluster.Pool(None, choice, cluster.check(None, workers, choice))
        print("\n".join(reports.dry_run(job, idle) for job in jobs))
        return
    with running.pools(scheduler, workers, choice) as get_pool:
        for job in jobs:
            if dry_run:
                print(reports.dry_run(job, get_pool(1)))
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
    """Solve one station.

    \b
    sweep solve arrival_rate=120/h swap_time=90s charge_time=1h N=12 S=2 C=80 B=130
    """
    from sweep.cli import station
    from sweep.inputs import keywords
    from sweep.running import here

    choice = _set_up_jax(device, backend)
    parameters: dict[str, Any] = {}
    for name, given in _pairs(values).items():
        if len(given) > 1:
            raise InputError(
                f"{name} is given twice. For several values, use a config and `sweep run`."
            )
        parameters[name] = given[0]
    for key in parameters:
        if key.lower() in ("metrics", "elasticities", "increments"):
            parameters[key] = _names([parameters[key]])
    study = keywords.study(parameters)
    results = here.compute(study, choice, progress=True)[0]
    for warning in study.warnings(study.tally(results)):
        warnings.warn(warning, stacklevel=1)
    print(station.as_json(study, results) if as_json else station.as_text(study, results))
    if results["status"] != 1:
        raise RunError("this station did not converge.")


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
    repair: Annotated[bool, _option("--repair", text="Mark bad chunks pending.")] = False,
) -> None:
    """Check every chunk of a store, and recompute a sample."""
    _set_up_jax()
    report = sweep.verify(store, sample=sample, repair=repair)
    print(report)
    raise typer.Exit(0 if report.ok else 1)


@app.command()
def plot(
    store: Store,
    output: Output,
    x: Annotated[str | None, _option("-x", text="The horizontal axis.", metavar="NAME")] = None,
    y: Annotated[
        str | None, _option("-y", text="The vertical axis of a map.", metavar="NAME")
    ] = None,
    metric: Metrics = None,
    at: At = None,
    kind: Annotated[
        str | None,
        _option("--kind", text="If the rest leaves it open.", metavar="phase|heatmap|curves"),
    ] = None,
    hue: Annotated[
        str | None, _option("--hue", text="An axis to colour curves by.", metavar="NAME")
    ] = None,
    facet: Annotated[
        str | None, _option("--facet", text="An axis to make panels of.", metavar="NAME")
    ] = None,
    title: Annotated[str | None, _option("--title", text="In place of the study's.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a phase map, a heat map or curves, as PNG, SVG or PDF."""
    from sweep.core.schema import validate
    from sweep.inputs.config import Figure
    from sweep.plots import files

    _set_up_jax()
    names = _names(metric)
    options = {"x": x, "y": y, "kind": kind, "hue": hue, "facet": facet, "title": title}
    figure = validate(
        Figure,
        options | {"at": _selection(at), "metric": names[0] if len(names) == 1 else names or None},
    )
    files.check(output, overwrite)
    files.save(sweep.open(store), figure, output)
    print(output)


@app.command()
def export(
    store: Store,
    output: Output,
    at: At = None,
    metric: Metrics = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a store, or a slice of it, as CSV, Parquet or NetCDF."""
    ds = sweep.open(store)
    ds.sweep.at(**_selection(at)).sweep.export(output, _names(metric), overwrite=overwrite)
    print(output)


@app.command()
def sensitivity(
    config: Config,
    as_json: Json = False,
    output: Chart = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    backend: Backend = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Rank the parameters by their Sobol indices."""
    from sweep.cli import answers
    from sweep.plots import files

    choice = _set_up_jax(device, backend)
    if output:
        files.check(output, overwrite)
    ds = sweep.sensitivity(
        config, client=scheduler, workers=workers, device=choice.device, backend=choice.backend
    )
    print(answers.indices_json(ds) if as_json else answers.indices_text(ds))
    if output:
        from sweep.plots import analyses

        files.write(analyses.indices(ds, managed=False).figure, output)


@app.command()
def plan(
    config: Config,
    as_json: Json = False,
    output: Chart = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    backend: Backend = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Find the cheapest station that meets a target."""
    from sweep.cli import answers
    from sweep.plots import files

    choice = _set_up_jax(device, backend)
    if output:
        files.check(output, overwrite)
    ds = sweep.plan(
        config, client=scheduler, workers=workers, device=choice.device, backend=choice.backend
    )
    print(answers.plan_json(ds) if as_json else answers.plan_text(ds))
    if output:
        from sweep.plots import analyses

        files.write(analyses.whole_plan(ds), output)


def main() -> None:
    """Run a command, and turn what goes wrong into one message and an exit status."""
    # Importing and tracing make many objects and little garbage.
    gc.set_threshold(100_000)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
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
                "Stopped. Finished chunks are kept: run the same command to resume.",
                file=sys.stderr,
            )
        raise
