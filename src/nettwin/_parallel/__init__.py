"""One function over many inputs: here, in local processes, or on Dask."""
