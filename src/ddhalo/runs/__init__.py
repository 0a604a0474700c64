"""Many numbered tasks: workers, Dask, progress, saving and resuming."""
