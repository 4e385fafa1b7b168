"""Array mathematics: states and merges, kernels and solvers. Knows no labels and no dask."""
