"""The Zarr store, which is filled tile by tile."""
