"""`decompose`, the one public call that spans two features.

A covariance matrix goes to `decomposition`, and a model of coregionalization to `geostat`.
"""

import xarray as xr

from . import checks
from .decomposition import from_matrix
from .decomposition.fitting import NModes
from .errors import MulstatValueError
from .geostat import models
from .labels.weights import Weights


@checks.public
def decompose(
    matrix: xr.Dataset | xr.DataArray,
    n_modes: NModes = None,
    *,
    weights: Weights = None,
    y_weights: Weights = None,
    spectrum: bool = False,
) -> xr.Dataset:
    """The EOF model of a square matrix, or the MCA model of a cross matrix.

    A variable whose own variance is NaN is left out, and any other NaN counts as 0. The model
    has no series: `project` gives them.

    Parameters
    ----------
    matrix : Dataset or DataArray
        A result of `cormat`, or a symmetric DataArray such as a published matrix. Of
        a coregionalization model, it gives the PCA of each `structure`.
    n_modes, weights, y_weights, spectrum
        As in `eof` and `mca`.

    Examples
    --------
    >>> published = xr.DataArray([[1, 0.8], [0.8, 1]], dims=("bone", "bone_2"))
    >>> published.mulstat.decompose().variance.values
    array([1.8, 0.2])
    """
    if isinstance(matrix, xr.Dataset) and matrix.attrs.get("mulstat_kind") in models.KINDS:
        if weights is not None or y_weights is not None or spectrum:
            raise MulstatValueError("decompose() of a coregionalization takes n_modes alone.")
        return models.decompose(matrix, n_modes)
    return from_matrix.decompose_matrix(
        matrix, n_modes, weights=weights, y_weights=y_weights, spectrum=spectrum
    )
