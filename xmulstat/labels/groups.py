"""Splitting samples into groups: by a label, or by their place in a cycle."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..engine.steps import Operand
from ..errors import MulstatValueError
from . import results, weights
from .dates import SEASONS
from .inputs import Source

GroupBy = str | xr.DataArray | None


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


def by_period(period: int, x: Source) -> Groups:
    """Sample i is in the group i mod `period`."""
    size = x.whole.sizes[x.time]
    if period > size > 0:
        raise MulstatValueError(f"period must be at most the {size} samples of x, not {period}.")
    options: dict[str, int | str] = {"period": period}
    axis = x.axis(x.time)
    if axis.dates and axis.step and axis.step.unit == "month":
        # States merge only if their cycles begin in the same month.
        numbers, stride = axis.dates.periods(axis.step, axis.dates.calendar)
        options["period_start"] = int(numbers[0] // stride % period)
    return Groups(
        labels=results.label("phase", np.arange(1, period + 1), "position in the cycle"),
        codes=Operand(np.arange(size) % period, (x.time,), decoder=None),
        options=options,
    )


def _coordinate(name: str, x: Source) -> xr.DataArray:
    """The labels that a name such as "member" or "time.month" stands for."""
    dim, _, part = name.rpartition(".")
    # Through the axis, so that time bounds decide the month here too.
    dates = x.axis(dim).dates if dim in x.samples else None
    if dates and part in ("month", "season", "year"):
        year, months_after_january = np.divmod(dates.months, 12)
        month = months_after_january + 1
        season = np.array(SEASONS)[month // 3 % 4]
        values = {"month": month, "season": season, "year": year}[part]
        return xr.DataArray(values, dims=dim, name=part)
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
