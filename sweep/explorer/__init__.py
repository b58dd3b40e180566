"""A page to explore a result in a browser."""
