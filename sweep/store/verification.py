"""Check that a store's chunks can be read, and that their numbers are right."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError, RunError
from sweep.store import root
from sweep.store.location import Location, Where
from sweep.store.store import Store
from sweep.variables import OK, PENDING


@dataclass(frozen=True)
class Report:
    """What `verify` found. `faults` gives the reason for each bad chunk, by its number."""

    chunks: int
    pending: int
    recomputed: int
    faults: dict[int, str]
    repaired: bool

    @property
    def ok(self) -> bool:
        """Whether the store is complete and sound."""
        return not self.faults and not self.pending

    def __str__(self) -> str:
        lines = [f"chunk {index}: {reason}" for index, reason in list(self.faults.items())[:20]]
        sound = self.chunks - self.pending - len(self.faults)
        lines.append(
            f"{sound:,} of {self.chunks:,} chunks are sound, {len(self.faults):,} bad and "
            f"{self.pending:,} pending; {self.recomputed:,} points were recomputed here."
        )
        if self.faults and not self.repaired:
            lines.append("Mark the bad chunks pending with --repair, then run the study again.")
        elif not self.ok:
            marked = "The bad chunks are now pending. " if self.faults else ""
            lines.append(f"{marked}Run the study again to finish the store.")
        return "\n".join(lines)


def verify(
    store: Where,
    *,
    sample: int = 32,
    repair: bool = False,
    seed: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Report:
    """Read every chunk, and recompute `sample` random points on this machine's CPU.

    With `repair`, bad chunks become pending, so that the next run computes them again.
    """
    if sample < 0:
        raise InputError("sample cannot be negative.")
    location = Location.of(store, storage_options)
    root.existing(location)
    with location.locked() if repair else nullcontext():
        opened = Store(location)
        total = len(opened.layout)
        claimed = range(total) if opened.attrs["sweep_state"] == "complete" else opened.present()
        faults = {index: fault for index in claimed if (fault := _fault(opened, index))}

        rng, sound = np.random.default_rng(seed), [k for k in claimed if k not in faults]
        # Every chunk gets a turn before any gets a second.
        turns = np.resize(rng.permutation(sound), min(sample, opened.study.points) if sound else 0)
        for index in map(int, turns):
            point = [int(rng.integers(cut.start, cut.stop)) for cut in opened.layout.region(index)]
            if mismatch := _recompute(opened, tuple(slice(k, k + 1) for k in point)):
                faults[index] = mismatch
        if repair and faults:
            opened.update(sweep_state="unfinished", counts=None)
            for index in faults:
                opened.erase(index)
    return Report(total, total - len(claimed), len(turns), dict(sorted(faults.items())), repair)


def _fault(store: Store, index: int) -> str | None:
    """What is wrong with a chunk. A store that does not answer raises, since that is no fault."""
    for name in store.arrays:
        key = store.key(name, index)
        if not (first := store.source.read(key, 0, 1)):
            return f"{key} is {'missing' if first is None else 'empty'}"
        try:
            values = store.read(name, index)
        except (RunError, MemoryError):
            raise
        except Exception as error:
            return f"{key} is corrupt ({type(error).__name__})"
        if name == "status" and (values == PENDING).any():
            return f"{key} has pending points"
    return None


def _recompute(store: Store, region: tuple[slice, ...]) -> str | None:
    from sweep.compute import accuracy

    study = store.study
    fresh = study.evaluate(region)
    bounds = study.with_metrics(["charger_threshold"], "bounds").evaluate(region)
    model, chargers = str(study.recipe.model), study.grid(region)["chargers"]
    # Two results that each keep the promise can differ by twice as much.
    relative = 2 * accuracy.tolerance(np, model, chargers, bounds["charger_threshold"])
    relative = np.asarray(relative).item() if bounds["status"].item() == OK else 0.0
    for name, values in fresh.items():
        stored = np.asarray(store.arrays[name][region])
        absolute = {"residual": relative, "charge_bound": 2e-15, "bound_gap": 2e-15}.get(
            name, 1e-250
        )
        if name.endswith("_elasticity"):
            absolute = 1e3 * relative
        elif name.endswith("_increment"):
            base = study.with_metrics([name.removesuffix("_increment")], model).evaluate(region)
            absolute = (
                2 * relative * np.nan_to_num(base[name.removesuffix("_increment")].item(), posinf=0)
            )
        if not np.allclose(stored, values, relative, absolute, equal_nan=True):
            where = ", ".join(
                f"{dim}[{cut.start}]" for dim, cut in zip(study.sizes, region, strict=True)
            )
            return f"{name} at {where} is {stored.squeeze()}, but recomputes to {values.squeeze()}"
    return None
