"""Fitting the linear and the bilinear model of coregionalization."""

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError, warn
from ..labels import results
from . import fitting_math, models_math
from .models import Model, Structures, parsed
from .variables import Variables


def _fitted(
    source: xr.Dataset, kind: str, given: Structures, max_iter: int, tol: float
) -> xr.Dataset:
    bilinear = kind == "bmc"
    results.kind_of(source, f"fit_{kind}()", ["covariogram" if bilinear else "variogram"])
    source, variables, structures = (
        source.compute(),
        Variables.recorded(source),
        parsed(given, bilinear),
    )
    observed, pairs = (
        results.required_variable(source, name).transpose("lag", *variables.dims).to_numpy()
        for name in ("cov" if bilinear else "gamma", "npairs")
    )
    h, pairs = results.required_variable(source, "distance").to_numpy(), pairs.mean(axis=(1, 2))
    used = (pairs > 0) & np.isfinite(h)
    if (
        len(np.unique(np.abs(h[used]))) < max(len(structures), 2)
        or np.isnan(np.einsum("kii->ki", observed)).all(axis=0).any()
    ):
        raise MulstatValueError(
            f"{len(structures)} structures need at least {max(len(structures), 2)} lags with "
            "pairs, and every variable needs some. Use more lags, fewer structures, or leave out "
            "the empty variables."
        )
    max_iter, tol = checks.whole_number("max_iter", max_iter, 1), checks.number("tol", tol, 0)
    structures, sills, converged = fitting_math.fit(
        observed[used], pairs[used], h[used], structures, bilinear, max_iter, tol
    )
    if not converged:
        warn(
            f"The sills still changed after {max_iter} sweeps. Two structures may be too alike: "
            "drop one, or raise max_iter."
        )
    curves = models_math.curves(sills, *models_math.basis(structures, h, bilinear))
    outputs = {
        str(name): xr.Variable(array.dims, array.data, array.attrs)
        for name, array in source.data_vars.items()
    }
    outputs["fitted"] = variables.matrices("lag", curves, "the model's curve")
    attrs = {k: v for k, v in source.attrs.items() if not k.startswith("mulstat_")} | {
        "converged": converged
    }
    return (
        Model(kind, structures, sills, variables)
        .build(outputs, attrs)
        .assign_coords(results.coords_on(source, ["lag"]))
    )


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
    return _fitted(variogram, "lmc", structures, max_iter, tol)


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
    return _fitted(covariogram, "bmc", structures, max_iter, tol)
