"""A plain event-list simulation, to check the kernel on the very same random numbers."""

import heapq
from collections import Counter, deque

import numpy as np


def simulate(arrivals, swaps, charges, N, S, C, B, begin, end):
    """One replication's sums over [begin, end), and the waits of the EVs that arrived in it."""
    events = [(time, 2, k) for k, time in enumerate(arrivals) if time < end]
    waiting, depleted, waits, sums = deque(), deque(), [], Counter()
    swapping, charging, full, last = 0, 0, B, 0.0
    heapq.heappush(events, (end, 3, 0))
    while events:
        now, kind, k = heapq.heappop(events)
        span, evs = max(min(now, end) - max(last, begin), 0), len(waiting) + swapping
        sums["mean_evs"] += span * evs
        sums["mean_full"] += span * full
        sums["p_enough"] += span * (full >= min(evs, S))
        sums["p_busy"] += span * (charging == C)
        last = now
        if kind == 0:
            swapping, full = swapping - 1, full - 1
            depleted.append(k)
        elif kind == 1:
            charging, full = charging - 1, full + 1
        elif kind == 2 and evs < N:
            waiting.append(k)
        elif kind == 2:
            sums["blocked"] += now >= begin
        while depleted and charging < C:
            charging += 1
            heapq.heappush(events, (now + charges[depleted.popleft()], 1, 0))
        while waiting and swapping < min(S, full):
            swapping, ev = swapping + 1, waiting.popleft()
            heapq.heappush(events, (now + swaps[ev], 0, ev))
            waits += [now - arrivals[ev]] * int(arrivals[ev] >= begin)
    return sums, np.array(waits)
