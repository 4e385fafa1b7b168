"""Sorting a matrix so that its groups of variables show.

Variables that are correlated have similar loadings on the first mode. In that order they become
neighbours, and the matrix shows them as blocks.
"""

from typing import TypeVar

import numpy as np
import xarray as xr

from .. import checks
from ..decomposition import from_matrix
from ..errors import MulstatValueError
from ..labels import results
from ..numerics.arrays import ratio
from . import models_math

Matrix = TypeVar("Matrix", xr.Dataset, xr.DataArray)


@checks.public
def reorder(matrix: Matrix) -> Matrix:
    """Sort the variables by their falling loadings on the correlation matrix's first mode.

    `matrix` is a square result of `cormat`, or a symmetric DataArray. Undefined variables go last.

    Examples
    --------
    >>> values = [[1, -0.5, 0.9], [-0.5, 1, -0.4], [0.9, -0.4, 1]]
    >>> matrix = xr.DataArray(values, {"a": list("xyz"), "b": list("xyz")})
    >>> matrix.mulstat.reorder().a.values.tolist()
    ['x', 'z', 'y']
    """
    values, fields, attrs = from_matrix.as_matrix(matrix, "reorder()")
    is_cross = len(fields) > 1
    if is_cross or fields[0].cells.ndim != 1 or attrs.get("packed"):
        raise MulstatValueError(
            "reorder() needs a full square matrix whose variables lie along one dimension."
        )
    std = np.sqrt(values.diagonal())
    correlations = np.nan_to_num(ratio(values, np.outer(std, std)))
    first_mode = models_math.factors(correlations).eigenvectors[:, 0]
    sort_keys = np.where(std > 0, -first_mode, np.inf)
    order = np.argsort(sort_keys, kind="stable")
    if isinstance(matrix, xr.DataArray):
        dims = matrix.dims
    else:
        dims = results.required_variable(matrix, "matrix").dims
    return matrix.isel(dict.fromkeys(dims, order))
