"""A study: a checked grid with its specification, and how it is cut into shards."""
