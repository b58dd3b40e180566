"""The simulation's random numbers.

Each replication has streams of its own, fixed by the seed and its number. Every point
reads the same streams, so neighbours differ by their parameters alone, and no result depends on
which points were simulated together.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep.backends.base import BLOCK, Draws
from sweep.core.options import Shape, Simulation


def sample(shape: Shape, rng: np.random.Generator, count: int) -> np.ndarray:
    """Service times with mean 1."""
    if shape.samples:
        return rng.choice(shape.samples, count) / np.mean(shape.samples)
    if shape.sd and shape.half_width:
        from scipy.special import ndtr, ndtri

        cut = ndtr(-shape.half_width / shape.sd)
        deviation = shape.sd * ndtri(rng.uniform(cut, 1 - cut, count))
        return 1 + np.clip(deviation, -shape.half_width, shape.half_width)
    if shape.cv and shape.distribution == "gamma":
        return rng.gamma(shape.cv**-2, shape.cv**2, count)
    if shape.cv:
        variance = np.log1p(shape.cv**2)
        return rng.lognormal(-variance / 2, np.sqrt(variance), count)
    return (
        np.ones(count) if shape.distribution == "deterministic" else rng.standard_exponential(count)
    )


def streams(settings: Simulation, more: int = 0) -> Draws:
    """The random numbers from their beginning. How many are taken at a time changes none.

    After the arrivals, swaps and charges come `more` streams of exponential numbers.
    """
    replications = range(settings.replications)
    shapes = Shape(), settings.swap, settings.charge, *[Shape()] * more
    rngs = [
        [np.random.default_rng([k, r, settings.seed]) for r in replications]
        for k in range(len(shapes))
    ]
    clock = np.zeros((settings.replications, 1))

    def take(blocks: int, empty: Callable[[tuple[int, ...]], Any] = np.empty) -> Any:
        room = empty((len(shapes), settings.replications, blocks * BLOCK))
        numbers = np.asarray(room)
        for shape, own, rows in zip(shapes, rngs, numbers, strict=True):
            is_exponential = shape == Shape()
            for rng, row in zip(own, rows, strict=True):
                if is_exponential:
                    rng.standard_exponential(out=row)  # The same numbers, without a copy.
                else:
                    row[:] = sample(shape, rng, len(row))
        for gaps in np.split(numbers[0], blocks, axis=1):
            gaps.cumsum(1, out=gaps)
            gaps += clock
            clock[:] = gaps[:, -1:]
        return room

    return take
