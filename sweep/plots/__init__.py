"""Figures: `view` decides what to show, and the other modules draw it."""
