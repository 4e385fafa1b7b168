"""Cross-covariance functions, with their even and odd parts."""

import numpy as np
import xarray as xr

from .. import checks
from ..correlation import lagcov
from ..correlation.paired import Paired
from ..labels import inputs, naming, pairs, results
from ..labels.inputs import Data, Dim
from . import sites


@checks.public
def covariogram(x: Data, dim: Dim = None, *, lags: pairs.Lags) -> xr.Dataset:
    """The covariance Cᵢⱼ(k) of each variable i at time t with each variable j at t + k.

    The divisor is the count of valid pairs at lag 0. A positive odd part at positive lags means
    that the first variable leads.

    Parameters
    ----------
    x : DataArray or Dataset
        The variables lie along the one feature dimension, or are a Dataset's.
    dim : str or list of str, optional
        The sample dimensions. By default time.
    lags : int or sequence of int
        ``n`` means -n..n.

    Returns
    -------
    Dataset
        `cov`, `cor`, `npairs`, and the parts `even` and `odd`, ½·(Cᵢⱼ(k) ± Cᵢⱼ(-k)).

    Examples
    --------
    >>> both = xr.Dataset({"early": soi, "late": soi.shift(time=2)})
    >>> bool(both.mulstat.covariogram(lags=[2]).odd.sel(variable="early", variable_2="late") > 0)
    True
    """
    source = inputs.with_samples(inputs.read(x, "x"), dim)
    results.require_free(["lag"], source)
    array, variables = sites.table(source)
    matched, given = lagcov.within_overlap(source, source, "auto", lags)
    as_columns = naming.Renaming({variables.dims[0]: variables.dims[1]})
    other = xr.DataArray(as_columns.variable(array.variable))
    found = lagcov.covariances(Paired(matched, array, other), len(given), "n")
    cov = found["cov"].data
    outputs = {
        "cov": found["cov"],
        "cor": found["cor"],
        "even": variables.matrices(
            "lag", (cov + cov.swapaxes(1, 2)) / 2, "even part of the covariance"
        ),
        "odd": variables.matrices(
            "lag", (cov - cov.swapaxes(1, 2)) / 2, "odd part of the covariance"
        ),
        "npairs": found["nobs"],
        "distance": results.output(["lag"], given.astype(np.float64), "steps"),
    }
    lag: results.Coords = {
        "lag": results.label("lag", given, "steps by which the first variable leads")
    }
    return results.compute_if_streamed(
        results.build("covariogram", outputs, variables.coords, variables.attrs, lag),
        "covariogram",
        source,
    )
