"""Lagged covariances about the means of the whole series."""

import functools
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, progress
from ..engine.steps import Step
from ..labels import inputs, pairs, results
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series, Source
from ..labels.pairs import Pairs
from ..numerics import moments
from . import lagcov_math
from .paired import OUTPUT, Outputs, Paired, counts, each_variable, pairing_options

Divisor = Literal["n", "pairs"]


def within_overlap(x: Source, y: Source, align: str, lags: pairs.Lags) -> tuple[Pairs, np.ndarray]:
    """Pairs among the samples that both series have, at the given lags and then at lag 0."""
    given = pairs.lag_list(lags, x.whole.sizes[x.time])
    common, every = pairs.match(x, y, align), np.append(given, np.setdiff1d([0], given))
    shifted = pairs.match(x, y, align, every)
    start = common.span.start - shifted.span.start
    lookup = shifted.lookup[:, start : start + common.lookup.shape[1]]
    inside = (common.lookup >= 0) & np.isin(lookup, common.lookup)
    return replace(common, lookup=np.where(inside, lookup, -1), lags=every), given


def covariances(paired: Paired, count: int, divisor: str) -> Outputs:
    """The outputs at the first `count` lags."""
    matched, layout = paired.pairs, paired.layout
    assert matched.lags is not None
    zero = int(np.flatnonzero(matched.lags == 0)[0])
    unshifted = replace(paired, pairs=replace(matched, lookup=matched.lookup[[zero]], lags=None))
    lean = (
        not (layout.shared or layout.y_only) and bool(layout.x_only) and count > moments.FEW_SERIES
    )
    own = (None if lean else unshifted.x_marginal(), unshifted.y_marginal())
    function = lagcov_math.LaggedCovariance(layout.features, divisor, zero, count)
    finalize, states = Step(function, own, {OUTPUT: 3, "lag": count}, 4 * count), paired.states()
    if lean:
        chunk = Step(
            functools.partial(lagcov_math.lean_chunk, layout, zero),
            (matched.x_operand(paired.x), matched.y_operand(paired.y)),
            {"mulstat lean moment": lagcov_math.lean_size(len(matched.lags))},
        )
        stack = driver.map_reduce(
            chunk, lagcov_math.lean_merge, layout.samples, layout.features, finalize
        )
    else:
        stack = states.finalize(finalize)
    units = results.units_product((states.x_units, 1), (states.y_units, 1))
    return {
        "cov": states.output(stack.item(0), "covariance of x(t) with y(t + lag)", units),
        "cor": states.output(stack.item(1), "correlation of x(t) with y(t + lag)"),
        "nobs": counts(states.output(stack.item(2), "number of valid pairs")),
    }


@checks.public
def lagcov(
    x: Data,
    y: Series | None = None,
    dim: Dim = None,
    *,
    lags: pairs.Lags,
    divisor: Divisor = "n",
    align: Align = "auto",
) -> xr.Dataset:
    """Cross- or autocovariances: Σ (x(t) - mx)(y(t + k) - my) over the valid pairs, divided.

    The two series are first cut to the samples that both have. The means and standard
    deviations come from all their valid values there, so `cor` may pass ±1.

    Parameters
    ----------
    x : DataArray or Dataset
        Each variable of a Dataset is treated alone, and prefixes its outputs.
    y : DataArray, Dataset, pandas Series or 1-D array, optional
        Dimensions broadcast by name. Without y, each series of x is paired with itself.
    dim : str or list of str, optional
        The sample dimensions. Lags run along time, and never cross the others.
    lags : int or sequence of int
        Positive lags mean that x leads. ``n`` means -n..n.
    divisor : {"n", "pairs"}
        ``"n"`` is the count of valid pairs at lag 0, with ddof 0 (Chatfield). ``"pairs"`` is
        each lag's own count less 1, with ddof 1, which is what NCL's esccv returns.
    align : {"auto", "exact", "position"}
        Pair samples by calendar period, by equal labels, or as they come.

    Returns
    -------
    Dataset
        `cov`, `cor` and `nobs` along `lag`. It is lazy if an input is.

    Examples
    --------
    >>> soi.sel(time=slice("1950", "2010")).mulstat.lagcov(lags=[0, 1]).cor.values.round(1)
    array([1. , 0.5])
    """
    checks.choice("divisor", divisor, ("n", "pairs"))
    if y is None:
        first = second = inputs.with_samples(inputs.read(x, "x"), dim)
        results.require_free(["lag"], first)
    else:
        first, second = pairs.read_two(x, y, dim)
    matched, given = within_overlap(first, second, align, lags)
    alone = [(name, Paired(matched, array, array)) for name, array in first.variables.items()]
    outputs: Outputs = {}
    coords: results.Coords = {}
    with progress.shown("lagcov"):
        for name, paired in alone if y is None else each_variable(matched):
            found = covariances(paired, len(given), divisor)
            outputs |= {results.prefixed(name, key): value for key, value in found.items()}
            coords |= paired.coords
    asked = replace(paired, pairs=replace(matched, lags=given))
    options = pairing_options(asked.pairs, align) | {"divisor": divisor}
    result = results.build("lagcov", outputs, coords, options, asked.new_coords)
    return results.compute_if_streamed(result, "lagcov", first, second)
