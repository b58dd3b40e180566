"""The shapes of the kernels' arrays. The tests check every call against them.

A *lane* is one of the independent stations that are solved side by side, and a *phase* is a
number of EVs on site. An array that all lanes share may have one lane.
"""

from jax import Array
from jaxtyping import Bool, Float

Lanes = Float[Array, "#lanes"]
Vector = Float[Array, "phases #lanes"]
Matrix = Float[Array, "phases phases #lanes"]
# A column for each thing that is summed over the states.
Rewards = Float[Array, "phases columns #lanes"]
LaneMask = Bool[Array, "#lanes"]
PhaseMask = Bool[Array, "phases #lanes"]
