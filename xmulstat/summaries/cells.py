"""Summaries of the results that hold a statistic for each cell, and of the states behind them."""

from collections.abc import Hashable, Iterator

import xarray as xr

from ..labels import alignment, results
from . import phrases
from .phrases import Line, Summary

# The level at which significant cells are counted, if the call was given no alpha.
_USUAL_ALPHA = 0.05
_STATISTICS = {
    "pearson": "Correlation",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's rank correlation",
}
_MATRICES = {"cor": "Correlation matrix", "cov": "Covariance matrix"}
STATES = {"moments": "cor", "matrix_moments": "cormat", "eof_moments": "eof"}


def _names(result: xr.Dataset) -> tuple[str, str]:
    of_y = phrases.listed(results.index_labels(result, result))
    return phrases.name_of(result, "x_", "x"), phrases.name_of(result, "y_", of_y or "y")


def _pairing(result: xr.Dataset) -> Iterator[Line]:
    """The samples, their lags and groups, and what was removed from them."""
    yield from phrases.paired(result)
    lags = phrases.in_memory(result, "lag")
    if lags is not None and "lags" in result.attrs:
        steps = phrases.lags_text(lags, result)
        meaning = f"At a positive lag, {_names(result)[0]} comes first"
        if result.attrs.get("align") in alignment.SHIFTED:
            meaning = (
                f"They count from these pairs, and a positive one takes {_names(result)[1]} later"
            )
        yield Line("Lags", f"{steps}. {meaning}")
    if "period" in result.attrs:
        yield Line("Groups", f"each step of a cycle of {result.attrs['period']} is treated apart")
    elif "groupby" in result.attrs:
        yield Line("Groups", f"each {result.attrs['groupby']} is treated apart")
    if result.attrs.get("sample_weights") or result.attrs.get("frequencies"):
        yield Line("Weights", "the samples are weighted")
    yield from phrases.removed(result)


def _left_out(result: xr.Dataset, name: str) -> Iterator[Line]:
    array = phrases.in_memory(result, name)
    if array is None or array.ndim == 0:
        return
    values = f"{phrases.counted(array.size, 'value')} of {name}"
    values += f" ({phrases.shape(result, array.dims)})"
    n_undefined = int(array.isnull().sum())
    if n_undefined:
        reason = "they are NaN, as where the data are missing or constant"
        yield Line("Left out", f"{n_undefined:,} of the {values}; {reason}")
    else:
        yield Line("Left out", f"none of the {values}")


def _counts(result: xr.Dataset, name: str, *, of: str) -> Iterator[Line]:
    """The numbers of samples behind those values `of` a statistic that are defined."""
    counts, statistic = (phrases.in_memory(result, each) for each in (name, of))
    if counts is not None and statistic is not None and statistic.count():
        behind = counts.variable.where(statistic.variable.notnull())
        yield from phrases.figure(xr.Dataset({name: behind}), name)


def _significance(result: xr.Dataset, variable: Hashable | None) -> Iterator[Line]:
    alpha = result.attrs.get("alpha", _USUAL_ALPHA)
    for output in ("pvalue", "qvalue"):
        name = results.prefixed(variable, output)
        array = phrases.in_memory(result, name)
        if array is None or array.count() <= 1:
            yield from phrases.figure(result, name)
            continue
        n_tests = int(array.count())
        n_passed = int((array <= alpha).sum())
        text = f"at most {alpha:g} in {n_passed:,} of {n_tests:,} tests"
        text += f" ({array.attrs.get('long_name', output)})"
        if output == "pvalue" and results.prefixed(variable, "qvalue") not in result:
            text += f". About {100 * alpha:g}% would pass by chance alone; fdr() allows for that"
        yield Line(name, text)


def _figures(
    result: xr.Dataset, main: str, *others: str, counts: tuple[str, ...] = ("nobs",)
) -> Iterator[Line]:
    """For each variable: what its `main` output lacks, the outputs' ranges, and the test."""
    variables = results.variable_keys(result)
    for variable in variables[: phrases.MAX_LISTED]:
        name = results.prefixed(variable, main)
        yield from _left_out(result, name)
        for count in counts:
            yield from _counts(result, results.prefixed(variable, count), of=name)
        yield from phrases.figure(result, name, locate=True)
        for other in others:
            yield from phrases.figure(result, results.prefixed(variable, other))
        yield from _significance(result, variable)
    if len(variables) > phrases.MAX_LISTED:
        yield Line("Not shown", phrases.listed(variables[phrases.MAX_LISTED :]))


def cor(result: xr.Dataset) -> Summary:
    x, y = _names(result)
    statistic = _STATISTICS[result.attrs.get("statistic", "pearson")]
    lines = [*_pairing(result), *_figures(result, "cor", "slope")]
    return Summary(f"{statistic} of {x} with {y}", lines)


def lagcov(result: xr.Dataset) -> Summary:
    x, y = _names(result)
    is_of_two = "n_paired" in result.attrs
    title = f"Lagged covariance of {x} with {y}" if is_of_two else f"Lagged covariance of {x}"
    return Summary(title, [*_pairing(result), *_figures(result, "cor", "cov")])


def regress(result: xr.Dataset) -> Summary:
    # A result that was cut to one index still holds the fit to all of them.
    indices = phrases.listed(results.list_attribute(result, "indices")) or _names(result)[1]
    # The slopes of several indices may differ in their units, so they have no common range.
    lines = [*_pairing(result), *_figures(result, "r2", "partial_cor")]
    return Summary(f"Regression of {_names(result)[0]} on {indices}", lines)


def trend(result: xr.Dataset) -> Summary:
    attrs = result.attrs
    lines = [*_pairing(result), *_figures(result, "slope")]
    if {"first_sample", "last_sample"} <= attrs.keys():
        period = f"from {attrs['first_sample']} to {attrs['last_sample']}"
        lines.insert(0, Line("Samples", f"{period} ({phrases.COUNTS_MISSING})"))
    trend = "Theil-Sen trend" if attrs.get("method") == "theil-sen" else "Linear trend"
    return Summary(f"{trend} of {_names(result)[0]}", lines)


def composite(result: xr.Dataset) -> Summary:
    x, y = _names(result)
    high, low = (result.attrs.get(name) for name in ("high", "low"))
    classes = f"high where {y} is true, and low where it is false"
    if high is not None:
        rest = "everywhere else" if low is None else f"where it is below {low:g}"
        classes = f"high where the standardized {y} is above {high:g}, and low {rest}"
    figures = _figures(result, "difference", counts=("high_nobs", "low_nobs"))
    lines = [*_pairing(result), Line("Classes", classes), *figures]
    return Summary(f"Composite of {x} by {y}", lines)


def cormat(result: xr.Dataset) -> Summary:
    lines = [
        *_pairing(result),
        Line("Gaps", f"treated by the rule missing={result.attrs.get('missing')!r}"),
        *_left_out(result, "matrix"),
        *phrases.figure(result, "n_incomplete"),
        *_counts(result, "nobs", of="matrix"),
        *phrases.figure(result, "matrix"),
    ]
    return Summary(_MATRICES.get(result.attrs.get("kind", ""), "Matrix of products"), lines)


def climatology(result: xr.Dataset) -> Summary:
    attrs = result.attrs
    lines = []
    if {"base_first", "base_last"} <= attrs.keys():
        lines.append(Line("Base period", f"from {attrs['base_first']} to {attrs['base_last']}"))
    if attrs.get("cycle_harmonics"):
        waves = phrases.counted(attrs["cycle_harmonics"], "harmonic")
        lines.append(Line("Cycle", f"a smooth curve of {waves} of the year"))
    lines += _figures(result, "mean", "std")
    return Summary(f"Mean seasonal cycle of {phrases.name_of(result, '', 'x')}", lines)


def state(result: xr.Dataset) -> Summary:
    call = STATES[result.attrs["mulstat_kind"]]
    title = f"Partial sums (a state) for {call}()"
    if call == "cor":
        title += " of {} with {}".format(*_names(result))
    elif call == "eof":
        title += f" of {phrases.name_of(result, '', 'x')}"
    lines = [*_pairing(result), *phrases.figure(result, "n_samples")]
    if "n_samples" in result.attrs:
        lines.append(Line("Samples", f"{result.attrs['n_samples']:,}"))
    lines += [
        Line("Dimensions", phrases.shape(result, list(result.dims))),
        Line("Next", "merge() adds the state of other samples, and finalize() gives the result"),
    ]
    return Summary(title, lines)
