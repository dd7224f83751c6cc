"""The Python interface: NumPy, Dask and xarray objects in, the same kind out."""
