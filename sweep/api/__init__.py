"""The public functions. Each converts its arguments, checks them, and calls the rest."""
