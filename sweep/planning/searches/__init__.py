"""Ways to find the cheapest candidate without solving them all."""
