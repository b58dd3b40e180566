"""Draw uncertain inputs, and find how much of a result's variance each of them causes."""
