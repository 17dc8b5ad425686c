"""The tasks that Dask workers run. Each is a function of its arguments and the store."""
