"""Correlation and regression of a field with an index, several indices or another field."""

from dataclasses import replace
from typing import Literal

import xarray as xr

from .. import checks
from ..labels import groups, pairs, results
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series
from .cor_math import Correlation
from .paired import Outputs, States, counts, for_each_variable, pairing_options, recorded


def correlation_options(
    missing: str = "pairwise",
    predict: str = "x",
    standardize_slope: bool = False,
    alpha: float | None = None,
    min_obs: int = 3,
    ddof: int = 1,
) -> Correlation:
    return Correlation(
        (),
        checks.choice("missing", missing, ("pairwise", "available")),
        checks.choice("predict", predict, ("x", "y")),
        checks.flag("standardize_slope", standardize_slope),
        None if alpha is None else checks.number("alpha", alpha, 0, 1, ends=False),
        checks.whole_number("min_obs", min_obs),
        checks.whole_number("ddof", ddof),
    )


def correlate(states: States, options: Correlation) -> Outputs:
    """Finalize one variable's states, and label the outputs."""
    own = states.own() if options.missing == "available" else (None, None)
    finalize = replace(options, dims=states.dims)
    stack = states.finalize(states.step(finalize, own, len(options.names)))
    x, y = states.x_units, states.y_units
    (target, units), (base, base_units) = [("x", x), ("y", y)][
        :: 1 if options.predict == "x" else -1
    ]
    per = f"standard deviation of {base}" if options.standardize_slope else f"unit of {base}"
    slope = (
        units if options.standardize_slope else results.units_product((units, 1), (base_units, -1))
    )
    about = {
        "cor": ("Pearson correlation", "1"),
        "cov": ("covariance", results.units_product((x, 1), (y, 1))),
        "fisher_z": ("Fisher's z of the correlation", "1"),
        "pvalue": ("two-sided p-value of Student's test", "1"),
        "slope": (f"change of {target} per {per}", slope),
        "intercept": (f"fitted {target} where {base} is 0", units),
        "slope_stderr": ("standard error of the slope", slope),
        "nobs": ("number of valid pairs", "1"),
        "dof": ("degrees of freedom", "1"),
        "x_mean": ("mean of x", x),
        "x_std": ("standard deviation of x", x),
        "y_mean": ("mean of y", y),
        "y_std": ("standard deviation of y", y),
        "cor_critical": (f"critical absolute correlation at level {options.alpha}", "1"),
    }
    outputs = {n: states.output(stack.item(i), *about[n]) for i, n in enumerate(options.names)}
    return outputs | {name: counts(outputs[name]) for name in ("nobs", "dof")}


@checks.public
def cor(
    x: Data,
    y: Series,
    dim: Dim = None,
    *,
    missing: Literal["pairwise", "available"] = "pairwise",
    lags: pairs.Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    sample_weights: Series | None = None,
    frequencies: Series | None = None,
    predict: Literal["x", "y"] = "x",
    standardize_slope: bool = False,
    alpha: float | None = None,
    min_obs: int = 3,
    align: Align = "auto",
    ddof: int = 1,
) -> xr.Dataset:
    """Correlate and regress every cell of x with y, in one read of the data.

    Over the n valid pairs, cov = Σ(x - mx)(y - my) / (n - ddof) and
    cor = cov / (x_std·y_std).

    Parameters
    ----------
    x : DataArray or Dataset
        Each variable of a Dataset is treated alone, and prefixes its outputs.
    y : DataArray, Dataset, pandas Series or 1-D array
        An index, several indices, or a field on x's grid. Dimensions broadcast by name.
    dim : str or list of str, optional
        The sample dimensions. By default, each input's own time dimension.
    missing : {"pairwise", "available"}
        Means and standard deviations come from the valid pairs, or from all valid values.
    lags : int or sequence of int, optional
        Lag k pairs x(t) with y(t + k), in steps of the time axis. ``n`` means -n..n.
    period : int, optional
        Treat each position in a cycle of this length apart, along `phase`. y has one value
        for each sample, or one for each cycle; lags then count cycles.
    groupby : str or DataArray, optional
        Treat each label apart, such as ``"time.month"`` or ``"time.season"`` of x.
    sample_weights, frequencies : DataArray or 1-D array, optional
        Weights w and whole-number frequencies f of x's samples. The mean is Σfwx / Σfw and
        the divisor Σf - ddof.
    predict : {"x", "y"}
        Which side the line predicts.
    standardize_slope : bool
        Give the slope per standard deviation of the predictor.
    alpha : float, optional
        Add `cor_critical`, the least absolute correlation that is significant at this level.
    min_obs : int
        With fewer valid pairs, the correlation and what follows from it are NaN.
    align : {"auto", "exact", "position"}
        Pair samples by calendar period, by equal labels, or as they come.
    ddof : int
        1 as in xarray; 0 gives the divisor of STATPACK and NCSTAT.

    Returns
    -------
    Dataset
        `cor`, `cov`, `fisher_z`, `pvalue` (Student, two-sided), `slope`, `intercept`,
        `slope_stderr`, `nobs`, `dof`, `x_mean`, `x_std`, `y_mean` and `y_std`. It is lazy
        if an input is.

    Examples
    --------
    >>> maps = sst.mulstat.cor(soi)
    >>> print(f"{maps.cor.sel(latitude=0, longitude=210, method='nearest'):.4f}")
    -0.5218
    """
    options = correlation_options(missing, predict, standardize_slope, alpha, min_obs, ddof)
    matched = pairs.match(
        *pairs.read_two(x, y, dim), align, lags, period, groupby, frequencies, sample_weights
    )
    attrs = pairing_options(matched, align) | recorded(options)
    return for_each_variable("cor", matched, lambda p: correlate(p.states(), options), attrs)
