"""The back end that runs fused CUDA kernels once they have proved themselves, and XLA otherwise."""

from collections.abc import Collection
from typing import Any

import numpy as np

from kernels.native import library
from kernels.native.cuda import launch, nvrtc, source
from sweep.backends import comparison, fused, gpus, trials
from sweep.backends.base import Backend, Layers, Walks
from sweep.backends.walks import split
from sweep.backends.xla import Xla
from sweep.core.progress import note
from sweep.errors import DeviceError

# A kernel climbs level by level, and cannot be interrupted. Longer climbs are left to XLA.
_LONGEST_CLIMB = 20_000

# What this process knows: each kernel that was tried on a device, and the devices that have failed.
# After a fault, a GPU is of no more use to the process that caused it.
_tried: dict[tuple[object, source.Kernel], tuple[launch.Binary | None, trials.Verdict]] = {}
_dropped: set[tuple[object, source.Kernel]] = set()  # The user has been told why.
lost: set[object] = set()


def tried(
    kernel: source.Kernel, device: object, anew: bool = False
) -> tuple[launch.Binary | None, trials.Verdict]:
    """A kernel's machine code, and what its trial found."""
    gpu = gpus.describe(device)
    if not (gpu and gpu.architecture):
        return None, trials.Verdict("this is not an NVIDIA GPU")
    if not library.path(library.CUDA):
        return None, trials.Verdict("bscs-sweep was installed without a C++ compiler")
    try:
        code = fused.binary(kernel, gpu.architecture)
    except nvrtc.CompileError as error:
        return None, trials.Verdict(str(error))
    if anew or not (verdict := trials.remembered(code, device)):
        note(f"Trying the CUDA kernel for {kernel} on the {gpu.model}.")
        verdict = trials.hold(code, device)
    return code, verdict


class Cuda:
    """See `sweep.backends.base.Backend`. All but the plain values of two models go to XLA."""

    def __init__(self, device: object, cpu: Backend, required: bool) -> None:
        self.device, self.cpu, self.required = device, cpu, required
        self.other: Backend = Xla(device)
        self.slowness = self.other.slowness
        self.used: set[str] = set()
        self._has_begun = False

    @property
    def name(self) -> str:
        """Of what has solved chains. Before any call, of what is expected to."""
        return ", ".join(sorted(self.used)) or (self.other.name if self._has_begun else "cuda")

    def __getattr__(self, method: str) -> Any:
        found = getattr(self.other, method)
        self.used.add(self.other.name)
        return found

    def queue(self, *arguments: Any, **options: Any) -> np.ndarray:
        self._has_begun = True
        return self.other.queue(*arguments, **options)

    def finite(self, walks: Walks, names: Collection[str], varied: tuple[str, ...]) -> Layers:
        if varied:
            return self.__getattr__("finite")(walks, names, varied)
        return self._values("finite", walks, tuple(names))

    def asymptotic(
        self, walks: Walks, names: Collection[str], varied: tuple[str, ...], limit: int | None
    ) -> Layers:
        if varied or limit:
            return self.__getattr__("asymptotic")(walks, names, varied, limit)
        return self._values("asymptotic", walks, tuple(names))

    def _values(self, model: str, walks: Walks, names: tuple[str, ...]) -> Layers:
        count = walks.points.shape[0]
        capacity = np.broadcast_to(walks.points.capacity[:, 0], count)
        results = {name: np.empty((1, count, len(walks.step_of))) for name in names}
        for rows in split(capacity):
            own, kernel = walks.take(rows), source.Kernel(model, int(capacity[rows[0]]))
            found = self._checked(kernel, own, names)
            self.used.add("cuda" if found else self.other.name)
            found = found or comparison.solver(self.other, model, names)(own)
            if len(rows) == count:
                return {name: found[name] for name in names}
            for name in names:
                results[name][:, rows] = found[name]
        return results

    def _checked(
        self, kernel: source.Kernel, walks: Walks, names: tuple[str, ...]
    ) -> Layers | None:
        """The kernel's results, if it can be used and the CPU confirms a few of them."""
        grid = walks.points
        climb = (grid.chargers if grid.batteries is None else grid.batteries).max()
        fits = kernel.capacity <= source.LARGEST[kernel.model] and climb <= _LONGEST_CLIMB
        if not (fits and (code := self._trusted(kernel))):
            return None
        names = tuple({*names, "residual"})
        try:
            found = fused.solve(code, self.device, walks, names)
        except (RuntimeError, ValueError) as error:  # JAX reports a fault as either.
            lost.add(self.device)
            self.other, self.device = self.cpu, self.cpu.device
            cause = str(error).partition("\n")[0]
            note(f"Going on with the CPU, because the CUDA kernel for {kernel} failed: {cause}")
            return None
        on_cpu = comparison.solver(self.cpu, kernel.model, names)
        if difference := comparison.on_a_few_points(walks, found, on_cpu):
            trouble = f"it has computed wrongly: {difference}"
            trials.remember(code, self.device, trials.Verdict(trouble))
            _tried[self.device, kernel] = None, trials.Verdict()
            self._drop(kernel, trouble)
            return None
        return found

    def _trusted(self, kernel: source.Kernel) -> launch.Binary | None:
        key = self.device, kernel
        if self.other is self.cpu or (key in _dropped and not self.required):
            return None
        if key not in _tried:
            _tried[key] = tried(kernel, self.device)
        code, verdict = _tried[key]
        if verdict.trouble and self.required:
            raise DeviceError(
                f"the cuda back end was asked for, but its kernel for {kernel} cannot be used: "
                f"{verdict.trouble}. Leave out backend, or run `sweep devices` to try it again."
            )
        if verdict.trouble:
            self._drop(kernel, verdict.trouble)
        elif verdict.cuda <= verdict.xla and not self.required:
            rates = f"{verdict.cuda:,.0f} points a second against {verdict.xla:,.0f}"
            self._drop(kernel, f"it is slower: {rates}")
        else:
            return code
        return None

    def _drop(self, kernel: source.Kernel, trouble: str) -> None:
        _dropped.add((self.device, kernel))
        note(f"Using XLA and not the CUDA kernel for {kernel}, because {trouble}.")
