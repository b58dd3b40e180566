"""A station that the user declares as states and events. docs/variants.md describes it.

`declaration` checks the formulas, `chains` turns them into tables of rates and finds the states
that count, and `model` has a back end solve those, and makes variables of the averages.
"""
