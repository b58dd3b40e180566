"""Questions that are answered by choosing points to solve: sensitivity and sizing."""
