"""Cross-covariance functions, with their even and odd parts.

This is `lagcov` of every variable with every other. Unlike a variogram, Cᵢⱼ(k) need not be even
in k, so it shows delays. `fit_bmc` fits a model to it.
"""

import numpy as np
import xarray as xr

from .. import checks
from ..correlation import lagcov
from ..correlation.paired import Paired
from ..labels import inputs, naming, pairs, results
from ..labels.inputs import Data, Dim
from .variables import samples_by_variables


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
    rows, variables = samples_by_variables(source)
    matched, steps = lagcov.within_overlap(source, source, "auto", lags)

    # A dimension that x and y share is paired entry by entry. Under another name, each of its
    # entries meets all the others.
    row_dim, column_dim = variables.dims
    columns = xr.DataArray(naming.Renaming({row_dim: column_dim}).variable(rows.variable))
    lagged = lagcov.covariances(Paired(matched, rows, columns), len(steps), "n")

    # Cᵢⱼ(−k) = Cⱼᵢ(k), so the transpose gives the opposite lag, even if it was not asked for.
    cov = lagged["cov"].data
    opposite = cov.swapaxes(1, 2)
    outputs = {
        "cov": lagged["cov"],
        "cor": lagged["cor"],
        "even": variables.matrices("lag", (cov + opposite) / 2, "even part of the covariance"),
        "odd": variables.matrices("lag", (cov - opposite) / 2, "odd part of the covariance"),
        "npairs": lagged["nobs"],
        "distance": results.output(["lag"], steps.astype(np.float64), "steps"),
    }
    result = results.build(
        "covariogram",
        outputs,
        coords=variables.coords,
        options=variables.attrs,
        new_coords={"lag": results.label("lag", steps, "steps by which the first variable leads")},
    )
    return results.compute_if_streamed(result, "covariogram", source)
