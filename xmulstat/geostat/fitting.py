"""Fitting the linear and the bilinear model of coregionalization.

The two calls differ in what they fit: a variogram, or a covariogram. `models_math` defines the
models, and `fitting_math` has the algorithm.
"""

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError, warn
from ..labels import results
from . import fitting_math
from .fitting_math import Observed
from .models import Model, Structures, parse_structures
from .variables import Variables

# One lag says nothing of a curve's shape, even for a single structure.
_MIN_LAGS = 2


@checks.public
def fit_lmc(
    variogram: xr.Dataset, structures: Structures, *, max_iter: int = 20_000, tol: float = 1e-8
) -> xr.Dataset:
    """Fit γ(h) = Σ sillᵤ·(1 - ρᵤ(h)), with positive semi-definite sills (Goulard and Voltz).

    Lags weigh by their counts of pairs. One structure is the model of intrinsic correlation.

    Parameters
    ----------
    variogram : Dataset
        A result of `variogram`.
    structures : list
        Each is (shape, range), or a shape alone to have its range fitted. The shapes are
        ``"nugget"``, ``"spherical"``, ``"exponential"``, exp(-h/a), and ``"gaussian"``,
        exp(-h²/a²).
    max_iter, tol
        The most sweeps, and the change of the scaled sills at which they stop.

    Returns
    -------
    Dataset
        `sill` along `structure`, with `shape_name` and `range`, and `fitted` beside the
        variogram's own variables.

    Examples
    --------
    >>> model = soi.mulstat.variogram(lags=12).mulstat.fit_lmc(["nugget", ("exponential", 8)])
    >>> model.sill.shape
    (2, 1, 1)
    """
    results.kind_of(variogram, "fit_lmc()", ["variogram"])
    return _fit(variogram, structures, kind="lmc", curve_name="gamma", max_iter=max_iter, tol=tol)


@checks.public
def fit_bmc(
    covariogram: xr.Dataset, structures: Structures, *, max_iter: int = 20_000, tol: float = 1e-7
) -> xr.Dataset:
    """Fit C(h) = ½·Σ (Eᵤ·χᵤ(h) - Fᵤ·κᵤ(h)), whose odd part describes delays.

    χ + iκ is ρ(h)·exp(i·frequency·h), and each E + iF is Hermitian positive semi-definite.

    Parameters
    ----------
    covariogram : Dataset
        A result of `covariogram`.
    structures : list
        Each is (shape, range, frequency), in steps and radians a step. What is left out or
        None is fitted. A frequency of 0 gives an even structure.
    max_iter, tol
        As in `fit_lmc`.

    Returns
    -------
    Dataset
        `sill` (E) and `sill_imag` (F) along `structure`, and `fitted`. `decompose` gives the
        complex sills' eigenvalues, moduli and phases.

    Examples
    --------
    >>> both = xr.Dataset({"early": soi, "late": soi.shift(time=2)}).mulstat.covariogram(lags=9)
    >>> bool(both.mulstat.fit_bmc([("exponential", 5, 0.2)]).sill_imag[0, 0, 1] < 0)
    True
    """
    results.kind_of(covariogram, "fit_bmc()", ["covariogram"])
    return _fit(covariogram, structures, kind="bmc", curve_name="cov", max_iter=max_iter, tol=tol)


def _fit(
    source: xr.Dataset, given: Structures, *, kind: str, curve_name: str, max_iter: int, tol: float
) -> xr.Dataset:
    """Fit a model of this `kind` to the variable `curve_name` of `source`."""
    bilinear = kind == "bmc"
    variables = Variables.from_result(source)
    source = source.compute()
    structures = parse_structures(given, bilinear=bilinear)
    observed = _usable_lags(source, curve_name, variables, n_structures=len(structures))
    max_iter = checks.whole_number("max_iter", max_iter, 1)
    tol = checks.number("tol", tol, 0)

    fit = fitting_math.fit(observed, structures, bilinear=bilinear, max_iter=max_iter, tol=tol)
    if not fit.converged:
        warn(
            f"The sills still changed after {max_iter} sweeps. Two structures may be too alike: "
            "drop one, or raise max_iter."
        )
    model = Model(kind, fit.structures, fit.sills, variables)
    return _build_result(model, source, converged=fit.converged)


def _usable_lags(
    source: xr.Dataset, curve_name: str, variables: Variables, *, n_structures: int
) -> Observed:
    """The curves at the lags that have pairs, which must be enough to fix every sill."""
    values = variables.read_matrices(source, curve_name, "lag")
    # All entries of a matrix must weigh alike, or the fit's projection would not be a minimum.
    mean_pairs = variables.read_matrices(source, "npairs", "lag").mean(axis=(1, 2))
    h = results.required_variable(source, "distance").to_numpy()
    used = (mean_pairs > 0) & np.isfinite(h)

    # The lags h and −h of a covariogram hold the same numbers, and count once.
    n_lags = len(np.unique(np.abs(h[used])))
    n_needed = max(n_structures, _MIN_LAGS)
    direct = np.einsum("kii->ki", values)
    if n_lags < n_needed or np.isnan(direct).all(axis=0).any():
        raise MulstatValueError(
            f"{n_structures} structures need at least {n_needed} lags with pairs, and every "
            "variable needs some. Use more lags, fewer structures, or leave out the empty "
            "variables."
        )
    return Observed(values=values[used], weights=mean_pairs[used], h=h[used])


def _build_result(model: Model, source: xr.Dataset, *, converged: bool) -> xr.Dataset:
    """The model, with all that its source holds, so that a plot can show the two together."""
    outputs = {
        str(name): xr.Variable(array.dims, array.data, array.attrs)
        for name, array in source.data_vars.items()
    }
    fitted = model.curves(source["distance"].to_numpy())
    outputs["fitted"] = model.variables.matrices("lag", fitted, "the model's curve")
    attrs = {key: value for key, value in source.attrs.items() if not key.startswith("mulstat_")}
    attrs["converged"] = converged
    return model.to_result(outputs, attrs).assign_coords(results.coords_on(source, ["lag"]))
