"""A study: a checked grid with its recipe, and how it is cut into chunks."""
