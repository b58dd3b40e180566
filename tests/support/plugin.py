"""Settings and fixtures that all tests share, the docstrings' examples included."""

import gc
import os
import sys
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import hypothesis
import jaxtyping
import pytest

# One cache of compiled kernels for every test process and every process that those start.
_CACHE = Path(__file__).parents[2] / ".pytest_cache" / "kernels"
os.environ |= {
    "JAX_COMPILATION_CACHE_DIR": str(_CACHE),
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    "PJRT_NPROC": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "MPLBACKEND": "Agg",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}
# XLA's older emitters compile in half the time. Their code is slower, which tests can afford. An
# unknown flag is fatal, so it is given only to versions that are known to have it.
if metadata.version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
# Check every call of a kernel against the shapes that it states.
jaxtyping.install_import_hook("kernels", "beartype.beartype")
from kernels.native import library  # noqa: E402

gc.set_threshold(100_000)  # Tracing makes many objects and little garbage.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Each test works in an empty folder, and leaves no figure open."""
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def examples(request, doctest_namespace):
    """The results that the accessor's examples start from."""
    if "Accessor." in request.node.name:
        import sweep

        rates = {"swap_time": "90 s", "charge_time": "1 h"}
        ds = sweep.solve(lam=["60/h", "120/h"], C=[60, 80], N=12, S=2, **rates)
        grid = {"lam": ["5/h", "9/h"], "S": 1, "V": 4, "C": range(20), "B": range(20)} | rates
        costs = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
        plan = sweep.plan({"grid": grid, "plan": {"max_blocking": 0.01, "costs": costs}})
        doctest_namespace.update(sweep=sweep, ds=ds, plan=plan)


@pytest.fixture(params=[*library.usable(), "xla"])
def backend(request, monkeypatch):
    """XLA, and each build of the compiled kernels that this machine can run, in turn.

    It also becomes what `auto` means, so a test need not pass it on. On a GPU, the CUDA kernels
    stand for the compiled ones.
    """
    from sweep.backends import gpus
    from sweep.backends.choice import Choice

    monkeypatch.setenv(library.OVERRIDE, request.param)
    name, on = "xla" if request.param == "xla" else "native", Choice.on

    def chosen(choice, device, *arguments, **options):
        own = "cuda" if name == "native" and gpus.describe(device) else name
        choice = replace(choice, backend=own) if choice.backend == "auto" else choice
        return on(choice, device, *arguments, **options)

    monkeypatch.setattr(Choice, "on", chosen)
    return name


@pytest.fixture(scope="session")
def client():
    """One worker thread in this process, which shares its compiled kernels."""
    import distributed

    from tests.support import in_this_process

    with (
        in_this_process(1) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process: its exit status, output and messages."""
    from sweep.cli.main import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweep", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call
