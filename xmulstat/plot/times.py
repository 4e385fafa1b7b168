"""Where samples lie along an axis of time, and what one is called, as the analyses read them."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import AlignmentError
from ..labels import cf
from ..labels.axes import Axis
from ..labels.times import bounds
from ..labels.times.dates import DAY, EPOCH_YEAR, GREGORIAN, HOUR, MONTHS_IN_YEAR, Dates

# matplotlib's dates end with the years 1 and 9999, and an axis needs a margin.
_YEARS_OF_MATPLOTLIB = (500, 9500)
# A shorter record in a model's calendar is drawn along months and days, and not along years.
_FEW_YEARS = 2
_WITH_OTHER_DAYS = ("360_day", "all_leap")
# In seconds, longest first.
_SPAN_UNITS = {"day": DAY, "hour": HOUR, "minute": 60, "second": 1}


class Abscissa(NamedTuple):
    """`positions` are numpy's dates, which need no `label`, or numbers."""

    positions: np.ndarray
    label: str = ""


def is_time(array: xr.DataArray, dim: Hashable) -> bool:
    return cf.is_time(array, dim) or cf.holds_dates(array[dim].variable)


def _dates(array: xr.DataArray, dim: Hashable) -> Dates | None:
    """Each sample's local date, or None if its label will do.

    A mean that is stamped at its end lies at its middle, or it would seem to be the next one.
    """
    try:
        intervals = Axis.from_dim(array, dim, "the data").intervals
    except AlignmentError:
        return None  # Labels that cannot be read as dates can still be drawn.
    if intervals is None:
        return None
    if len(np.unique(intervals.stamps.instants)) < len(array.get_index(dim).unique()):
        return None  # `Dates` count whole seconds, and these lie closer together.
    if intervals.is_stamped_at_end:
        return intervals.dates
    dates = intervals.stamps
    labels = array[dim].to_numpy()
    if labels.dtype.kind == "M":
        return dates if dates.utc_offset.any() or not _suit_matplotlib(dates) else None
    are_years = labels.dtype.kind in "iuf" and np.allclose(labels, _years(dates), rtol=0, atol=1)
    return None if are_years else dates


def _years(dates: Dates) -> np.ndarray:
    """Dates of any calendar as years, in which each month is one twelfth."""
    return dates.month_position / MONTHS_IN_YEAR


def _suit_matplotlib(dates: Dates) -> bool:
    years = _years(dates)
    first, last = _YEARS_OF_MATPLOTLIB
    is_in_range = first <= years.min() and years.max() <= last
    is_ours = dates.calendar in (GREGORIAN, "standard")
    return bool(is_in_range and (is_ours or np.ptp(years) < _FEW_YEARS))


def _as_numpy(dates: Dates) -> np.ndarray:
    """Where a month may have days that ours lacks, a date keeps its share of the month."""
    months = (dates.months - MONTHS_IN_YEAR * EPOCH_YEAR).astype("M8[M]")
    start = months.astype("M8[s]")
    if dates.calendar not in _WITH_OTHER_DAYS:
        return start + ((dates.day - 1) * DAY + dates.second).astype("m8[s]")
    seconds = ((months + 1).astype("M8[s]") - start).astype(float)
    return start + np.round(seconds * (dates.month_position - dates.months)).astype("m8[s]")


def _counted(spans: np.ndarray) -> tuple[np.ndarray, str]:
    """Spans of time in the longest unit that the longest of them fills."""
    seconds = spans / np.timedelta64(1, "s")
    longest = np.nanmax(np.abs(seconds), initial=0) or DAY
    unit = next((unit for unit, length in _SPAN_UNITS.items() if longest >= length), "second")
    return seconds / _SPAN_UNITS[unit], unit


def _with_missing(of_others: Abscissa | None, is_missing: np.ndarray) -> Abscissa | None:
    """NaN or NaT for each sample that lacks its label."""
    if of_others is None:
        return None
    positions = np.full(len(is_missing), None, of_others.positions.dtype)
    positions[~is_missing] = of_others.positions
    return of_others._replace(positions=positions)


def abscissa(array: xr.DataArray, dim: Hashable) -> Abscissa | None:
    """The places along a dimension of dates in any form or of spans of time, or else None."""
    labels = array[dim].to_numpy()
    if labels.dtype.kind == "m":
        counts, unit = _counted(labels)
        return Abscissa(counts, f"{dim} [{unit}s]")
    is_missing = pd.isna(labels)
    if is_missing.any() and not is_missing.all():
        return _with_missing(abscissa(array.isel({dim: ~is_missing}), dim), is_missing)
    dates = _dates(array, dim) if is_time(array, dim) else None
    if dates is None:
        return Abscissa(labels) if labels.dtype.kind == "M" else None
    if _suit_matplotlib(dates):
        return Abscissa(_as_numpy(dates))
    return Abscissa(_years(dates), "year")


def _stamp_text(coordinate: xr.DataArray) -> str:
    if coordinate.dtype.kind == "M":
        return str(np.datetime_as_string(coordinate.to_numpy(), "auto"))
    return str(coordinate.item()).removesuffix(" 00:00:00")


def selected_text(array: xr.DataArray, dim: Hashable) -> str | None:
    """The date or the span of time that was selected along a dimension, or else None.

    A result keeps the edges of a sample whose stamp alone could mislead, and then both are named.
    """
    if array[dim].dtype.kind == "m":
        count, unit = _counted(array[dim].to_numpy())
        return f"{dim} {count:g} {unit}{'' if abs(count) == 1 else 's'}"
    edges = [f"{dim}{suffix}" for suffix in bounds.EDGE_SUFFIXES]
    if all(edge in array.coords for edge in edges):
        return " to ".join(_stamp_text(array[edge]) for edge in edges)
    return _stamp_text(array[dim]) if cf.holds_dates(array[dim].variable) else None
