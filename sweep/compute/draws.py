"""The simulation's random numbers.

Each replication has three streams of its own, fixed by the seed and its number. Every point
reads the same streams, so neighbours differ by their parameters alone, and no result depends on
which points were simulated together.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from sweep.recipe import Shape, Simulation

BLOCK = 1024


def sample(shape: Shape, rng: np.random.Generator, count: int) -> np.ndarray:
    """Service times with mean 1."""
    if shape.samples:
        return rng.choice(shape.samples, count) / np.mean(shape.samples)
    if shape.sd and shape.half_width:
        cut = ndtr(-shape.half_width / shape.sd)
        deviation = shape.sd * ndtri(rng.uniform(cut, 1 - cut, count))
        return 1 + np.clip(deviation, -shape.half_width, shape.half_width)
    if shape.cv and shape.distribution == "gamma":
        return rng.gamma(shape.cv**-2, shape.cv**2, count)
    if shape.cv:
        variance = np.log1p(shape.cv**2)
        return rng.lognormal(-variance / 2, np.sqrt(variance), count)
    return np.ones(count) if shape.distribution == "deterministic" else rng.exponential(1, count)


def blocks(simulation: Simulation) -> Iterator[np.ndarray]:
    """Endless (3, BLOCK, replications): arrival times at rate 1, swap times and charge times."""
    replications = range(simulation.replications)
    streams = [
        (shape, [np.random.default_rng([k, r, simulation.seed]) for r in replications])
        for k, shape in enumerate((Shape(), simulation.swap, simulation.charge))
    ]
    clock = np.zeros((simulation.replications, 1))
    while True:
        block = np.array([[sample(shape, rng, BLOCK) for rng in rngs] for shape, rngs in streams])
        block[0] = clock + block[0].cumsum(1)
        clock = block[0, :, -1:]
        yield np.ascontiguousarray(block.swapaxes(1, 2))
