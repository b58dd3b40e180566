"""The chains, state by state in extended precision. This shares no code with the product.

It is slow, and simple enough to check by eye. To make a reference row for any station:

    python -m tests.support.dense LAMBDA NU MU N S C [B]
"""

import sys

import numpy as np


def stationary(lam, nu, mu, N, S, C, B, theta=0, F=np.inf):
    """π(n, b), by eliminating the states from the last to the first, without a subtraction."""
    # State k is (n, b) = (k mod (N + 1), k div (N + 1)). No move changes k by more than `reach`.
    count, reach = (N + 1) * (B + 1), N + 2
    rates = np.zeros((count, count), np.longdouble)
    for k in range(count):
        b, n = divmod(k, N + 1)
        moves = [(1, lam * max(1 - n / F, 0) * (n < N)), (-1, theta * (n - min(n, b, S)))]
        moves += [(-N - 2, nu * min(n, b, S)), (N + 1, mu * min(B - b, C))]
        for step, rate in moves:
            if rate:
                rates[k, k + step] = rate
    for k in range(count - 1, 0, -1):
        near = slice(max(k - reach, 0), k)
        rates[near, k] /= rates[k, near].sum()
        rates[near, near] += np.outer(rates[near, k], rates[k, near])
    pi = np.ones(count, np.longdouble)
    for k in range(1, count):
        near = slice(max(k - reach, 0), k)
        pi[k] = pi[near] @ rates[near, k]
    return (pi / pi.sum()).reshape(B + 1, N + 1).T


def metrics(lam, nu, mu, N, S, C, B, theta=0, F=np.inf):
    pi = stationary(lam, nu, mu, N, S, C, B, theta, F)
    n, b = np.indices(pi.shape)
    serving, arrivals = np.minimum(np.minimum(n, b), S), pi * lam * np.maximum(1 - n / F, 0)
    admitted, waiting = arrivals[:-1].sum(), (pi * (n - serving)).sum()
    more = {"abandonment": theta * waiting / arrivals.sum()} if theta else {}
    more |= {"availability": arrivals.sum() / lam} if np.isfinite(F) else {}
    return more | {
        "blocking": arrivals[-1].sum() / arrivals.sum(),
        "throughput": nu * (pi * serving).sum(),
        "p_enough": pi[b >= np.minimum(n, S)].sum(),
        "p_busy": pi[B - b >= C].sum(),
        "mean_evs": (pi * n).sum(),
        "mean_wait": waiting / admitted,
        "mean_full": (pi * b).sum(),
        "mean_depleted": (pi * (B - b)).sum(),
    }


def limits(lam, nu, mu, N, S, C):
    """Unlimited batteries: add more until nothing but one stock moves. Not for critical points."""
    spare, before = S + 4, None
    while True:
        now = metrics(lam, nu, mu, N, S, C, C + spare)
        moving = [k for k in now if before and abs(now[k] - before[k]) > 1e-12 * now[k]]
        if len(moving) == 1 and now[moving[0]] - before[moving[0]] > spare / 4:
            return now | {moving[0]: np.inf}
        spare, before = 2 * spare, now


if __name__ == "__main__":
    station = [*map(float, sys.argv[1:4]), *map(int, sys.argv[4:])]
    for name, value in (metrics if len(station) == 7 else limits)(*station).items():
        print(name, repr(float(value)))
