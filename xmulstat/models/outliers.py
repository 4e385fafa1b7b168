"""Samples that lie far out among the modes, or far from them."""

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from . import schema
from .schema import MODE


def _residual_threshold(squares: np.ndarray, alpha: float) -> float:
    """A quantile of g·χ²(h), with the mean and the variance of the squared residuals (Box 1954)."""
    from scipy.special import chdtri

    mean, variance = squares.mean(), squares.var(ddof=1)
    if variance == 0:
        return float(np.sqrt(mean))
    return float(np.sqrt(variance / (2 * mean) * chdtri(2 * mean**2 / variance, alpha)))


@checks.public
def outliers(model: xr.Dataset, n_modes: int | None = None, *, alpha: float = 0.01) -> xr.Dataset:
    """Measure how unusual each sample of an EOF model is.

    Hotelling's T² is the squared Mahalanobis distance of a sample's PCs. The residual norm is
    the length of the weighted anomalies that the modes leave unexplained. The thresholds hold
    for independent Gaussian samples.

    Parameters
    ----------
    model : Dataset
        A result of `eof`, rotated or not.
    n_modes : int, optional
        How many modes to use. By default all.
    alpha : float
        The chance that an ordinary sample passes each threshold.

    Returns
    -------
    Dataset
        `t2`, `residual_norm`, `t2_threshold`, `residual_threshold`, and `outlier`, which is 1
        where either is passed.

    Examples
    --------
    >>> found = sst.mulstat.eof(3).mulstat.outliers()
    >>> print(f"{found.t2.mean():.3f}")
    2.944
    """
    from scipy.special import betaincinv

    model, frame = schema.open_model(model, "outliers()", ("eof",))
    alpha = checks.number("alpha", alpha, 0, 1, ends=False)
    if not frame.samples:
        raise MulstatValueError("A model of a matrix has no samples. Fit it with eof() instead.")
    model = schema.select_modes(model, n_modes, "n_modes", first=True).compute()
    pc, variance, norm = (frame.read(model, name) for name in ("pc", "variance", "sample_norm"))
    loadings = np.nan_to_num(frame.read(model, "eigenvector")) * np.sqrt(variance)
    valid, k = np.isfinite(pc).all(axis=1), int(np.sum(variance > 0))
    if (n := int(valid.sum())) < 2:
        raise MulstatValueError(f"outliers() needs at least 2 samples, but this model has {n}.")
    centred = pc - pc[valid].mean(axis=0)
    inverse = np.linalg.pinv(centred[valid].T @ centred[valid] / (n - 1), hermitian=True)
    t2 = np.sum(centred @ inverse * centred, axis=1)
    squares = norm**2 - np.sum(pc @ (loadings.T @ loadings) * pc, axis=1)
    squares = np.where(squares < 1e-12 * norm**2, 0, squares)
    # A sample of the fit itself has a T² with a beta distribution (Wilks 1962).
    quantile = betaincinv(k / 2, (n - k - 1) / 2, 1 - alpha) if 0 < k < n - 1 else np.nan
    limits = (n - 1) ** 2 / n * quantile, _residual_threshold(squares[valid], alpha)
    flagged = (t2 > limits[0]) | (np.sqrt(squares) > limits[1])

    def along_samples(values: np.ndarray, long_name: str, units: str = "1") -> xr.Variable:
        labelled = frame.variables({"sample_norm": values})["sample_norm"]
        return results.output(labelled.dims, labelled.data, long_name, units)

    units = frame.anomaly_units(frame.fields[0])
    outputs = {
        "t2": along_samples(t2, "Hotelling's T²"),
        "residual_norm": along_samples(np.sqrt(squares), "norm of the residual", units),
        "outlier": along_samples(flagged.astype(np.int64), "1 where a threshold is passed"),
        "t2_threshold": results.output((), limits[0], f"T² at level {alpha}"),
        "residual_threshold": results.output(
            (), limits[1], f"residual norm at level {alpha}", units
        ),
    }
    options = {
        "alpha": alpha,
        "n_modes": model.sizes[MODE],
        "time_dim": model.attrs.get("time_dim"),
    }
    return results.build("outliers", outputs, results.coords_on(model, frame.samples), options)
