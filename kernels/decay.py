"""How fast a station with many batteries approaches its limit: the spectral radius of R.

Far from the boundary, each level's probabilities are those of the level before, times a factor.
Let z be that factor from b to b + 1, and c the rate of all chargers together. Then z makes a
tridiagonal matrix singular. Its row n has the arrivals above the diagonal, z·swaps + abandonments
below it, and minus the row sum (1 − z)·(swaps − c/z). One such root is z = 1. The other is the
decay rate if charging limits the station, and its inverse if swapping does.

Between those two roots, and nowhere else, every pivot of that matrix is positive. So bisection
finds the root without R. Like station.py, this takes arrays of NumPy or of JAX.
"""

from kernels.station import Array, Station, library_of

# ln z lies within ±700, and this many halvings leave less than a rounding error of it.
_WIDEST, _HALVINGS = 700.0, 62


def decay_rate(station: Station, chargers: Array, threshold: Array, most_evs: int) -> Array:
    """The spectral radius of R. It is 1 at the charger threshold."""
    xp = library_of(chargers, threshold)
    charging, side = station.charges(chargers, chargers), xp.sign(chargers - threshold)

    def is_before_the_root(distance: Array) -> Array:
        z, below_one = xp.exp(side * distance), -xp.expm1(side * distance)
        # A pivot is the row's arrivals and its excess. `passed_on` is the excess over the pivot.
        passed_on, all_positive = 0.0, True
        for n in range(most_evs + 1):
            swaps, leaving = station.swaps(n, station.swap_bays), station.abandonments(n, n)
            down = z * swaps if leaving is None else z * swaps + leaving
            excess = below_one * (swaps - charging / z) + down * passed_on
            pivot = excess + station.arrivals(n)
            all_positive = all_positive & ((pivot > 0) | (n > station.capacity))
            passed_on = excess / pivot
        return all_positive

    distance, step = xp.zeros_like(side), _WIDEST
    for _ in range(_HALVINGS):
        step /= 2
        distance = xp.where(is_before_the_root(distance + step), distance + step, distance)
    return xp.exp(-distance)
