"""Multiple regression of every cell on several indices at once."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .. import checks
from ..engine.steps import Operand, Step
from ..labels import groups, pairs, results
from ..labels.alignment import Align
from ..labels.inputs import Data, Dim, Series, Source
from ..labels.weights import SampleWeights
from ..preprocessing.least_squares import Indices
from ..preprocessing.terms import Removal, Remove, Terms
from . import adjusted, indices, regress_math
from .collinearity_math import Check
from .indices import NamedIndices
from .paired import (
    INDEPENDENT,
    OUTPUT,
    Outputs,
    Paired,
    as_counts,
    for_each_variable,
    pairing_attrs,
)
from .regress_math import OF_FIT, OF_INDICES

# The units of a slope, after those of x, if the indices have different units.
_OF_EACH_INDEX = "index_units"


def _differing_units(y: Source) -> list[str] | None:
    """The units of each variable of y, if they are not all the same."""
    units = [results.units_of(array) for array in y.variables.values()]
    return units if len(set(units)) > 1 else None


def _index_names(result: xr.Dataset) -> list[str]:
    """They lie along the dimensions that the slopes have, and the fit as a whole has not."""
    variable, *_ = results.variable_keys(result)
    slope, nobs = (result[results.prefixed(variable, name)] for name in ("slope", "nobs"))
    return indices.names_along(slope, tuple(dim for dim in slope.dims if dim not in nobs.dims), "y")


def _descriptions(paired: Paired) -> dict[str, tuple[str, str]]:
    x_units = results.units_of(paired.x)
    y_units = _OF_EACH_INDEX if _differing_units(paired.pairs.y) else results.units_of(paired.y)
    slope_units = results.units_product((x_units, 1), (y_units, -1))
    return {
        "slope": ("change of x per unit of the index, with the others held fixed", slope_units),
        "slope_stderr": ("standard error of the slope" + INDEPENDENT, slope_units),
        "pvalue": ("two-sided p-value of Student's test of the slope" + INDEPENDENT, "1"),
        "partial_cor": ("correlation with the index, given the others", "1"),
        "intercept": ("fitted x where all the indices are 0", x_units),
        "r2": ("share of the variance that the indices explain", "1"),
        "r2_adjusted": ("that share, adjusted for the number of indices", "1"),
        "f_pvalue": ("p-value of Fisher's test of all the slopes" + INDEPENDENT, "1"),
        "nobs": ("number of samples at which x and all the indices are valid", "1"),
        "dof": ("degrees of freedom" + INDEPENDENT, "1"),
    }


def _regress_variable(paired: Paired, *, terms: Terms, min_obs: float) -> Outputs:
    matched = paired.pairs
    index_dims = paired.layout.y_only
    y = Indices(matched.y_operand(paired.y), index_dims)
    names = indices.names_along(paired.y, index_dims, "y")
    indices.require_few([NamedIndices(y, names)], matched, "y")
    fit = adjusted.joint_fit(paired, terms, [y], cells=paired.x_features)
    checked = indices.collinearity_check(fit, matched, Check(tuple(names), is_regression=True))

    states = paired.states()
    n_indices = y.n_series
    stack = fit.sum(
        Step(
            regress_math.Finalize(fit.layout, fit.dims, min_obs),
            (states.samples_for(min_obs), checked),
            new={OUTPUT: len(OF_FIT) + n_indices * len(OF_INDICES), **paired.lag_group_sizes},
        )
    )
    found = {name: stack.item(position) for position, name in enumerate(OF_FIT)}
    index_shape = tuple(paired.y.sizes[dim] for dim in index_dims)
    for position, name in enumerate(OF_INDICES):
        start = len(OF_FIT) + position * n_indices
        data = stack.data[start : start + n_indices].reshape(index_shape + stack.data.shape[1:])
        found[name] = Operand(data, (*index_dims, *stack.dims[1:]))

    outputs = {
        name: states.output(found[name], long_name, units)
        for name, (long_name, units) in _descriptions(paired).items()
    }
    return outputs | {name: as_counts(outputs[name]) for name in ("nobs", "dof")}


@checks.public
def regress(
    x: Data,
    y: Series | Sequence[Series],
    dim: Dim = None,
    *,
    remove: Remove = None,
    harmonics: int | None = None,
    lags: pairs.Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    sample_weights: SampleWeights = None,
    frequencies: Series | None = None,
    min_obs: float = 3,
    align: Align = "auto",
) -> xr.Dataset:
    """Regress every cell of x on all of y's indices at once, in one read of the data.

    Each cell is fitted by x = intercept + Σ slope·index, over the samples at which it and all the
    indices are valid. The options that are not listed here are `cor`'s.

    Parameters
    ----------
    x : DataArray or Dataset
        Each variable of a Dataset is treated alone, and prefixes its outputs.
    y : DataArray, Dataset, pandas Series or DataFrame, 1-D array, or a list of these
        The indices: the variables of a Dataset, the columns of a DataFrame, or the series along
        any dimension that x lacks. The items of a list may each have their own dates and stamps.
        Along a dimension that x has too, each cell has its own indices.
        Indices that are constant or collinear are an error, which names them.
    remove : "cycle", "trend" or a list of both, optional
        Fit these terms too, and take them off `dof`. `r2` is then the share of the variance that
        they leave, and `f_pvalue` tests the indices alone.
    harmonics : int, optional
        The form of the cycle, as in `climatology`.
    lags : int or sequence of int, optional
        Lag k pairs x(t) with all the indices at t + k. Each lag is a fit of its own.

    Returns
    -------
    Dataset
        `slope`, `slope_stderr`, `pvalue` and `partial_cor` along y's own dimension, and
        `intercept`, `r2`, `r2_adjusted`, `f_pvalue`, `nobs` and `dof`. The tests assume that the
        residuals are independent. If the variables of y differ in their units, the coordinate
        `index_units` has them. The result is lazy if an input is.

    Examples
    --------
    >>> both = xr.Dataset({"soi": soi, "earlier": soi.shift(time=6)})
    >>> fit = sst.mulstat.regress(both, remove="trend")
    >>> fit.slope.dims
    ('latitude', 'longitude', 'variable')
    """
    removal = Removal.from_options(remove, harmonics)
    min_obs = checks.count_or_share("min_obs", min_obs)
    x_source, y_source = pairs.read_two(x, indices.as_one(y, x, dim, align), dim)
    matched = pairs.match(
        x_source,
        y_source,
        align=align,
        lags=lags,
        period=period,
        groupby=groupby,
        frequencies=frequencies,
        sample_weights=sample_weights,
    )
    terms = adjusted.terms_for(matched, removal)
    analyse = functools.partial(_regress_variable, terms=terms, min_obs=min_obs)
    attrs = pairing_attrs(matched, align) | removal.attrs | {"min_obs": min_obs}
    result = for_each_variable("regress", matched, analyse, attrs)

    names = _index_names(result)
    if len(names) > 1:
        result.attrs |= results.attributes("regress", {"indices": names})
    units = _differing_units(matched.y)
    if units is not None and "variable" in result.dims:
        of_each = results.label("variable", np.array(units, object), "units of each index")
        result = result.assign_coords({_OF_EACH_INDEX: of_each})
    return result
