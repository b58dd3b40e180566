"""The finite chain, state by state in extended precision. It shares no code with the product."""

import numpy as np


def stationary(lam, nu, mu, N, S, C, B):
    """π(n, b), by eliminating states from the full generator."""
    states = [(n, b) for b in range(B + 1) for n in range(N + 1)]
    index = {state: k for k, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)), np.longdouble)
    for n, b in states:
        moves = (
            ((n + 1, b), lam),
            ((n - 1, b - 1), nu * min(n, b, S)),
            ((n, b + 1), mu * min(B - b, C)),
        )
        for target, rate in moves:
            if target in index:
                rates[index[n, b], index[target]] = rate
    for k in range(len(states) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    pi = np.ones(len(states), np.longdouble)
    for k in range(1, len(states)):
        pi[k] = pi[:k] @ rates[:k, k]
    return (pi / pi.sum()).reshape(B + 1, N + 1).T


def metrics(lam, nu, mu, N, S, C, B):
    pi = stationary(lam, nu, mu, N, S, C, B)
    n, b = np.indices(pi.shape)
    serving = np.minimum(np.minimum(n, b), S)
    throughput = lam * pi[:-1].sum()
    return {
        "blocking": pi[-1].sum(),
        "throughput": throughput,
        "p_enough": pi[b >= np.minimum(n, S)].sum(),
        "p_busy": pi[B - b >= C].sum(),
        "mean_evs": (pi * n).sum(),
        "mean_wait": (pi * (n - serving)).sum() / throughput,
        "mean_full": (pi * b).sum(),
        "mean_depleted": (pi * (B - b)).sum(),
    }
