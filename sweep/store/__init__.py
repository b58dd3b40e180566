"""Results on disk or in an object store, as Zarr. docs/store.md describes the format."""
