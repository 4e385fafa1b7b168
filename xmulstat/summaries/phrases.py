"""Numbers and lists in words, and the lines that the summaries of several kinds share.

A result may be lazy, and its user may have cut it or dropped some of its variables. So all values
are taken through `in_memory`, and a line whose values are not at hand is left out.
"""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import in_words
from ..labels import results
from ..labels.axes import short_texts

# Longer lists end in "and 7 more".
MAX_LISTED = 5
COUNTS_MISSING = "missing ones included"
# Values that differ by less than this share of their size are one.
_ROUNDING = 1e-11
_REMOVED_TERMS = {"cycle": "the seasonal cycle", "trend": "the linear trend"}


class Line(NamedTuple):
    label: str
    text: str


class Summary(NamedTuple):
    """A `title`, labelled `lines`, and the rows of a `table`, which are printed as they are."""

    title: str
    lines: Sequence[Line]
    table: Sequence[str] = ()


def in_memory(result: xr.Dataset, name: str) -> xr.DataArray | None:
    """A variable, or None if it is absent, empty or still to be computed."""
    variable = result.variables.get(name)
    if variable is None or variable.chunks is not None or variable.size == 0:
        return None
    return result[name]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[object]) -> str:
    """Such as "a, b and c"."""
    words = [str(item) for item in items[:MAX_LISTED]]
    if len(items) > MAX_LISTED:
        words.append(f"{len(items) - MAX_LISTED:,} more")
    return in_words(words)


def number(value: float) -> str:
    """Three digits, but counts and other values from 1,000 to a billion in full."""
    if np.isnan(value):
        return "NaN"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.3g}"


def with_units(text: str, array: xr.DataArray) -> str:
    units = results.units_of(array)
    return text if units == "1" else f"{text} {units}"


def span(array: xr.DataArray) -> str:
    """Such as "-0.5 to 1.2 K", or the one value that all have."""
    if array.isnull().all():
        return "undefined (NaN)"
    low = float(array.min())
    high = float(array.max())
    ends = [number(low), number(high)]
    if ends[0] == ends[1] and high - low > _ROUNDING * abs(high):
        # Two digits of the range show, as in "301.12 to 301.47".
        digits = 2 + math.ceil(math.log10(abs(high) / (high - low)))
        ends = [f"{end:,.{digits}g}" for end in (low, high)]
    return with_units(" to ".join(dict.fromkeys(ends)), array)


def place(array: xr.DataArray, position: Sequence[int]) -> str:
    """The labels of one value, such as "lag=3, lat=-2.5"."""
    labels = []
    for dim, at in zip(array.dims, position, strict=True):
        # Stacked cells and stations may have no labels but those of other coordinates.
        along = [name for name, coord in array.coords.items() if coord.dims == (dim,)]
        for name in [dim] if dim in along or not along else along[:MAX_LISTED]:
            labelled = array if name == dim else xr.Dataset(coords={name: array[name].to_numpy()})
            labels.append(f"{name}={short_texts(labelled, name, [at])[0]}")
    return ", ".join(labels)


def shape(result: xr.Dataset, dims: Sequence[Hashable]) -> str:
    """Such as "lat: 18, lon: 36"."""
    return ", ".join(f"{dim}: {result.sizes[dim]:,}" for dim in dims if dim in result.dims)


def name_of(result: xr.Dataset, prefix: str, default: str) -> str:
    """What an input was called: its name, or the names of a Dataset's variables."""
    variables = results.list_attribute(result, prefix + "variables")
    if not variables and prefix == "x_":
        variables = results.list_attribute(result, "variables")
    return listed(variables) or str(result.attrs.get(prefix + "name", default))


def in_steps(count: str, result: xr.Dataset) -> str:
    """Such as "1 month", "-3 to 3 days" or "2 steps of 6 hours"."""
    steps = results.step_words(result, plural=count not in ("1", "-1"), unknown="time step")
    return f"{count} {steps}"


def lags_text(lags: xr.DataArray, result: xr.Dataset) -> str:
    """Such as "-3 to 3 days", or "0, 3 and 6 months" if some between the ends are left out."""
    values = np.unique(lags)
    is_whole_range = (np.diff(values) == 1).all()
    return in_steps(span(lags) if is_whole_range else listed(values.tolist()), result)


def figure(result: xr.Dataset, name: str, *, locate: bool = False) -> Iterator[Line]:
    """What a variable is and the range of its values. `locate` adds where it is largest."""
    array = in_memory(result, name)
    if array is None:
        return
    meaning = array.attrs.get("long_name")
    text = span(array) if meaning is None else f"{span(array)} ({meaning})"
    if locate and array.count() > 1:
        sizes = np.abs(array.to_numpy())
        position = np.unravel_index(np.nanargmax(sizes), sizes.shape)
        text += f", largest in size at {place(array, [int(at) for at in position])}"
    yield Line(name, text)


def paired(result: xr.Dataset) -> Iterator[Line]:
    attrs = result.attrs
    if "n_paired" not in attrs:
        return
    text = counted(attrs["n_paired"], "sample")
    pooled = results.list_attribute(result, "sample_dims")
    if len(pooled) > 1:
        text += f" along {listed(pooled)}"
    # lagcov counts the period that both inputs have, whatever its lags are.
    if "lags" in attrs and attrs["mulstat_kind"] != "lagcov":
        text += " at the shortest lag of the call"
    text += f" ({COUNTS_MISSING})"
    # The ends of other samples, such as the places of a pattern correlation, say nothing.
    is_in_time = re.match(r"-?\d{4}", attrs.get("first_pair", "")) or "time" in str(pooled).lower()
    if {"first_pair", "last_pair"} <= attrs.keys() and is_in_time:
        pairs = [attrs[end].partition(" with ") for end in ("first_pair", "last_pair")]
        if all(x_label == y_label for x_label, _, y_label in pairs):
            text += f", from {pairs[0][0]} to {pairs[1][0]}"
        else:
            text += f". The first pair is {attrs['first_pair']}, the last {attrs['last_pair']}"
    yield Line("Paired", text)


def removed(result: xr.Dataset) -> Iterator[Line]:
    terms = [_REMOVED_TERMS[term] for term in results.list_attribute(result, "remove")]
    terms += [f"what {index} explains" for index in results.list_attribute(result, "given")]
    if terms:
        yield Line("Removed", listed(terms))
