"""Runs block functions on threads or on dask, within a memory budget. The only dask importer."""
