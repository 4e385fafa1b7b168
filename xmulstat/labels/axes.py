"""One sample axis: its labels, its step, and which samples of another axis go with it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import AlignmentError
from . import cf
from .dates import NO_PERIOD, Dates, Frequency

ALIGNMENTS = ("auto", "exact", "position")
_BY_POSITION = "pass align='position' to pair the samples as they come"


@dataclass(frozen=True, eq=False)
class Axis:
    """`owner` is the argument's name, for messages. `dates` honour bounds; `labels` do not."""

    owner: str
    dim: Hashable
    size: int
    labels: pd.Index | None = None
    dates: Dates | None = None
    units: str | None = None

    @classmethod
    def from_dim(cls, source: xr.DataArray | xr.Dataset, dim: Hashable, owner: str) -> "Axis":
        size, coords = source.sizes[dim], source.coords.variables
        labels = source.get_index(dim) if dim in coords else None
        stamps = coords[dim] if dim in coords and cf.holds_dates(coords[dim]) else None
        if stamps is None and not isinstance(labels, pd.MultiIndex):
            # NEMO counts its dimension with numbers, and keeps the dates beside it.
            beside = [
                v for v in coords.values()
                if v.dims == (dim,) and v.attrs.get("standard_name") == "time" and cf.holds_dates(v)
            ]  # fmt: skip
            if len(beside) == 1:
                stamps, labels = beside[0], beside[0].to_index()
        if stamps is None or labels is None:
            units = coords[dim].attrs.get("units") if dim in coords else None
            return cls(owner, dim, size, labels, None, units)
        if labels.hasnans:
            raise AlignmentError(
                f"{owner} has a missing date along {dim!r}. Drop it with "
                f"{owner}.isel({dim}={owner}[{dim!r}].notnull())."
            )
        values: np.ndarray | pd.Index = labels
        name = cf.bounds_name(stamps) or f"{dim}_bnds"
        if isinstance(source, xr.Dataset) and name in source.variables:
            bounds = source.variables[name]
            if bounds.ndim == 2 and dim in bounds.dims and bounds.dtype.kind in "MO":
                edges = bounds.transpose(dim, ...).values
                if not pd.isna(edges).any():
                    values = edges[:, 0] + (edges[:, -1] - edges[:, 0]) / 2
        return cls(owner, dim, size, labels, Dates.from_stamps(values))

    def __getitem__(self, key: slice | np.ndarray) -> "Axis":
        labels = None if self.labels is None else self.labels[key]
        size = len(np.arange(self.size)[key])
        return replace(self, size=size, labels=labels, dates=self.dates and self.dates[key])

    @cached_property
    def step(self) -> Frequency | None:
        return self.dates.step() if self.dates else None

    @property
    def numeric(self) -> bool:
        return self.labels is not None and not self.dates and self.labels.dtype.kind in "iufm"

    def describe(self) -> str:
        """Such as "monthly (1991-01 to 2021-12)"."""
        if self.labels is None or self.size == 0:
            return f"{self.size} samples without labels" if self.size else "empty"
        if self.dates:
            order = self.dates.instants
            first, last = (
                self.dates.text(int(i), self.step) for i in (order.argmin(), order.argmax())
            )
            kind = self.step or ("irregular" if self.size > 1 else "one date")
            return f"{kind} ({first} to {last})"
        ends = (self.labels.min(), self.labels.max()) if self.numeric else self.labels[[0, -1]]
        return f"labelled {ends[0]} to {ends[1]}" + (f" in {self.units!r}" if self.units else "")

    def step_index(self) -> np.ndarray | None:
        """Each sample's place in steps, or None for an irregular axis. Holes skip places."""
        if self.dates and self.step:
            periods, stride = self.dates.periods(self.step, self.dates.calendar)
            return (periods - periods.min()) // stride
        if self.size < 2 or not (self.dates or self.numeric):
            return np.arange(self.size)
        if self.dates or self.labels is None:
            return None
        values = _numbers(self.labels)
        step = _numeric_step(values)
        return None if step is None else np.round((values - values.min()) / step).astype(np.int64)

    def regular_step_index(self, purpose: str) -> np.ndarray:
        _refuse_repeats(self, self)
        step_index = self.step_index()
        if step_index is None:
            raise AlignmentError(
                f"{purpose} needs a regular step along {self.dim!r}, but {self.owner} has none: "
                f"it is {self.describe()}. Resample it, or count positions instead with "
                f"{self.owner}.drop_vars({self.dim!r})."
            )
        return step_index


def _numbers(labels: pd.Index) -> np.ndarray:
    values = labels.to_numpy()
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def _numeric_step(values: np.ndarray) -> float | None:
    gaps = np.diff(np.unique(values))
    if len(gaps) == 0 or not np.isfinite(gaps).all():
        return None
    # Monthly steps in days or in decimal years vary by up to a tenth.
    counts = np.round(gaps / np.median(gaps[gaps < 1.2 * gaps.min()]))
    step = gaps.sum() / counts.sum()
    drift = np.cumsum(gaps / step - counts)
    return float(step) if np.abs(drift).max() < 0.15 else None


def _fail(x: Axis, y: Axis, problem: str, remedy: str) -> NoReturn:
    raise AlignmentError(
        f"{problem}: {x.owner} is {x.describe()} and {y.owner} is {y.describe()}. {remedy}."
    )


def _refuse_repeats(x: Axis, y: Axis) -> None:
    for axis in (x, y):
        if axis.labels is not None and not axis.labels.is_unique:
            label = axis.labels[axis.labels.duplicated()][0]
            _fail(
                x, y, f"{axis.owner} has repeated labels along {axis.dim!r}, such as {label}",
                f"Remove them with {axis.owner}.drop_duplicates({axis.dim!r}), or {_BY_POSITION}",
            )  # fmt: skip


def find(wanted: np.ndarray, keys: np.ndarray, tolerance: float = 0) -> np.ndarray:
    """The position in `keys` of each wanted value, or -1."""
    if len(keys) == 0:
        return np.full(wanted.shape, -1)
    order = np.argsort(keys, kind="stable")
    slot = np.searchsorted(keys[order], wanted - tolerance if tolerance else wanted)
    found = order[np.minimum(slot, len(keys) - 1)]
    return np.where(np.abs(keys[found] - wanted) <= tolerance, found, -1)


def same_labels(a: pd.Index, b: pd.Index) -> bool:
    """Equal within float32 rounding."""
    if len(a) != len(b):
        return False
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
        left, right = _numbers(a), _numbers(b)
        return bool(np.allclose(left, right, rtol=0, atol=_rounding(left, right), equal_nan=True))
    try:
        return np.array_equal(a.to_numpy(object), b.to_numpy(object)) or a.equals(b)
    except TypeError:  # Dates of different calendars.
        return False


def _rounding(a: np.ndarray, b: np.ndarray) -> float:
    """What float32 may have lost, but never so much that two labels become one."""
    gaps = np.diff(np.unique(a[np.isfinite(a)]))
    size = max(np.abs(np.nan_to_num(side)).max(initial=0) for side in (a, b))
    return float(min(2.4e-7 * size, gaps.min() / 4 if len(gaps) else np.inf))


def _by_position(x: Axis, y: Axis, lags: np.ndarray, align: str) -> np.ndarray:
    if x.size != y.size:
        _fail(
            x, y, f"Pairing by position needs equal lengths, not {x.size} and {y.size}",
            "Select the same samples in both, or give both dates and leave align='auto'",
        )  # fmt: skip
    guide = x if x.labels is not None else y
    step_index = None
    if lags.any() and guide.labels is not None and guide.labels.is_unique:
        step_index = (
            guide.step_index() if align == "position" else guide.regular_step_index("A lag")
        )
    step_index = np.arange(x.size) if step_index is None else step_index
    return find(step_index + lags[:, None], step_index)


def _by_date(x: Axis, y: Axis, lags: np.ndarray) -> np.ndarray:
    assert x.dates and y.dates
    if x.step and y.step and x.step != y.step:
        fine, coarse = (x, y) if x.step.seconds < y.step.seconds else (y, x)
        assert coarse.step
        raise AlignmentError(
            f"The time steps differ: {x.owner} is {x.describe()} but {y.owner} is "
            f"{y.describe()}. Average {fine.owner} first: "
            f'{fine.owner}.resample({fine.dim}="{coarse.step.frequency}").mean().'
        )
    step = x.step or y.step
    if step is None or any(axis.step is None and axis.size > 1 for axis in (x, y)):
        if not lags.any():
            step = Frequency("second", 1)
            if x.labels is not None and y.labels is not None and x.labels.dtype.kind == "M":
                exact = y.labels.get_indexer(x.labels)
                if (exact >= 0).any():
                    return np.tile(exact, (len(lags), 1))
        elif (step := y.step) is None:
            y.regular_step_index("A lag")
            step = Frequency("second", 1)
    wanted, stride = x.dates.periods(step, y.dates.calendar)
    keys, _ = y.dates.periods(step, y.dates.calendar)
    if len(np.unique(keys)) < len(keys):  # Steps below a second, or bounds that overlap.
        return _by_label(x, y, lags)
    return np.where(wanted == NO_PERIOD, -1, find(wanted + stride * lags[:, None], keys))


def _by_label(x: Axis, y: Axis, lags: np.ndarray) -> np.ndarray:
    assert x.labels is not None and y.labels is not None
    if x.numeric and y.numeric:
        if x.units and y.units and x.units != y.units and " since " in f"{x.units}{y.units}":
            _fail(x, y, "The times count from different origins", "Decode them with xr.decode_cf")
        wanted, keys = _numbers(x.labels), _numbers(y.labels)
        same = find(wanted, keys, _rounding(keys, wanted))
        if not lags.any():
            return np.tile(same, (len(lags), 1))
        step_index, step = y.regular_step_index("A lag"), _numeric_step(keys) or 1.0
        # Beyond y's ends, a label of x still has a place among y's steps.
        place = (wanted - keys.min()) / step
        on_grid = (same >= 0) | (np.abs(place - np.round(place)) < 0.15)
        start = np.where(same >= 0, step_index[same], np.round(place)).astype(np.int64)
        return np.where(on_grid, find(start + lags[:, None], step_index), -1)
    same = y.labels.get_indexer(x.labels)
    return np.where(same >= 0, find(same + lags[:, None], np.arange(y.size)), -1)


def partners(x: Axis, y: Axis, align: str, lags: Sequence[int] = (0,)) -> np.ndarray:
    """For each lag k and each sample x(t), the position of y(t + k), or -1."""
    shifts = np.asarray(lags, dtype=np.int64)
    if x.size == 0:
        return np.empty((len(shifts), 0), np.int64)
    if align == "position" or x.labels is None or y.labels is None:
        return _by_position(x, y, shifts, align)
    _refuse_repeats(x, y)
    if align == "exact" and not same_labels(x.labels, y.labels):
        _fail(
            x, y, "align='exact' needs equal labels",
            "Select the same samples in both, or leave align='auto'",
        )  # fmt: skip
    if align == "exact":
        return _by_position(x, y, shifts, align)
    if y.size and bool(x.dates) != bool(y.dates):
        _fail(
            x, y, "Only one axis holds dates",
            f"Decode the other with xr.decode_cf, give it dates, or {_BY_POSITION}",
        )  # fmt: skip
    pair = _by_date if x.dates else _by_label
    lookup = pair(x, y, shifts) if y.size else np.full((len(shifts), x.size), -1)
    if not (lookup >= 0).any():
        at_lags = f" at lags {shifts.min()} to {shifts.max()}" if shifts.any() else ""
        _fail(
            x, y, f"There is no overlap along {x.dim!r}{at_lags}",
            f"Select a period that both cover, or {_BY_POSITION}",
        )  # fmt: skip
    return lookup


def cycle_partners(
    x: Axis, y: Axis, period: int, align: str, lags: Sequence[int]
) -> np.ndarray | None:
    """`partners` for a y that has one value for each cycle of x; None if it has not."""
    shifts, cycle = np.asarray(lags)[:, None], np.arange(x.size) // period
    if align == "auto" and x.dates and y.dates and x.step and y.step:
        if y.step == x.step or not 0.9 < y.step.seconds / (period * x.step.seconds) < 1.1:
            return None
        _refuse_repeats(x, y)
        # A value of y belongs to the cycle in which its date falls.
        own, stride = x.dates.periods(x.step, x.dates.calendar)
        theirs, _ = y.dates.periods(x.step, x.dates.calendar)
        length = stride * period
        lookup = find((own - own.min()) // length + shifts, (theirs - own.min()) // length)
        if not (lookup >= 0).any():
            _fail(x, y, "There is no overlap", f"Select years that both cover, or {_BY_POSITION}")
        return lookup
    if period == 1 or y.size * period != x.size:
        return None
    return find(cycle + shifts, np.arange(y.size))


Align = Literal["auto", "exact", "position"]
