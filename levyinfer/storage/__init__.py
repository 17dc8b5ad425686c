"""The Zarr store of a run: its layout, its commits and its claim."""
