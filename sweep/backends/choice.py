"""From the options `backend` and `device` to a back end. Nothing here starts JAX until asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from sweep.backends.base import Backend
from sweep.core import limits

Device = Literal["auto", "cpu", "gpu"]
BackendName = Literal["auto", "native", "xla"]


@dataclass(frozen=True)
class Choice:
    """Where the user wants kernels to run. It is no part of a study."""

    device: Device = "auto"
    backend: BackendName = "auto"

    def __post_init__(self) -> None:
        limits.check_choice("device", self.device, get_args(Device))
        limits.check_choice("backend", self.backend, get_args(BackendName))

    def on(self, device: object, threads: int | None = None) -> Backend:
        """The back end for one of JAX's devices. By default it uses every core."""
        from sweep.backends import xla

        return xla.Xla(device)

    def expected(self) -> "MadeOn":
        """What this machine would use, taking `auto` for the CPU."""
        return MadeOn("gpu" if self.device == "gpu" else "cpu", "xla")

    @contextmanager
    def opened(self) -> Iterator[Backend]:
        """The back end on the first device of the chosen kind."""
        from sweep.backends import devices

        with devices.available(self.device) as found:
            yield self.on(found[0])


# For the few points that a figure or a check needs.
CPU = Choice("cpu")


def other_than(backend: str) -> Choice:
    """On the CPU, the back end that did not compute a result, to check it."""
    return CPU


class MadeOn(NamedTuple):
    """What computed a result, as its attributes say it. Several are joined by commas."""

    devices: str = ""  # "cpu", or "gpu" with its model.
    backend: str = ""

    @classmethod
    def of(cls, backend: Backend) -> "MadeOn":
        platform, model = (getattr(backend.device, name) for name in ("platform", "device_kind"))
        return cls("cpu" if platform == "cpu" else f"gpu ({model})", backend.name)

    def join(self, other: "MadeOn") -> "MadeOn":
        both = ({*a.split(", "), *b.split(", ")} - {""} for a, b in zip(self, other, strict=True))
        return MadeOn(*(", ".join(sorted(names)) for names in both))

    def __str__(self) -> str:
        return f"{self.devices}, {self.backend} back end" if self.backend else self.devices
