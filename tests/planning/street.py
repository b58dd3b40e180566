"""A plain simulator of a station, event by event, which shares no code with the package."""

import heapq
import random
from collections import Counter, deque


def simulate(design, rate_at, peak, swap, charge, days, patience=None, fleet=None, fixed=False):
    """Times are in hours, and `rate_at(time)` is at most `peak`. The first day is not counted."""
    bays, spaces, chargers, full = design
    rng, events, queue, count = random.Random(1), [(0.0, "arrival", 0)], deque(), Counter()
    swapping = charging = depleted = 0

    def later(mean, kind):
        heapq.heappush(events, (now + (mean if fixed else rng.expovariate(1 / mean)), kind, 0))

    while (event := heapq.heappop(events))[0] < 24 * days:
        now, kind, who = event
        on_site = swapping + len(queue)
        if kind == "arrival":
            heapq.heappush(events, (now + rng.expovariate(peak), kind, who + 1))
            if now > 24 and rate_at(now):  # These moments are a fair sample of the working hours.
                count.update(looks=1, on_site=on_site)
            if rng.random() < rate_at(now) / peak * (1 - on_site / fleet if fleet else 1):
                count["arrivals"] += now > 24
                if on_site >= bays + spaces:
                    count["lost"] += now > 24
                else:
                    queue.append(who)
                    if patience:
                        heapq.heappush(events, (now + rng.expovariate(1 / patience), "leave", who))
        elif kind == "leave" and who in queue:
            queue.remove(who)
            count["lost"] += now > 24
        elif kind == "swapped":
            swapping, depleted = swapping - 1, depleted + 1
        elif kind == "charged":
            charging, full = charging - 1, full + 1
        while queue and full and swapping < bays:
            queue.popleft()
            swapping, full = swapping + 1, full - 1
            later(swap, "swapped")
        while depleted and charging < chargers:
            depleted, charging = depleted - 1, charging + 1
            later(charge, "charged")
    availability = 1 - count["on_site"] / count["looks"] / fleet if fleet else None
    return count["lost"] / count["arrivals"], availability
