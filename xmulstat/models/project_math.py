"""Block functions that take new samples to a model's series, and series back to fields."""

import math

import numpy as np

from ..numerics import regression
from ..numerics.arrays import Dims, Sizes
from ..numerics.blocks import Block, BlockGrid
from ..numerics.moments import add
from ..preprocessing.scaling_math import Columns, Rows
from ..preprocessing.tiles_math import Anomalies


def normal_equations(
    samples: Dims, cells: Dims, sizes: Sizes, x: Block, model: Block
) -> np.ndarray:
    """Z·V and the packed normal matrix of each sample, as columns.

    Along its first dimension, `model` has the center, the factor and the k vectors.
    """
    table = x.matrix_view(samples, cells, sizes)
    (n, p), terms = table.shape, model.on((model.dims[0], *cells)).reshape(len(model.values), -1)
    center, factor, vectors = terms[0], terms[1], terms[2:].T
    k, used = vectors.shape[1], np.isfinite(center)
    out = np.zeros((n, k + regression.packed_size(k)))
    cols = Columns(np.arange(p), center, used * 1.0, factor, used)
    anomalies = Anomalies(
        BlockGrid([[table]]), Rows(np.arange(n), np.ones(n, bool)), cols, np.float64, 0
    )
    for rows, some, tile in anomalies.tiles(anomalies.active, 128, 1024, factor, gaps=True):
        valid = np.isfinite(tile)
        out[rows, :k] += (tile if valid.all() else np.where(valid, tile, 0)) @ vectors[some]
        out[rows, k:] += regression.normal_matrices(valid, vectors[some])
    return out.T


def coefficients(
    samples: Dims, mix: np.ndarray, tol: float, min_norm: bool, sizes: Sizes, *states: Block
) -> np.ndarray:
    """Solve the summed equations of all variables. `mix` takes the result to the modes."""
    total = add(*(state.on((state.dims[0], *samples)) for state in states))
    rows, k = total.reshape(len(total), math.prod(total.shape[1:])).T, len(mix)
    return (regression.solve(rows[:, :k], rows[:, k:], tol, min_norm) @ mix).T
