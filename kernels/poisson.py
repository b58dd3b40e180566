"""The weights of uniformisation (Jensen).

A chain whose rates out of any state sum to at most Λ can be taken to jump at the steady rate Λ,
with some jumps leading nowhere. Its state after a time t is then a Poisson mixture, with mean Λt,
of its states after k jumps. Nothing is subtracted, so small probabilities keep their digits.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kernels.shapes import Lanes

# A longer time is cut into pieces, because the first weight, e^−mean, would underflow.
LARGEST_MEAN = 600.0
MOST_TERMS = 832


def terms(mean: Lanes) -> Array:
    """How many terms leave out less than 1e-17, in every lane."""
    return (mean + 8.5 * jnp.sqrt(mean) + 16).max().astype(int)


def pieces(mean: Lanes) -> Array:
    """Into how many equal pieces a time with this many expected jumps has to be cut."""
    return jnp.maximum(jnp.ceil(mean.max() / LARGEST_MEAN), 1).astype(int)


def weights(mean: Lanes) -> Float[Array, "terms #lanes"]:
    """The chance of each number of jumps."""
    ratios = mean[None] / jnp.arange(1, MOST_TERMS)[:, None]
    return jnp.cumprod(jnp.concatenate([jnp.exp(-mean)[None], ratios]), axis=0)
