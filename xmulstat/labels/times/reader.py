"""The one reader of time axes.

It finds the coordinate that holds a dimension's dates, reads its stamps whatever their form, and
adds the bounds where they are at hand. Everything that needs dates starts from its `Intervals`.
"""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import AlignmentError
from .. import cf
from . import numbers
from .dates import DAY, Dates
from .frequencies import Months, on_first_days
from .intervals import Bounds, Intervals, Provenance
from .numbers import Reading

Data = xr.DataArray | xr.Dataset

# A DataArray cannot hold bounds, which have a dimension of their own. Where the stamps alone would
# mislead, the edges go in two coordinates instead, with these suffixes and this attribute.
_EDGE_SUFFIXES = ("_start", "_end")
_EDGE_OF = "mulstat_edge_of"
# If the bounds were not at hand either, these attributes keep their name, and the step of the axis.
_ABSENT_BOUNDS = "mulstat_bounds"
_STEP_OF_BOUNDS = "mulstat_bounds_step"
# WRF writes its dates as text, such as "2001-01-31_00:00:00".
_DATE_TEXT = re.compile(r"\d{4}-\d\d(-\d\d([ T_]\d\d:\d\d(:\d\d)?)?)?")


def _from_periods(periods: pd.PeriodIndex) -> Reading:
    start = Dates.from_stamps(periods.to_timestamp())
    return Reading(start, Bounds(start, Dates.from_stamps((periods + 1).to_timestamp())))


def _from_text(values: np.ndarray) -> Reading | None:
    texts = [
        text.decode("ascii", "replace") if isinstance(text, bytes) else text for text in values
    ]
    if not all(isinstance(text, str) and _DATE_TEXT.fullmatch(text.strip()) for text in texts):
        return None
    try:
        stamps = np.array([re.sub("[ _]", "T", text.strip()) for text in texts], "M8[s]")
    except ValueError:  # No such day.
        return None
    return Reading(Dates.from_stamps(stamps), guessed=True)


def _stamps(variable: xr.Variable, name: Hashable, owner: str, is_time: bool) -> Reading | None:
    """The values of a one-dimensional variable as dates, or None if they are something else."""
    if variable.size == 0:
        return None
    if variable.dtype.kind in "iuf":
        return numbers.read(variable.to_numpy(), name, variable.attrs, is_time)
    index = variable.compute().to_index()
    if isinstance(index, pd.MultiIndex):
        return None
    if isinstance(index, pd.IntervalIndex) and index.left.dtype.kind == "M":
        start = Dates.from_stamps(index.left)
        return Reading(start, Bounds(start, Dates.from_stamps(index.right)))
    if not cf.holds_dates(variable.compute()):
        return _from_text(index.to_numpy()) if is_time else None
    if index.hasnans:
        raise AlignmentError(
            f"{owner} has a missing date along {variable.dims[0]!r}. Drop it with "
            f"{owner}.isel({variable.dims[0]}={owner}[{name!r}].notnull())."
        )
    if index.inferred_type == "period":
        return _from_periods(pd.PeriodIndex(index))
    return Reading(Dates.from_stamps(index))


def _names_beside(source: Data, dim: Hashable, is_time: bool) -> list[Hashable]:
    """The variables along `dim`, other than its own coordinate, that may hold its dates."""
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    along = {
        name: variable
        for name, variable in variables.items()
        if variable.dims == (dim,) and name != dim and _EDGE_OF not in variable.attrs
    }
    marked = [name for name in along if along[name].attrs.get("standard_name") == "time"]
    if not is_time and dim in source.coords:
        return marked  # Stations or profiles may have dates, but are known by their labels.
    named = [name for name in along if cf.is_named_like_dates(name)]
    others = [name for name in along if name in source.coords and cf.holds_dates(along[name])]
    if not is_time or len(others) > 1:
        others = []
    return list(dict.fromkeys(marked + named + others))


def _variable(source: Data, name: Hashable) -> xr.Variable:
    return source.variables[name] if isinstance(source, xr.Dataset) else source[name].variable


def _find_stamps(
    source: Data, dim: Hashable, owner: str, is_time: bool
) -> tuple[Hashable, Reading] | None:
    """The dimension's own coordinate if it holds dates, and otherwise one beside it."""
    own = _stamps(_variable(source, dim), dim, owner, is_time) if dim in source.coords else None
    if own is not None and not own.guessed:
        return dim, own
    for name in _names_beside(source, dim, is_time):
        variable = _variable(source, name)
        is_marked = variable.attrs.get("standard_name") == "time"
        # Dates that have gaps or repeat describe the samples, but do not label them.
        if not is_marked and not labels_each_sample(variable):
            continue
        reading = _stamps(variable, name, owner, is_time=True)
        if reading is not None and (own is None or not reading.guessed):
            return name, reading
    return None if own is None else (dim, own)


def labels_each_sample(variable: xr.Variable) -> bool:
    index = variable.compute().to_index()
    return index.is_unique and not index.hasnans


def _edge_variables(source: Data, name: Hashable) -> list[xr.Variable]:
    """The first and the last edges of the coordinate `name`, if the source has them in any form."""
    stamps = _variable(source, name)
    if isinstance(source, xr.Dataset):
        bounds = source.variables.get(cf.bounds_name(stamps) or f"{name}_bnds")
        if bounds is not None and bounds.ndim == 2 and stamps.dims[0] in bounds.dims:
            bounds = bounds.compute().transpose(..., stamps.dims[0])
            return [bounds[0], bounds[-1]]
    edges = [source.coords.variables.get(f"{name}{suffix}") for suffix in _EDGE_SUFFIXES]
    ours = [edge for edge in edges if edge is not None and _EDGE_OF in edge.attrs]
    return ours if [edge.dims for edge in ours] == [stamps.dims] * 2 else []


def _edges(source: Data, name: Hashable) -> Bounds | None:
    values = [edge.to_numpy() for edge in _edge_variables(source, name)]
    if not values or pd.isna(values[0]).any() or pd.isna(values[1]).any():
        return None
    if values[0].dtype.kind in "MO":
        return Bounds(*map(Dates.from_stamps, values))
    # By CF, bounds have the units and the calendar of their coordinate.
    first, last = (numbers.from_units(edge, _variable(source, name).attrs) for edge in values)
    return None if first is None or last is None else Bounds(first, last)


def _bounds(source: Data, name: Hashable, stamps: Dates) -> Bounds | None:
    """The bounds, unless they do not belong to these stamps."""
    edges = _edges(source, name)
    if edges is None:
        return None
    start, end = (edge.in_calendar(stamps.calendar) for edge in edges)
    if np.all(start.local > end.local):  # A descending axis lists the later edge first.
        start, end = end, start
    # Bounds go stale when a Dataset is resampled or given new stamps. A model's own bounds may
    # miss their stamps by a time step, so a little slack is allowed.
    slack = np.minimum((end.local - start.local) / 10, DAY)
    holds_stamps = (start.local - slack <= stamps.local) & (stamps.local <= end.local + slack)
    # A snapshot has bounds of no length. The first record of a run may be one.
    is_interval = start.local < end.local
    return Bounds(start, end) if holds_stamps.all() and np.mean(is_interval) > 0.5 else None


def looks_stamped_at_end(stamps: Dates) -> bool:
    """Monthly stamps from 1 February to 1 January are whole years only if they mark ends."""
    first_month = stamps.months.min() % 12
    last_month = stamps.months.max() % 12
    return on_first_days(stamps) and first_month == 1 and last_month == 0


def _valid_times(source: Data, dim: Hashable) -> Hashable | None:
    """For a forecast whose dimension holds its starts, the coordinate of the times it is for."""
    starts = source.coords.variables[dim]
    is_marked = starts.attrs.get("standard_name") == "forecast_reference_time"
    for name, coord in source.coords.variables.items():
        if name == dim or dim not in coord.dims or coord.dtype.kind not in "MO":
            continue
        if name == "valid_time" or (is_marked and coord.attrs.get("standard_name") == "time"):
            return name
    return None


def _as_forecast(source: Data, name: Hashable, starts: Intervals, owner: str) -> Intervals:
    """A forecast is a sample of the time for which it is valid."""
    valid_times = _variable(source, name)
    dim = starts.provenance.coordinate
    leads = [other for other, size in valid_times.sizes.items() if other != dim and size > 1]
    if leads:
        doubt = (
            f"{owner} is a forecast with several leads, so it was paired by its start dates and "
            f"not by {name!r}. To verify it, select one lead first: {owner}.isel({leads[0]}=0). "
            f"If you mean the start dates, pass {owner}.drop_vars({name!r})."
        )
        return replace(starts, provenance=replace(starts.provenance, doubt=doubt))
    valid_times = valid_times.squeeze([other for other in valid_times.dims if other != dim])
    reading = _stamps(valid_times, name, owner, is_time=True)
    if reading is None:
        return starts
    lead = float(np.median(reading.stamps.instants - starts.stamps.instants))
    if lead == 0:
        return starts
    return Intervals.from_stamps(reading.stamps, Provenance(name, lead=lead))


def _doubt(intervals: Intervals, reading: Reading, owner: str) -> str | None:
    """What we had to assume of the stamps, where that may well be wrong."""
    name = intervals.provenance.coordinate
    if reading.on_month_edges and looks_stamped_at_end(intervals.stamps):
        return (
            f"The decimal years of {owner} were read as the starts of their months, which makes "
            f"them run from February to January. If they are year + month/12, pass "
            f"{owner}.assign_coords({name}={owner}[{name!r}] - 1 / 24); if not, add 1 / 24."
        )
    wanders = intervals.bounds is None and intervals.dates is not intervals.stamps
    first = int(np.argmin(intervals.stamps.local))
    if wanders and intervals.stamps.day[first] != 1:
        return (
            f"The monthly stamps of {owner} wander across the 1st, and were read as the starts of "
            f"their months: {intervals.text(first)} is {intervals.short_text(first)}. To say which "
            f"months they are, pass {owner}.assign_coords({name}=xr.date_range("
            f"'{intervals.short_text(first)}-01', periods={len(intervals)}, freq='MS')) with the "
            "right first month."
        )
    return None


def _inherits_bounds_name(variable: xr.Variable, intervals: Intervals) -> bool:
    """Whether a coordinate names bounds only because the one that it was made from did.

    `resample` makes new stamps, which keep the attributes of the old but lose their encoding. An
    axis without an encoding may also be made by hand. If that one is stamped at its ends, it is
    monthly or finer, and begins after 1 January.
    """
    step = intervals.step
    if _ABSENT_BOUNDS in variable.attrs:
        return variable.attrs.get(_STEP_OF_BOUNDS) != str(step)
    if variable.encoding or not intervals.provenance.held_dates or step is None:
        return False
    begins_a_year = bool(intervals.stamps.earliest.month_position[0] % 12 == 0)
    return begins_a_year or step.days > Months(1).days


def read(source: Data, dim: Hashable, owner: str) -> Intervals | None:
    """The intervals of time along a dimension, or None if it has no dates."""
    if isinstance(source.indexes.get(dim), pd.MultiIndex):
        return None
    found = _find_stamps(source, dim, owner, cf.is_time(source, dim))
    if found is None:
        return None
    name, reading = found
    variable = _variable(source, name)
    provenance = Provenance(
        coordinate=name,
        held_dates=cf.holds_dates(variable),
        guessed=reading.guessed,
        bounds_name=cf.bounds_name(variable) or variable.attrs.get(_ABSENT_BOUNDS),
        file_units=variable.encoding.get("units"),
    )
    bounds = reading.bounds or _bounds(source, name, reading.stamps)
    intervals = Intervals.from_stamps(reading.stamps, provenance, bounds)

    valid_times = _valid_times(source, dim) if name == dim else None
    if valid_times is not None:
        return _as_forecast(source, valid_times, intervals, owner)
    provenance = replace(
        provenance,
        name_is_inherited=_inherits_bounds_name(variable, intervals),
        doubt=_doubt(intervals, reading, owner),
    )
    return replace(intervals, provenance=provenance)


def _edge_coords(source: Data, name: Hashable) -> dict[Hashable, xr.Variable]:
    coords: dict[Hashable, xr.Variable] = {}
    for suffix, edge in zip(_EDGE_SUFFIXES, _edge_variables(source, name), strict=True):
        attrs = {"long_name": f"{suffix[1:]} of each interval of {name}", _EDGE_OF: str(name)}
        coords[f"{name}{suffix}"] = xr.Variable(edge.dims, edge.to_numpy(), attrs)
    return coords


def kept_in_result(source: Data, name: Hashable, coord: xr.Variable) -> dict[Hashable, xr.Variable]:
    """`coord`, a copy of a coordinate without its bounds, and what `read` needs in their place."""
    kept = {name: coord}
    original = _variable(source, name)
    has_bounds = isinstance(source, xr.Dataset) and f"{name}_bnds" in source.variables
    if original.ndim != 1 or not (has_bounds or cf.bounds_name(original)):
        return kept
    is_time = cf.holds_dates(original) or cf.is_time(source, original.dims[0])
    if not is_time or not labels_each_sample(original):
        return kept
    intervals = read(source, original.dims[0], "the input")
    if intervals is None or intervals.provenance.coordinate != name:
        return kept
    if intervals.needs_absent_bounds:
        coord.attrs[_ABSENT_BOUNDS] = intervals.provenance.bounds_name
        coord.attrs[_STEP_OF_BOUNDS] = str(intervals.step)
    elif intervals.bounds is not None and _edge_variables(source, name):
        step = intervals.step
        stamps_suffice = step is not None and step.is_anchored and not intervals.is_stamped_at_end
        if not stamps_suffice:
            kept |= _edge_coords(source, name)
    return kept


def out_of_dataset(dataset: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """A variable of a file, whose time axis reads as it did within the Dataset.

    Stamps at the end of their intervals move to the middle, where any program reads them rightly.
    """
    for dim in cf.time_dims(array):
        intervals = read(dataset, dim, "the file")
        if intervals is None:
            continue
        name = intervals.provenance.coordinate
        original = dataset.variables[name].to_base_variable().compute()
        # The bounds were looked for here, so their name must not raise doubts later.
        stamps = original.copy(deep=False)
        if _edge_variables(dataset, name):
            stamps.attrs.pop("bounds", None)
            stamps.encoding.pop("bounds", None)
        coords = kept_in_result(dataset, name, stamps)
        if intervals.is_stamped_at_end and _edge_variables(dataset, name):
            start, end = (edge.to_numpy() for edge in _edge_variables(dataset, name))
            stamps = stamps.copy(data=start + (end - start) / 2)
            is_anchored = intervals.step is not None and intervals.step.is_anchored
            coords = {name: stamps} if is_anchored else coords | {name: stamps}
        array = array.assign_coords(coords)
    return array
