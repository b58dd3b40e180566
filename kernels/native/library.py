"""Find the compiled kernels that this processor can run. This does not need JAX."""

import ctypes
import os
import re
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

# Each build, with the number of stations in its registers, from the widest.
BUILDS = {"avx512": 8, "avx2": 4, "portable": 2}
# The library that launches CUDA kernels.
CUDA = "cuda"
# The largest capacity N that each CUDA kernel's matrices fit a warp's registers for.
LARGEST_FUSED = {"finite": 40, "asymptotic": 16}
# Names a narrower build than the best, for tests and benchmarks.
OVERRIDE = "BSCS_SWEEP_INSTRUCTIONS"


def path(build: str) -> Path | None:
    name = f"libsweep_{build}.so"
    if (beside := Path(__file__).with_name(name)).exists():
        return beside
    # An editable install leaves the sources where they are, and installs only what it compiled.
    with suppress(metadata.PackageNotFoundError):
        installed = Path(str(metadata.distribution("bscs-sweep").locate_file("kernels/native")))
        return installed / name if (installed / name).exists() else None
    return None


@cache
def load(build: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(path(build)))


@cache
def usable() -> tuple[str, ...]:
    """The builds that are installed and that this processor can run, from the best."""
    try:
        widest = load("portable").sweep_widest() if path("portable") else 0
    except OSError:  # It was built for another system.
        return ()
    return tuple(build for build, lanes in BUILDS.items() if lanes <= widest and path(build))


def best() -> str | None:
    """The build to use, if there is one."""
    wanted = os.environ.get(OVERRIDE)
    return wanted if wanted in usable() else next(iter(usable()), None)


def built_for() -> str:
    """The version of jaxlib whose headers the kernels were compiled with."""
    version = load("portable").sweep_jaxlib
    version.restype = ctypes.c_char_p
    return version().decode()


def is_newer_than_jax() -> bool:
    """Whether JAX may refuse the kernels, for being built with a later version than its own."""

    def release(version: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", version)[:3]]

    return release(built_for()) > release(metadata.version("jaxlib"))
