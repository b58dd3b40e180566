"""Find the cheapest station that meets a planner's targets, and report it."""
