"""Run a study's chunks on Dask workers."""
