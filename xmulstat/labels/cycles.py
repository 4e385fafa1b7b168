"""The option `period`: each sample's place in a cycle, and the cycle that it belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..numerics.arrays import Array
from . import advice, alignment
from .axes import Axis
from .times.dates import DAY, Dates
from .times.frequencies import Days, Months, Seconds, on_last_days
from .times.intervals import Intervals

# y has one value a cycle if its step is within this share of the cycle's length.
_LENGTH_TOLERANCE = 0.1


class Cycles(NamedTuple):
    """For each sample, both counted from 0 at the earliest."""

    cycle: Array
    phase: Array


def _by_date_in_year(axis: Axis, period: int) -> Cycles | None:
    """A yearly cycle, if the samples fall on exactly `period` dates of the year.

    This holds through absent samples, and for a record of only some months of each year.
    """
    dates, step = axis.dates, axis.step
    if dates is None or step is None or step.days > 366:
        return None
    if isinstance(step, Days | Seconds):
        year, month = np.divmod(dates.months, 12)
        time_of_day = dates.second if isinstance(step, Seconds) else 0
        in_year = (32 * month + dates.day) * DAY + time_of_day
    else:
        assert axis.intervals is not None
        per_year = 365.25 / step.days
        if abs(per_year - round(per_year)) > 1e-9:
            return None
        year, in_year = np.divmod(axis.intervals.place(step).numbers, round(per_year))
    places, rank = np.unique(in_year, return_inverse=True)
    if len(places) != period:
        return None
    earliest = dates.instants.argmin()
    counted = (year - year[earliest]) * period + rank - rank[earliest]
    return Cycles(*np.divmod(counted, period))


def of_axis(axis: Axis, period: int, align: str) -> Cycles:
    """Cycles of `period` samples. An absent sample leaves the later ones in their places."""
    is_labelled = axis.size > 0 and axis.labels is not None and axis.labels.is_unique
    index = axis.step_index() if is_labelled and align != "position" else None
    if index is None:
        return Cycles(*np.divmod(np.arange(axis.size), period))
    in_year = _by_date_in_year(axis, period)
    if in_year is not None:
        return in_year
    # Holes that recur with the cycle, such as nights or winters, are no part of it.
    ordered = np.sort(index)
    cycle_lengths = ordered[period:] - ordered[:-period]
    if len(cycle_lengths) == 0 or np.ptp(cycle_lengths) == 0:
        index = np.searchsorted(ordered, index)
    if period in (365, 366) and axis.step == Days(1) and _drifts(axis, period):
        warn(
            f"period={period} drifts through the years of {axis.owner}, which differ in length. "
            f"Pass {axis.owner}.convert_calendar('noleap') with period=365, or use "
            f"groupby='{axis.dim}.dayofyear'."
        )
    return Cycles(*np.divmod(index, period))


def _drifts(axis: Axis, period: int) -> bool:
    return axis.size > period and axis.dates is not None and axis.dates.calendar != "360_day"


def start_of(axis: Axis, period: int) -> int | None:
    """For steps of months, where in the calendar the cycle begins. States merge if it is equal.

    Saved states hold this number, so its definition must stay.
    """
    dates, step = axis.dates, axis.step
    if dates is None or not isinstance(step, Months) or axis.size == 0:
        return None
    months = int(dates.earliest.months[0])
    if step.count == 3 and not on_last_days(dates):
        months += 1  # December opens a season, and 31 March closes one.
    return months // step.count % period


def _cycle_of_each(y: Intervals, x: Intervals, period: int) -> Array:
    """The cycle of x in which each date of y falls."""
    assert x.step is not None
    earliest = x.dates.earliest
    first_period = x.step.locate(earliest)
    if y.step == Months(12):
        # Counted in months, since the years of a daily x differ in length.
        start = Dates.from_local(earliest.calendar, first_period.start).month_position
        return ((y.dates.month_position - start) // 12).astype(np.int64)
    numbers = x.step.locate(y.dates.in_calendar(earliest.calendar)).number
    return (numbers - first_period.number) // period


def partners(x: Axis, y: Axis, period: int, align: str, lags: Sequence[int]) -> Array | None:
    """`alignment.partners` for a y that has one value for each cycle of x; None if it has not."""
    steps = np.asarray(lags)[:, None]
    if period == 1 or x.size == 0:
        return None
    if align in ("exact", "position") or x.step is None or y.step is None:
        cycle, phase = of_axis(x, period, align)
        ends_a_cycle = np.any(phase[cycle == cycle.max()] == period - 1)
        if not ends_a_cycle or y.size != cycle.max() + 1:
            return None
        return alignment.find(cycle + steps, np.arange(y.size))

    assert x.intervals is not None and y.intervals is not None
    if abs(y.step.days / (period * x.step.days) - 1) >= _LENGTH_TOLERANCE:
        return None
    x.require_distinct(y)
    y.require_distinct(x)
    alignment.warn_of_doubts(x, y)
    y_cycles = _cycle_of_each(y.intervals, x.intervals, period)
    x_cycles = of_axis(x, period, align).cycle
    lookup = alignment.find(x_cycles + steps, y_cycles)
    if not (lookup >= 0).any():
        raise advice.no_overlap(x, y, steps.ravel())
    if y.intervals.provenance.guessed and x.intervals.dates.months.min() % 12 != 0:
        warn(advice.years_against_cycles(x, y, alignment.find(x_cycles, y_cycles)))
    return lookup
