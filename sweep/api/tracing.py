"""`sweep.metric`."""

from typing import Literal

from jax import Array
from jax.typing import ArrayLike

from sweep.inputs import keywords
from sweep.models import tracing


def metric(
    name: str,
    /,
    *,
    arrival_rate: ArrayLike | None = None,
    swap_rate: ArrayLike | None = None,
    swap_time: ArrayLike | None = None,
    charge_rate: ArrayLike | None = None,
    charge_time: ArrayLike | None = None,
    swap_bays: ArrayLike | None = None,
    capacity: ArrayLike | None = None,
    parking_spaces: ArrayLike | None = None,
    chargers: ArrayLike | None = None,
    batteries: ArrayLike | None = None,
    abandon_rate: ArrayLike | None = None,
    patience: ArrayLike | None = None,
    fleet: ArrayLike | None = None,
    trip_time: ArrayLike | None = None,
    demand_scale: ArrayLike | None = None,
    energy: ArrayLike | None = None,
    charger_power: ArrayLike | None = None,
    site_power: ArrayLike | None = None,
    model: Literal["bounds", "asymptotic", "finite"] | None = None,
    **symbols: ArrayLike,
) -> Array:
    """One metric of a steady exact model, for your own `jax.jit`, `vmap` and `grad`.

    Parameters are bare numbers or arrays in one unit of time, and broadcast as in NumPy. Tracing
    needs 64-bit mode. There are first derivatives by the rates and times. A derivative by a
    count, or a second derivative, is an error.

    Args:
        name: The variable, such as `"blocking"`.
        arrival_rate: λ.
        swap_rate: ν.
        swap_time: 1/ν.
        charge_rate: μ.
        charge_time: 1/μ.
        swap_bays: S. It cannot be traced if `parking_spaces` is given.
        capacity: N. It sets the size of the matrices, so it cannot be traced.
        parking_spaces: N − S, which cannot be traced either.
        chargers: C.
        batteries: B. Leave it out for unlimited batteries.
        abandon_rate: θ, at which one waiting EV gives up.
        patience: 1/θ.
        fleet: F, if the station serves so many vehicles and no others.
        trip_time: F/λ.
        demand_scale: A factor on λ.
        energy: What one charge draws: a power times the unit of time, such as kWh for hours.
        charger_power: What one charger draws. With `energy`, it takes the place of μ.
        site_power: The site's connection, which limits the chargers that work at once.
        model: By default `finite` with batteries, and `asymptotic` without.
        **symbols: Parameters by their symbols.

    Returns:
        A float64 array. Points that are invalid or did not converge are NaN.

    Examples:
        >>> import jax, sweep
        >>> def blocking(load):
        ...     return sweep.metric("blocking", model="bounds", lam=load, nu=1, mu=1, N=1, S=1, C=9)
        >>> with jax.enable_x64(True):
        ...     float(jax.grad(blocking)(1.0))
        0.25
    """
    return tracing.metric(name, model, keywords.given(locals(), "name", "model"))
