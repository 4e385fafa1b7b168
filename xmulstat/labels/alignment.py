"""Which samples of two axes go together: by time, by label or by position.

`partners` gives the answer as a lookup table. Dates are paired by the rule of times/rule.py.
What that rule cannot settle is warned of or refused here, in the words of advice.py.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ..errors import AlignmentError, warn
from ..numerics.arrays import Array
from . import advice, axes, timeline
from .axes import Axis
from .times import clocks, reader, rule
from .times.dates import DAY
from .times.frequencies import Days, Frequency, Months, Seasons, Seconds
from .times.intervals import Intervals

Align = Literal["auto", "exact", "position", "year", "earlier", "later"]
ALIGNMENTS = get_args(Align)
# With these, the samples of a pair are not simultaneous even at lag 0.
SHIFTED = ("earlier", "later")
NO_PARTNER = -1


def find(wanted: Array, keys: Array, tolerance: float = 0) -> Array:
    """The position in `keys` of each wanted value, or -1."""
    if len(keys) == 0:
        return np.full(wanted.shape, NO_PARTNER)
    order = np.argsort(keys, kind="stable")
    # Integers must stay integers: float64 cannot tell large ones apart.
    slot = np.searchsorted(keys[order], wanted - tolerance if tolerance else wanted)
    found = order[np.minimum(slot, len(keys) - 1)]
    return np.where(np.abs(keys[found] - wanted) <= tolerance, found, NO_PARTNER)


def _by_position(x: Axis, y: Axis, lags: Array, align: str) -> Array:
    if x.size != y.size:
        raise advice.unequal_lengths(x, y)
    # The labels of either axis still show where the holes are, which a lag must not jump.
    guide = x if x.labels is not None or x.repeating_dates is not None else y
    index = np.arange(x.size)
    if lags.any() and (guide.labels is None or guide.labels.is_unique):
        counts_anyway = align == "position" and guide.step_index() is None
        index = index if counts_anyway else guide.lag_index()
    return find(index + lags[:, None], index)


def _lagged_in_y(same: Array, y: Axis, lags: Array) -> Array:
    """The lookup table, from each sample's partner at lag 0."""
    if not lags.any():
        return np.tile(same, (len(lags), 1))
    index = y.lag_index()
    return np.where(same >= 0, find(index[same] + lags[:, None], index), NO_PARTNER)


def _warn_if_mostly_dropped(x: Axis, y: Axis, x_times: Array, y_times: Array, same: Array) -> None:
    """Where both axes have samples, at least half of the sparser one's should have a partner."""
    first = max(x_times.min(), y_times.min())
    last = min(x_times.max(), y_times.max())
    in_overlap = min(np.sum((first <= times) & (times <= last)) for times in (x_times, y_times))
    if 0 < np.sum(same >= 0) < in_overlap / 2:
        warn(advice.mostly_dropped(x, y, same, int(in_overlap)))


def _have_one_source(x: Intervals, y: Intervals) -> bool:
    """Whether two axes look like copies of one coordinate, as a field's and its own mean's do."""
    file_units = {x.provenance.file_units, y.provenance.file_units} - {None}
    return (
        x.provenance.bounds_name is not None
        and x.provenance.bounds_name == y.provenance.bounds_name
        and x.stamps.calendar == y.stamps.calendar
        and len(file_units) <= 1
    )


def _have_same_stamps(x: Intervals, y: Intervals) -> bool:
    same_calendar = x.stamps.calendar == y.stamps.calendar
    return same_calendar and np.array_equal(np.sort(x.stamps.local), np.sort(y.stamps.local))


def _by_stamps_if_shared(bounded: Axis, other: Axis) -> Axis:
    """An end-stamped axis, without its bounds if the other axis is a copy that lost them.

    A stamp of 1 February is January where the bounds say so, and February where there are none.
    So an index that was made from a Dataset would lie one step off that very Dataset.
    """
    ours = bounded.intervals
    theirs = other.intervals
    assert ours is not None and theirs is not None
    if not ours.is_stamped_at_end or theirs.bounds is not None or not theirs.is_stamped_on_edges:
        return bounded
    by_stamps = replace(bounded, intervals=ours.without_bounds())
    if _have_one_source(ours, theirs):
        return by_stamps
    if _have_same_stamps(ours, theirs):
        warn(advice.maybe_stamped_at_end(bounded, other, read_as_ends=True))
        return by_stamps
    shares_an_end = ours.stamps.calendar == theirs.stamps.calendar and (
        ours.stamps.local.min() == theirs.stamps.local.min()
        or ours.stamps.local.max() == theirs.stamps.local.max()
    )
    is_suspect = shares_an_end or reader.looks_stamped_at_end(theirs.stamps)
    if is_suspect and not theirs.needs_absent_bounds:
        warn(advice.maybe_stamped_at_end(bounded, other, read_as_ends=False))
    return bounded


def _share_instants(x: Intervals, y: Intervals) -> bool:
    """Whether some stamps coincide, other than at the midnights of UTC, where any axes may."""
    same_calendar = x.stamps.calendar == y.stamps.calendar
    shared = np.intersect1d(x.stamps.instants, y.stamps.instants)
    return same_calendar and bool(np.any(shared % DAY))


def _on_clock_of(axis: Axis, other: Axis) -> Axis:
    """An axis in UTC, read as local midnights if the other shows that its instants are those."""
    ours = axis.intervals
    theirs = other.intervals
    assert ours is not None and theirs is not None
    if ours.bounds is not None or theirs.stamps.second.any():
        return axis
    if not clocks.may_be_midnights(ours.stamps) or not _share_instants(ours, theirs):
        return axis
    provenance = replace(ours.provenance, held_in_utc=True)
    local = Intervals.from_stamps(clocks.at_midnights(ours.stamps), provenance)
    return replace(axis, intervals=local)


def warn_of_doubts(x: Axis, y: Axis) -> None:
    """What was assumed of one axis does not matter if the same was assumed of the other."""
    assert x.intervals is not None and y.intervals is not None
    leads = (x.intervals.provenance.lead, y.intervals.provenance.lead)
    if None not in leads and leads[0] != leads[1]:
        warn(advice.different_leads(x, y))
    for axis, ours, theirs in ((x, x.intervals, y.intervals), (y, y.intervals, x.intervals)):
        if ours.needs_absent_bounds and not _have_one_source(ours, theirs):
            warn(advice.absent_bounds(axis))
        if not ours.provenance.clock_is_sure and not _share_instants(ours, theirs):
            warn(advice.maybe_local_midnights(axis))
        if ours.provenance.is_lagged_y and not theirs.provenance.is_of_mca:
            warn(advice.lagged_y(axis))
        if ours.provenance.doubt is not None:
            is_shared = theirs.provenance.doubt is not None and _have_same_stamps(ours, theirs)
            if not is_shared:
                warn(ours.provenance.doubt)


def _may_be_longer_means(intervals: Intervals, frequency: Frequency) -> bool:
    """Whether samples that were paired as single months or days may be means over several."""
    if intervals.bounds is not None:
        return False
    if isinstance(intervals.step, Seasons):
        return frequency == Months(1)
    if intervals.step is not None or frequency != Days(1) or len(intervals) < 4:
        return False
    # Irregular dates that are nearly evenly spaced are some kind of composite.
    short, long = np.percentile(np.diff(np.sort(intervals.dates.local)), [10, 75])
    return bool(long < 1.5 * short)


def _by_instant(x: Axis, y: Axis, lags: Array) -> Array:
    """An irregular axis has no intervals, so only equal instants are the same sample."""
    assert x.dates is not None and y.dates is not None
    if x.is_sub_second or y.is_sub_second:
        assert x.labels is not None and y.labels is not None
        same = y.labels.get_indexer(x.labels)
    else:
        ours = x.dates.in_calendar(y.dates.calendar)
        same = np.where(ours.exists, find(ours.instants, y.dates.instants), NO_PARTNER)
    _warn_if_mostly_dropped(x, y, x.dates.month_position, y.dates.month_position, same)
    return _lagged_in_y(same, y, lags)


def _read_alike(x: Axis, y: Axis) -> tuple[Axis, Axis]:
    """Two axes with dates, each read in the light of the other."""
    x = _on_clock_of(x, y)
    y = _on_clock_of(y, x)
    x = _by_stamps_if_shared(x, y)
    return x, _by_stamps_if_shared(y, x)


def in_steps_of(x: Axis, y: Axis) -> tuple[Array, Array]:
    """The dates of both axes, counted in y's steps from one origin. They need not overlap.

    Each date of x stands for the period of y in which it falls, or is NaN if y's calendar lacks
    it. Sub-daily instants may lie between two steps.
    """
    x, y = _read_alike(x, y)
    ours = x.intervals
    theirs = y.intervals
    step = y.step
    assert ours is not None and theirs is not None and step is not None
    warn_of_doubts(x, y)
    dates = ours.dates.in_calendar(theirs.dates.calendar)
    exists = dates.exists if isinstance(step, Days | Seconds) else np.ones(x.size, bool)
    if isinstance(step, Seconds) and ours.bounds is None and theirs.bounds is None:
        return np.where(exists, step.position(dates), np.nan), step.position(theirs.dates)

    numbering = rule.number(ours, theirs, step, "auto")
    is_finer = len(np.unique(numbering.x[exists])) < len(np.unique(ours.dates.instants[exists]))
    are_other_means = ours.bounds is not None and x.step is not None and not ours.fits(step)
    if is_finer or are_other_means:
        raise AlignmentError(
            f"The time steps differ: {axes.describe_both(x, y)}. Give {x.owner} at most one date "
            f"in each step of {y.owner}, and no bounds of longer intervals."
        )
    if not numbering.is_sure and not np.isin(ours.stamps.local, theirs.stamps.local).all():
        nearest = int(np.abs(numbering.y - numbering.x[0]).argmin())
        warn(
            f"The stamps do not tell which {step} step of {y.owner} each date of {x.owner} is. "
            f"{x.text(0)} was counted {numbering.x[0] - numbering.y[nearest]} steps after "
            f"{y.text(nearest)}. To settle it, stamp {x.owner} as {y.owner} is stamped."
        )
    return np.where(exists, numbering.x, np.nan), numbering.y


def _by_time(x: Axis, y: Axis, lags: Array, align: str) -> Array:
    x, y = _read_alike(x, y)
    assert x.intervals is not None and y.intervals is not None
    frequency = rule.common_frequency(x.intervals, y.intervals)
    if frequency is None and x.step is not None and y.step is not None:
        raise advice.different_steps(x, y)
    if align == "year" and not (isinstance(frequency, Months) and frequency.count % 12 == 0):
        raise advice.not_yearly(x, y)
    warn_of_doubts(x, y)
    if frequency is None or x.is_sub_second or y.is_sub_second:
        return _by_instant(x, y, lags)

    numbering = rule.number(x.intervals, y.intervals, frequency, align)
    lookup = find(numbering.x + lags[:, None], numbering.y)
    if not (lookup >= 0).any():
        return lookup
    same = find(numbering.x, numbering.y)
    if not numbering.is_sure and not _have_same_stamps(x.intervals, y.intervals):
        warn(advice.undecided(x, y, frequency, same))
    for axis, other in ((x, y), (y, x)):
        if axis.intervals is not None and _may_be_longer_means(axis.intervals, frequency):
            warn(advice.maybe_longer_means(axis, other))
    _warn_if_mostly_dropped(x, y, numbering.x, numbering.y, same)
    return lookup


def _by_number(x: Axis, y: Axis, lags: Array) -> Array:
    wanted = x.numbers
    keys = y.numbers
    assert wanted is not None and keys is not None
    assert x.labels is not None and y.labels is not None
    is_time = x.is_time or y.is_time
    one_is_a_span = (x.labels.dtype.kind == "m") != (y.labels.dtype.kind == "m")
    if one_is_a_span or (is_time and x.units and y.units and x.units != y.units):
        raise advice.different_units(x, y)
    same = find(wanted, keys, axes.rounding(keys, wanted))
    x_step = axes.numeric_step(wanted)
    y_step = axes.numeric_step(keys)
    if is_time and x_step and y_step and (same >= 0).any():
        # Whole numbers against fractions: years against the months within them.
        is_nested = min(x_step, y_step) < 1 - axes.OFF_GRID < max(x_step, y_step)
        if is_nested:
            warn(advice.different_numeric_steps(x, y, x_step, y_step))
        _warn_if_mostly_dropped(x, y, wanted, keys, same)
    if not lags.any():
        return np.tile(same, (len(lags), 1))

    # Beyond y's ends, a label of x still has a place among y's steps.
    y_index = y.lag_index()
    place = (wanted - keys.min()) / (y_step or 1.0)
    is_on_grid = (same >= 0) | (np.abs(place - np.round(place)) < axes.OFF_GRID)
    x_index = np.where(same >= 0, y_index[same], np.round(place)).astype(np.int64)
    return np.where(is_on_grid, find(x_index + lags[:, None], y_index), NO_PARTNER)


def _without_guess(axis: Axis) -> Axis:
    """1981 is a year beside dates, but just a number beside numbers that are no dates."""
    is_guess = axis.intervals is not None and axis.intervals.provenance.guessed
    return replace(axis, intervals=None) if is_guess else axis


def _by_labels(x: Axis, y: Axis, lags: Array, align: str) -> Array:
    if x.intervals is not None and y.intervals is not None:
        return _by_time(x, y, lags, align)
    x = _without_guess(x)
    y = _without_guess(y)
    is_stacked = [isinstance(axis.labels, pd.MultiIndex) for axis in (x, y)]
    if x.intervals is not None or y.intervals is not None or is_stacked[0] != is_stacked[1]:
        raise advice.only_one_has_dates(x, y)
    if x.numbers is not None and y.numbers is not None:
        return _by_number(x, y, lags)
    assert x.labels is not None and y.labels is not None
    return _lagged_in_y(y.labels.get_indexer(x.labels), y, lags)


def partners(x: Axis, y: Axis, align: str, lags: Sequence[int] = (0,)) -> Array:
    """For each lag k and each sample x(t), the position of y(t + k), or -1."""
    steps = np.asarray(lags, dtype=np.int64)
    if x.size == 0:
        return np.empty((len(steps), 0), np.int64)
    if align == "position" or x.labels is None or y.labels is None:
        return _by_position(x, y, steps, align)
    x.require_distinct(y)
    y.require_distinct(x)
    if align == "exact":
        if not axes.same_labels(x.labels, y.labels):
            raise advice.unequal_labels(x, y)
        return _by_position(x, y, steps, align)
    lookup = _by_labels(x, y, steps, align) if y.size > 0 else np.array([NO_PARTNER])
    if not (lookup >= 0).any():
        raise advice.no_overlap(x, y, steps)
    return lookup


def lag_step(x: Axis, y: Axis, align: str) -> str | None:
    """What one step of the lags of `partners` is called, such as "month", if the dates tell."""
    if align in ("position", "exact") or x.labels is None or y.labels is None:
        return timeline.step_noun(y if x.labels is None else x)
    if x.intervals is None or y.intervals is None or x.is_sub_second or y.is_sub_second:
        return timeline.step_noun(y) if x.size == 0 else None
    frequency = rule.common_frequency(x.intervals, y.intervals)
    return timeline.step_noun(y) if frequency is None else frequency.noun
