"""Where tasks run: on this machine, on a Dask scheduler or in a batch queue."""
