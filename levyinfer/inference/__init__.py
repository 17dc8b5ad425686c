"""The method itself, free of Dask and Zarr: filters, chain, corrections and estimates."""
