"""Splitting samples into groups: by a label, or by their place in a cycle."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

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
    """`codes` gives each sample's position in `labels`, or -1."""

    labels: xr.Variable
    codes: Operand
    options: dict[str, Any]

    @property
    def dim(self) -> Hashable:
        return self.labels.dims[0]


def by_period(period: int, x: Source) -> Groups:
    size = x.whole.sizes[x.time]
    if period > size > 0:
        raise MulstatValueError(f"period must be at most the {size} samples of x, not {period}.")
    labels = results.label("phase", np.arange(1, period + 1), "position in the cycle")
    axis, options = x.axis(x.time), {"period": period}
    if axis.dates and axis.step and axis.step.unit == "month":
        # States merge only if their cycles begin in the same month.
        numbers, stride = axis.dates.periods(axis.step, axis.dates.calendar)
        options["period_start"] = int(numbers[0] // stride % period)
    return Groups(labels, Operand(np.arange(size) % period, (x.time,), None), options)


def _named(name: str, x: Source) -> xr.DataArray:
    dim, _, part = name.rpartition(".")
    # Through the axis, so that time bounds decide the month here too.
    dates = x.axis(dim).dates if dim in x.samples else None
    if dates and part in ("month", "season", "year"):
        year, month = np.divmod(dates.months, 12)
        season = np.array(SEASONS)[(month + 1) // 3 % 4]
        values = {"month": month + 1, "season": season, "year": year}[part]
        return xr.DataArray(values, dims=dim, name=part)
    try:
        return x.whole[name]
    except (KeyError, AttributeError, TypeError):
        raise MulstatValueError(
            f"groupby must be a coordinate of x, one of {list(x.whole.coords)}, or a part of its "
            f"dates such as '{x.time}.month' or '{x.time}.season', not {name!r}."
        ) from None


def by_label(groupby: GroupBy, x: Source, used: Mapping[Any, np.ndarray], align: str) -> Groups:
    given: Any = _named(groupby, x) if isinstance(groupby, str) else groupby
    array = weights.along_samples(given, "groupby", x, used, align)
    codes, names = pd.factorize(array.to_numpy().ravel(), sort=True)
    names = names.astype(object) if names.dtype.kind == "U" else names
    dim = array.name if array.name not in (None, *x.samples) else "group"
    labels = results.label(dim, names, f"group of samples, by {array.name or 'label'}")
    return Groups(
        labels, Operand(codes.reshape(array.shape), array.dims, None), {"groupby": str(dim)}
    )
