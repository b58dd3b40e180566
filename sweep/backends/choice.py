"""From the options `backend` and `device` to a back end. Nothing here starts JAX until asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from kernels.native import library
from sweep.backends import gpus
from sweep.backends.base import Backend
from sweep.core import limits, machine
from sweep.core.progress import note
from sweep.errors import DeviceError, InputError

Device = Literal["auto", "cpu", "gpu"]
BackendName = Literal["auto", "native", "cuda", "xla"]


_NOT_BUILT = (
    "the compiled kernels were not built. Install a C++17 compiler (g++ or clang++), and then "
    "bscs-sweep again, with pip's --force-reinstall --no-deps --no-cache-dir."
)


@dataclass(frozen=True)
class Choice:
    """Where the user wants kernels to run. It is no part of a study."""

    device: Device = "auto"
    backend: BackendName = "auto"

    def __post_init__(self) -> None:
        limits.check_choice("device", self.device, get_args(Device))
        limits.check_choice("backend", self.backend, get_args(BackendName))
        if (self.device, self.backend) == ("gpu", "native"):
            raise InputError("the native back end is for CPUs. Leave out backend, or device.")
        if (self.device, self.backend) == ("cpu", "cuda"):
            raise InputError("the cuda back end is for GPUs. Leave out backend, or device.")

    @property
    def kind(self) -> Device:
        """The kind of device to look for."""
        return (
            "cpu" if self.backend == "native" else "gpu" if self.backend == "cuda" else self.device
        )

    def on(self, device: object, threads: int | None = None) -> Backend:
        """The back end for one of JAX's devices. By default it uses every core."""
        from sweep.backends import native, xla  # They load JAX.

        if gpus.describe(device):
            return self._on_gpu(device, threads)
        if self.backend != "xla":
            if not (trouble := why_not_native(device)):
                return native.Native(str(library.best()), device, threads or _cores())
            if self.backend == "native":
                raise InputError(f"the native back end was asked for, but {trouble}")
            if not threads:  # A run's driver says it once for all its workers.
                say_why_it_is_slow(trouble)
        return xla.Xla(device)

    def _on_gpu(self, device: object, threads: int | None) -> Backend:
        from sweep.backends import cuda, devices, xla  # They load JAX.

        cpu = CPU.on(devices.cpus()[0], threads)
        if device in cuda.lost:
            return cpu
        _refuse_if_wrong(device)
        if self.backend == "xla":
            return xla.Xla(device)
        return cuda.Cuda(device, cpu, required=self.backend == "cuda")

    def expected(self) -> "MadeOn":
        """What this machine would use, taking the device `auto` for the CPU."""
        if self.kind == "gpu":
            return MadeOn("gpu", "xla" if self.backend == "xla" else "cuda")
        if self.backend == "xla":
            return MadeOn("cpu", "xla")
        if library.best() and not library.is_newer_than_jax():
            return MadeOn("cpu", "native")
        with Choice("cpu", self.backend).opened() as backend:  # Only JAX can tell.
            return MadeOn.of(backend)

    @contextmanager
    def opened(self, threads: int | None = None) -> Iterator[Backend]:
        """The back end on the first device of the chosen kind."""
        from sweep.backends import devices  # It loads JAX.

        with devices.available(self.kind) as found:
            yield self.on(found[0], threads)


_cores = cache(machine.cores)  # Reading the limits takes as long as solving a station.


@cache
def _refuse_if_wrong(gpu: object) -> None:
    """A GPU solves a few stations through XLA before it is trusted with anything."""
    from sweep.backends import comparison, devices, xla  # They load JAX.

    suspect = xla.Xla(gpu)
    if difference := comparison.on_awkward_stations(suspect, CPU.on(devices.cpus()[0], 1)):
        raise DeviceError(
            f"the {MadeOn.of(suspect).devices} computes wrongly: {difference}. "
            "Use another GPU, or device cpu."
        )


@cache
def why_not_native(device: object) -> str | None:
    """Why the compiled kernels cannot be used, if they cannot."""
    from sweep.backends import native  # It loads JAX.

    if not (build := library.best()):
        return _NOT_BUILT
    try:
        native.Native(build, device, 1).queue(np.ones(1), np.ones(1), np.ones(1), slopes=False)
    except (RuntimeError, OSError) as error:
        # Installing again would not help: an isolated build takes the same headers again.
        cure = (
            f"They were built for jaxlib {library.built_for()}: install that version of jax, or a "
            "newer one."
            if library.is_newer_than_jax()
            else "Build them for this JAX: install scikit-build-core, and then bscs-sweep with "
            "pip's --no-build-isolation --force-reinstall --no-deps --no-cache-dir."
        )
        return f"this JAX does not take the compiled kernels ({error}). {cure}"
    return None


@cache
def say_why_it_is_slow(trouble: str) -> None:
    note(f"Using XLA, which is several times slower, because {trouble}")


# For the few points that a figure or a check needs.
CPU = Choice("cpu")


def other_than(backend: str) -> Choice:
    """On the CPU, the back end that did not compute a result, to check it."""
    is_cpp = "native" in backend or "cuda" in backend  # They share their solvers.
    return Choice("cpu", "xla" if is_cpp else "auto")


class MadeOn(NamedTuple):
    """What computed a result, as its attributes say it. Several are joined by commas."""

    devices: str = ""  # "cpu", or "gpu" with its model.
    backend: str = ""

    @classmethod
    def of(cls, backend: Backend) -> "MadeOn":
        gpu = gpus.describe(backend.device)
        return cls(f"gpu ({gpu.model})" if gpu else "cpu", backend.name)

    def join(self, other: "MadeOn") -> "MadeOn":
        both = ({*a.split(", "), *b.split(", ")} - {""} for a, b in zip(self, other, strict=True))
        return MadeOn(*(", ".join(sorted(names)) for names in both))

    def __str__(self) -> str:
        return f"{self.devices}, {self.backend} back end" if self.backend else self.devices
