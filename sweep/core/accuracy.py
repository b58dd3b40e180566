"""The accuracy promise, which docs/model.md explains. Whatever relies on it reads it here."""

# The relative error of a value, under steady demand and under a profile.
STEADY, DAILY = 1e-9, 1e-8
# With unlimited batteries, this over the distance from the charger threshold is added.
NEAR_THRESHOLD = 1e-14
# Absolute errors beside those: of any value, of a difference or a day's value, and of a percentile.
UNDERFLOW, ROUNDING, PERCENTILE = 1e-250, 1e-15, 1e-9
# The relative error of the largest demand that meets targets.
DEMAND = 1e-6
# Two results that each keep the promise can differ by this many times as much.
BOTH = 2
