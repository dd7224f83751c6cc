"""A plan as Dask tasks, with the checkpoints from which it resumes."""
