"""Readers of what people write: quantities, axes, configs and tables."""
