"""Many jobs at once, on local processes or on a Dask cluster."""
