"""Where calls run: on the caller's executor, on local processes, or on Dask's actors."""
