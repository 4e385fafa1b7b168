"""Samples that lie far out among the modes, or far from them.

Each sample gets two distances. Hotelling's T² measures its part within the space of the modes,
and the residual norm the rest. Both follow from the model alone, without the data.
"""

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from . import cuts
from .kinds import MODE, ModelKind, kinds_with
from .schema import open_model, select_modes

# A squared residual is a difference. Below this share of the squared norm, it is only rounding.
_ROUNDING = 1e-12


def has_outliers(kind: ModelKind) -> bool:
    """Whether a kind of model holds what the two distances need."""
    return kind.has_principal_components and "sample_norm" in kind.outputs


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
    model, schema = open_model(model, "outliers()", kinds_with(has_outliers))
    alpha = checks.number("alpha", alpha, 0, 1, ends=False)
    if not schema.has_series:
        raise MulstatValueError("A model of a matrix has no samples. Fit it with eof() instead.")
    model = select_modes(model, n_modes, "n_modes", first=True).compute()
    cuts.require_all_rotated_modes(
        model, "outliers()", "Use them all, or the model before its rotation"
    )
    (field,) = schema.fields
    pc = schema.read(model, schema.name_of(field, "pc"))
    variance = schema.read(model, schema.name_of(field, schema.description.value))
    sample_norm = schema.read(model, schema.name_of(field, "sample_norm"))
    vectors = field.gather(model, schema.description.vector)
    cuts.require_all_cells(vectors, "outliers()")
    loadings = np.nan_to_num(vectors) * np.sqrt(variance)
    valid = np.isfinite(pc).all(axis=1)
    n_valid = int(valid.sum())
    if n_valid < 2:
        raise MulstatValueError(
            f"outliers() needs at least 2 samples, but this model has {n_valid}."
        )

    t2 = _hotelling_t2(pc, valid)
    t2_threshold = _t2_threshold(n=n_valid, k=int(np.sum(variance > 0)), alpha=alpha)
    squared_residuals = _squared_residuals(pc, loadings, sample_norm)
    residual_norm = np.sqrt(squared_residuals)
    residual_threshold = _residual_threshold(squared_residuals[valid], alpha)
    flagged = (t2 > t2_threshold) | (residual_norm > residual_threshold)

    def along_samples(values: np.ndarray, long_name: str, units: str = "1") -> xr.Variable:
        series = schema.on_samples(values)
        return results.output(series.dims, series.data, long_name, units)

    units = schema.anomaly_units(field)
    outputs = {
        "t2": along_samples(t2, "Hotelling's T²"),
        "residual_norm": along_samples(residual_norm, "norm of the residual", units),
        "outlier": along_samples(flagged.astype(np.int64), "1 where a threshold is passed"),
        "t2_threshold": results.output((), t2_threshold, f"T² at level {alpha}"),
        "residual_threshold": results.output(
            (), residual_threshold, f"residual norm at level {alpha}", units
        ),
    }
    options = {
        "alpha": alpha,
        "n_modes": model.sizes[MODE],
        "time_dim": model.attrs.get("time_dim"),
    }
    return results.build("outliers", outputs, results.coords_on(model, schema.samples), options)


def _hotelling_t2(pc: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """T² = aᵀ·S⁻¹·a, for each sample's centred PCs a and their covariance S.

    S is the identity in a plain model, but not after an oblique rotation, nor with gaps. Null
    modes make it singular, and the pseudo-inverse leaves them out.
    """
    centred = pc - pc[valid].mean(axis=0)
    covariance = centred[valid].T @ centred[valid] / (valid.sum() - 1)
    inverse = np.linalg.pinv(covariance, hermitian=True)
    return np.sum(centred @ inverse * centred, axis=1)


def _t2_threshold(n: int, k: int, alpha: float) -> float:
    """The T² that one of the n samples of a fit with k modes exceeds with probability alpha.

    For a sample of the fit itself, T²·n/(n - 1)² has the distribution Beta(k/2, (n - k - 1)/2)
    (Wilks 1962). With n - 1 modes, every sample has the same T², and there is no threshold.
    """
    from scipy.special import betaincinv

    if not 0 < k < n - 1:
        return np.nan
    return (n - 1) ** 2 / n * betaincinv(k / 2, (n - k - 1) / 2, 1 - alpha)


def _squared_residuals(pc: np.ndarray, loadings: np.ndarray, sample_norm: np.ndarray) -> np.ndarray:
    """|z - L·a|², for each sample's weighted anomalies z, its PCs a and the loadings L.

    The residual of a least-squares fit is orthogonal to the fit, so this is |z|² - aᵀ·LᵀL·a.
    """
    explained = np.sum(pc @ (loadings.T @ loadings) * pc, axis=1)
    squares = sample_norm**2 - explained
    return np.where(squares < _ROUNDING * sample_norm**2, 0, squares)


def _residual_threshold(squares: np.ndarray, alpha: float) -> float:
    """The residual norm that a sample exceeds with probability alpha.

    The squared residuals are taken to be g·χ²(h), with g and h chosen to give their observed
    mean g·h and variance 2·g²·h (Box 1954).
    """
    from scipy.special import chdtri

    mean = squares.mean()
    variance = squares.var(ddof=1)
    if variance == 0:
        return float(np.sqrt(mean))
    g = variance / (2 * mean)
    h = 2 * mean**2 / variance
    return float(np.sqrt(g * chdtri(h, alpha)))
