"""Run a study's shards on Dask workers."""
