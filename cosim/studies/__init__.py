"""Studies of many runs: comparisons and sweeps, and the path by which any task reaches a Dask worker."""
