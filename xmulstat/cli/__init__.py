"""The commands. Parsing imports neither dask nor numba, so that help answers at once."""
