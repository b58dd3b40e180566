"""The mathematics of bscs-sweep: arrays in, arrays out. Internal; use `sweep`.

Every array keeps its lanes (independent stations) on the last axis. Callers enable float64.
"""
