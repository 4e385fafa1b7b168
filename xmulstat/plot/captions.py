"""The words on a figure of cell statistics: what is shown, in which units, and by which test."""

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import xarray as xr

from ..correlation.regress_math import OF_INDICES
from ..errors import in_words
from ..labels import results
from . import canvas

_STATISTICS = {"spearman": "Spearman's ρ", "kendall": "Kendall's τ"}
_RESAMPLING_TESTS = {
    "permutation": "permutation test",
    "phase": "random-phase test",
    "davison-hinkley": "Davison-Hinkley test",
    "block": "block-resampling test",
}
_FDR_RULES = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}
_PARTNERS = {"earlier": "previous", "later": "next"}
# The coordinate in which `regress` gives its indices' units if they differ.
INDEX_UNITS = "index_units"
# The dimension along which the variables of a Dataset y lie.
INDEX = "variable"
# What a heading calls y if the panels, or the rows of one, are of several indices.
EACH_INDEX = "each index"
# The outputs of `regress` that each index has. The others describe the whole fit.
_OF_EACH_INDEX = (*OF_INDICES, "qvalue")
_MAX_NAMED_INDICES = 3
# If two names have more characters than this, a lag is told by the one that leads.
_MAX_NAMES_LENGTH = 20
# A period of so many years is named by its years alone.
_MANY_YEARS = 10
# A record counts as full if its best cell has this share of the samples.
_FULL_RECORD = 0.95


class Names(NamedTuple):
    """What the inputs x and y are called. A name that the result lacks is ""."""

    x: str
    y: str

    @classmethod
    def from_result(
        cls, result: xr.Dataset, variable: Hashable | None, shown: xr.DataArray | None = None
    ) -> "Names":
        """`shown` may have been selected at one label of `INDEX`, which is y's or x's own."""
        x = variable or result.attrs.get("x_name") or result.attrs.get("name") or ""
        y = result.attrs.get("y_name", "")
        if shown is not None and INDEX in shown.coords and shown[INDEX].ndim == 0:
            if results.index_labels(result, shown):
                y = shown[INDEX].item()
            else:
                x = joined(str(variable or ""), str(shown[INDEX].item()), separator=" ")
        # An index often keeps the name of the field that it was made from.
        return cls(canvas.escape(x), canvas.escape(f"{y} (y)" if y and y == x else y))


def _test_option(result: xr.Dataset) -> str | None:
    """`cor_test` calls its test `method`."""
    return result.attrs.get("method" if result.attrs["mulstat_kind"] == "cor" else "test")


def is_resampled(result: xr.Dataset) -> bool:
    return _test_option(result) in _RESAMPLING_TESTS


def _test_name(result: xr.Dataset) -> str:
    option = _test_option(result)
    if option in _RESAMPLING_TESTS:
        return _RESAMPLING_TESTS[option]
    if result.attrs["mulstat_kind"] == "composite":
        name = "Welch's t-test"
    elif result.attrs.get("method") == "theil-sen":
        name = "Mann-Kendall test"
    elif result.attrs.get("statistic") == "kendall":
        name = "Kendall's test"
    else:
        name = "t-test"
    if option == "effective":
        return f"{name} with effective sample size"
    return f"{name} assuming independent samples"


def significance(result: xr.Dataset, test: str, alpha: float) -> str:
    """What marks a significant value. `test` is "p" or "q"."""
    text = f"{test} < {alpha:g}, {_test_name(result)}"
    if test == "q" and "fdr_method" in result.attrs:
        text += f" ({_FDR_RULES[result.attrs['fdr_method']]} FDR)"
    return text


def quantity(result: xr.Dataset, output: str) -> str:
    """The name of an output, such as "partial correlation" for `cor`."""
    if output == "cor":
        name = _STATISTICS.get(result.attrs.get("statistic", ""), "correlation")
        return f"partial {name}" if "given" in result.attrs else name
    if output == "slope" and result.attrs["mulstat_kind"] == "trend":
        return "Theil-Sen trend" if result.attrs["method"] == "theil-sen" else "trend"
    return {"partial_cor": "partial correlation"}.get(output, output)


def _slope_units(result: xr.Dataset, variable: Hashable | None, slope: xr.DataArray) -> str:
    """The units of x per those of the index, also where they cancel or the index has none."""
    units = results.units_of(slope)
    intercept = result.get(results.prefixed(variable, "intercept"))
    if intercept is None:
        return units
    names = Names.from_result(result, variable, slope)
    predictor = names.x if result.attrs.get("predict") == "y" else names.y
    of_predictor = f" of {predictor}" if predictor else ""
    of_target = results.units_of(intercept)
    if result.attrs.get("standardize_slope"):
        per = f"per σ{of_predictor}"
    elif INDEX_UNITS in slope.coords and slope[INDEX_UNITS].ndim == 0:
        of_index = slope[INDEX_UNITS].item()
        per = f"per unit{of_predictor}" if of_index == "1" else f"per {of_index}"
    elif units == of_target:
        per = f"per unit{of_predictor}"
    elif units == "1":
        per = f"per {of_target}"
    elif match := re.fullmatch(rf"(\(?{re.escape(of_target)}\)? )?\(?(.+?)\)?\^-1", units):
        per = f"per {match[2]}"
    else:
        return units
    return per if of_target == "1" else f"{of_target} {per}"


def units(result: xr.Dataset, variable: Hashable | None, output: str, array: xr.DataArray) -> str:
    if output in ("slope", "slope_stderr") and result.attrs["mulstat_kind"] != "trend":
        # The index's name is escaped already, and is no unit, even if it is "s2".
        text, of, name = _slope_units(result, variable, array).partition(" of ")
        return canvas.units_text(text) + of + name
    return canvas.units_text(results.units_of(array))


def steps(result: xr.Dataset, count: float, spec: str = "g") -> str:
    """Such as "3 months", or "3 steps" if the result does not know its step."""
    noun = results.step_words(result, plural=abs(count) != 1, unknown="step")
    return f"{canvas.number_text(count, spec)} {canvas.escape(noun)}"


def has_lags(result: xr.Dataset) -> bool:
    """Whether the call had lags. An input may have brought a coordinate of that name."""
    return "lags" in result.attrs


def _is_with_itself(result: xr.Dataset) -> bool:
    return result.attrs.get("mulstat_kind") == "lagcov" and "n_paired" not in result.attrs


def partner(result: xr.Dataset, y: str) -> str:
    """Such as "the next soi", if lag 0 pairs x with an earlier or a later y, and otherwise `y`."""
    which = _PARTNERS.get(result.attrs.get("align", ""))
    if which is None:
        return y
    return f"the {which} value of {y}" if y == EACH_INDEX else f"the {which} {y or 'y'}"


def lead(result: xr.Dataset, names: Names, lag: int) -> str:
    """Such as "sst leads soi by 3 months". Lag k pairs x(t) with y(t + k)."""
    if (moved := partner(result, names.y)) != names.y:
        # Even lag 0 has a lead, whose length the result does not know.
        side = "later" if lag > 0 else "earlier"
        return f"{moved}, taken {steps(result, abs(lag))} {side}" if lag else moved
    if lag == 0:
        return "no lag"
    if not names.y:
        return f"lag {steps(result, lag)}"
    x = names.x or "x"
    first, second = (x, names.y) if lag > 0 else (names.y, x)
    if len(first + second) > _MAX_NAMES_LENGTH:
        return f"{first} leads by {steps(result, abs(lag))}"
    return f"{first} leads {second} by {steps(result, abs(lag))}"


def lag_sign(result: xr.Dataset, names: Names) -> str:
    """What a positive lag means. A series with itself has the same figures at either sign."""
    if _is_with_itself(result) or not has_lags(result):
        return ""
    if (moved := partner(result, names.y)) != names.y:
        return f"positive lag: {moved}, taken later"
    return f"positive lag: {names.x or 'x'} leads {names.y or 'y'}"


def lag_unit(result: xr.Dataset) -> str:
    """Such as "lag in months"."""
    return f"lag in {canvas.escape(results.step_words(result, plural=True, unknown='step'))}"


def selection(
    result: xr.Dataset, names: Names, shown: xr.DataArray, dims: Iterable[Hashable | None]
) -> str:
    """Name the one label of each of these, as in "DJF, sst leads soi by 3 months"."""
    named = list(dict.fromkeys(dims))
    if not has_lags(result):
        return canvas.describe_selection(shown, named)
    text = canvas.describe_selection(shown, [dim for dim in named if dim != "lag"])
    if "lag" in named and "lag" in shown.coords and shown["lag"].ndim == 0:
        return joined(text, lead(result, names, int(shown["lag"])), separator=", ")
    return text


def omitted(dim: Hashable, n_shown: int, size: int, keyword: str | None = None) -> str:
    """Say that labels have no panel, and how to choose. If all have one, say nothing."""
    if n_shown >= size:
        return ""
    return canvas.escape(f"{dim}: {n_shown} of {size} shown (choose with {keyword or dim}=[...])")


def _period(result: xr.Dataset, first: str, last: str) -> str:
    if not {first, last} <= result.attrs.keys():
        return ""
    ends = [str(result.attrs[name]) for name in (first, last)]
    # A sample with bounds is written as "start/end". It does not include its end.
    start = ends[0].split("/")[0]
    *has_bounds, stop = ends[1].split("/")
    years = [int(match[1]) for end in (start, stop) if (match := re.match(r"(\d{4})-\d\d", end))]
    if len(years) == 2 and has_bounds and stop.endswith(("-01-01", "-01-01 00:00")):
        years[1] -= 1
    if len(years) == 2 and years[1] - years[0] >= _MANY_YEARS:
        return f"{years[0]} to {years[1]}"
    return canvas.escape(f"{start} to {stop}")


def paired_months(result: xr.Dataset) -> str:
    """The period of x that was paired, to the month, so that other stamps do not change it."""
    ends = [
        re.match(r"\d{4}(-\d\d)?", result.attrs.get(end, "")) for end in ("first_pair", "last_pair")
    ]
    return " to ".join(match[0] for match in ends if match)


def _trend_period(result: xr.Dataset) -> str:
    """The dates are those of the time axis, which the values may fill only in part."""
    period = _period(result, "first_sample", "last_sample")
    counts = [result.get(results.prefixed(key, "nobs")) for key in results.variable_keys(result)]
    groups = (result.attrs.get("groupby"), "phase")
    totals = [
        each.sum([dim for dim in each.dims if dim in groups]).max().item()
        for each in counts
        if each is not None and each.chunks is None
    ]
    if totals and max(totals) < _FULL_RECORD * result.attrs.get("n_samples", 0):
        return f"at most {max(totals):,.0f} values within {period}"
    return period


def _composite_groups(result: xr.Dataset, output: str, index: str) -> str:
    """The samples that an output describes, such as "soi > +1σ minus soi < −1σ"."""
    high = f"{index} true"
    low = f"{index} false"
    if "high" in result.attrs:
        high = f"{index} > {canvas.number_text(result.attrs['high'], '+g')}σ"
        low = "the rest"
    if "high" in result.attrs and "low" in result.attrs:
        low = f"{index} < {canvas.number_text(result.attrs['low'], '+g')}σ"
    side, _, rest = output.partition("_")
    if side in ("high", "low"):
        return f"{canvas.escape(rest)} for {high if side == 'high' else low}"
    return joined(f"{high} minus {low}", "" if output == "difference" else output, separator=": ")


def heading(result: xr.Dataset, output: str, names: Names) -> str:
    """What all panels share, such as "Trend of sst, 1991 to 2020, cycle removed"."""
    kind = result.attrs["mulstat_kind"]
    name = canvas.escape(quantity(result, output))
    explains_y = output == "slope" and result.attrs.get("predict") == "y"
    x, y = names.x, partner(result, names.y)
    if explains_y:
        x, y = y, x
    # A result that was cut to one index still holds the fit to all of them.
    fitted = results.list_attribute(result, "indices")
    if fitted and output not in _OF_EACH_INDEX:
        is_few = len(fitted) <= _MAX_NAMED_INDICES
        y = canvas.escape(in_words(fitted)) if is_few else f"{len(fitted)} indices"
    of_x = f" of {x}" if x else ""
    if kind == "composite" and names.y == EACH_INDEX:
        y = partner(result, "index")
    if kind == "trend":
        parts = [name + of_x, _trend_period(result)]
    elif kind == "climatology":
        parts = [f"climatology{of_x}", _period(result, "base_first", "base_last")]
    elif kind == "composite":
        parts = [f"composite{of_x}", _composite_groups(result, output, y or "index")]
    elif _is_with_itself(result):
        parts = [f"{name}{of_x} with itself"]
    else:
        is_slope = output == "slope"
        text = ("regression" if is_slope else name) + of_x
        if y:
            is_of_fit = is_slope or (kind == "regress" and output != "partial_cor")
            text += f" {'on' if is_of_fit else 'with'} {y}"
        given = canvas.escape(", ".join(results.list_attribute(result, "given")))
        if y and fitted and output in _OF_EACH_INDEX:
            given = joined("the other indices", given, separator=" and ")
        parts = [f"{text} given {given}" if given else text]
    removed = " and ".join(results.list_attribute(result, "remove"))
    text = joined(*parts, removed and f"{removed} removed", separator=", ")
    return text[0].upper() + text[1:]


def joined(*parts: str, separator: str = "; ") -> str:
    return separator.join(part for part in parts if part)
