"""Sorting a matrix so that its groups of variables show."""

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
    values, sides, options = from_matrix.as_matrix(matrix, "reorder()")
    if len(sides) > 1 or sides[0].cells.ndim != 1 or options.get("packed"):
        raise MulstatValueError(
            "reorder() needs a full square matrix whose variables lie along one dimension."
        )
    spread = np.sqrt(values.diagonal())
    loadings = models_math.factors(np.nan_to_num(ratio(values, np.outer(spread, spread))))[1][:, 0]
    order = np.argsort(np.where(spread > 0, -loadings, np.inf), kind="stable")
    dims = (
        matrix.dims
        if isinstance(matrix, xr.DataArray)
        else results.required_variable(matrix, "matrix").dims
    )
    return matrix.isel(dict.fromkeys(dims, order))
