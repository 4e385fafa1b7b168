"""Splitting samples into groups: by a label, or by their place in a cycle."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..engine import resources
from ..engine.steps import Operand
from ..errors import MulstatValueError, warn
from ..numerics.arrays import Array
from . import advice, cycles, results, weights
from .inputs import Source
from .times.dates import DAY, HOUR, SEASONS, Dates, month_start

GroupBy = str | xr.DataArray | None

# A group's label, and the nine moments of one pair of series.
_BYTES_PER_GROUP = 80


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of the samples of x, each of which gets its own statistics."""

    # The coordinate of the dimension that the result gains.
    labels: xr.Variable
    # Each sample's position in `labels`, or -1 if it is in no group.
    codes: Operand
    # What the result's attributes say of the grouping.
    options: dict[str, int | str]

    @property
    def dim(self) -> Hashable:
        return self.labels.dims[0]


def by_period(period: int, x: Source, align: str) -> Groups:
    """A group for each place in a cycle of `period` samples."""
    size = x.whole.sizes[x.time]
    if period > size > 0:
        raise MulstatValueError(f"period must be at most the {size} samples of x, not {period}.")
    # An x without samples allows any period, so that its state can be merged with others.
    resources.require_memory(
        _BYTES_PER_GROUP * period, f"A period of {period:,} samples", "Give a shorter period"
    )
    options: dict[str, int | str] = {"period": period}
    axis = x.axis(x.time)
    start = cycles.start_of(axis, period, align)
    places = cycles.of_axis(axis, period, align)
    if start is not None:
        options["period_start"] = start
    elif size and (np.max(places.cycle * period + places.phase) + 1) % period:
        options["period_unfinished"] = True
    return Groups(
        labels=results.label("phase", np.arange(1, period + 1), "position in the cycle"),
        codes=Operand(places.phase, (x.time,), decoder=None),
        options=options,
    )


def _part_of(dates: Dates, part: str) -> Array | None:
    """What xarray's `dt` accessor calls `part`, or None if it is not one of the common ones."""
    year, months_after_january = np.divmod(dates.months, 12)
    month = months_after_january + 1
    parts = {
        "year": year,
        "season": np.array(SEASONS)[month // 3 % 4],
        "quarter": months_after_january // 3 + 1,
        "month": month,
        "dayofyear": (dates.local - month_start(dates.calendar, 12 * year)) // DAY + 1,
        "day": dates.day,
        "hour": dates.second // HOUR,
    }
    return parts.get(part)


def _coordinate(name: str, x: Source) -> xr.DataArray:
    """The labels that a name such as "member" or "time.month" stands for."""
    dim, _, part = name.rpartition(".")
    # Through the axis, so that the intervals decide, and not the stamps.
    axis = next(
        (axis for axis in map(x.axis, x.samples) if dim in (axis.dim, axis.coordinate)), None
    )
    if axis is not None and axis.intervals is not None:
        if axis.intervals.needs_absent_bounds:
            warn(advice.absent_bounds(axis))
        values = _part_of(axis.intervals.dates, part)
        if values is not None:
            return xr.DataArray(values, dims=[axis.dim], name=part)
    try:
        return x.whole[name]
    except (KeyError, AttributeError, TypeError):
        raise MulstatValueError(
            f"groupby must be a coordinate of x, one of {list(x.whole.coords)}, or a part of its "
            f"dates such as '{x.time}.month' or '{x.time}.season', not {name!r}."
        ) from None


def by_label(groupby: str | xr.DataArray, x: Source, used: weights.Used, align: str) -> Groups:
    """A group for each distinct label, in sorted order."""
    given = _coordinate(groupby, x) if isinstance(groupby, str) else groupby
    array = weights.along_samples(given, "groupby", x, used, align)
    codes, names = pd.factorize(array.to_numpy().ravel(), sort=True)
    if names.dtype.kind == "U":
        names = names.astype(object)  # Zarr has no stable type for text of fixed width.
    has_own_name = array.name is not None and array.name not in x.samples
    dim = array.name if has_own_name else "group"
    return Groups(
        labels=results.label(dim, names, f"group of samples, by {array.name or 'label'}"),
        codes=Operand(codes.reshape(array.shape), array.dims, decoder=None),
        options={"groupby": str(dim)},
    )
