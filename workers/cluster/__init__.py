"""Starting a Dask cluster, or joining one."""
