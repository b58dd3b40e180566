"""The models: one file each, behind the type in `base`, and listed in `registry`."""
