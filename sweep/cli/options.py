"""The arguments that several commands take, and reading their text."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.backends.choice import Choice


def option(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Config = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file.")]
Store = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
Json = Annotated[bool, option("--json", text="Print JSON.")]
Overwrite = Annotated[bool, option("--overwrite", text="Replace the output if it exists.")]
Workers = Annotated[int | None, option("--workers", text="Local worker processes.", metavar="N")]
Scheduler = Annotated[
    str | None, option("--scheduler", text="A Dask scheduler.", metavar="ADDRESS")
]
Device = Annotated[
    str, option("--device", text="auto takes GPUs if there are any.", metavar="auto|cpu|gpu")
]
Backend = Annotated[
    str,
    option("--backend", text="auto takes the fastest that works.", metavar="auto|native|cuda|xla"),
]
At = Annotated[
    list[str] | None,
    option("--at", text="Select a value; repeat to select more.", metavar="NAME=VALUE"),
]
Metrics = Annotated[
    list[str] | None, option("--metric", text="A variable; repeatable.", metavar="NAME")
]
Output = Annotated[
    Path, option("-o", "--output", text="The suffix chooses the format.", metavar="FILE")
]
Outputs = Annotated[
    list[Path] | None,
    option("-o", "--output", text="A chart or a table, by its suffix; repeatable.", metavar="FILE"),
]
Size = Annotated[
    str | None, option("--size", text="A width, 85mm, or both sides, 7x4in.", metavar="SIZE")
]
Dpi = Annotated[float | None, option("--dpi", text="Dots per inch.", metavar="N")]
Title = Annotated[str | None, option("--title", text='In place of the study\'s; "" for none.')]


def as_pairs(items: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(
                f'"{item}" is not NAME=VALUE. Quote a value with spaces: swap_time="90 s".'
            )
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


def as_selection(items: list[str] | None) -> dict[str, Any]:
    return {
        name: values if len(values) > 1 else values[0] for name, values in as_pairs(items).items()
    }


def as_names(items: list[str] | None) -> list[str]:
    return [name.strip() for item in items or () for name in item.split(",")]


def set_up_jax(device: str = "cpu", backend: str = "auto") -> "Choice":
    """This process is ours, so it can keep its kernels, and stay off GPUs that it will not use."""
    from sweep.backends import cache, gpus
    from sweep.backends.choice import Choice

    choice = Choice(device, backend)  # type: ignore[arg-type]
    cache.keep_compiled_kernels()
    if choice.kind == "cpu":
        gpus.keep_off()
    return choice
