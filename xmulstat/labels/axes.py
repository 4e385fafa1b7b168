"""One sample axis: its labels, its intervals of time if it has dates, and its step."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import AlignmentError, MulstatValueError, warn
from ..numerics.arrays import Array
from . import cf
from .cf import Data
from .places_math import FLOAT32_ROUNDING
from .times import reader
from .times.dates import Dates
from .times.frequencies import Frequency
from .times.intervals import Intervals

# Numeric labels may lie this share of a step off their grid: monthly steps in days vary so much.
OFF_GRID = 0.15
# A gap of less than this many times the shortest is a single step.
_SINGLE_STEP = 1.2
# The members of a stacked ensemble lie this many steps apart, which is more than any lag.
_BETWEEN_MEMBERS = 1 << 42


@dataclass(frozen=True, eq=False)
class Axis:
    # The argument's name, for messages.
    owner: str
    dim: Hashable
    size: int
    # None if the samples have only their positions.
    labels: pd.Index | None = None
    # None if the labels are not dates in any form.
    intervals: Intervals | None = None
    # The units of numeric labels.
    units: str | None = None
    # Whether the dimension is time, by its name or its attributes.
    is_time: bool = False
    # A coordinate along it whose dates repeat, because several runs were stacked or joined.
    repeating_dates: Hashable | None = None
    # Whether the user gave a pandas object, to which advice about xarray's methods cannot apply.
    from_pandas: bool = False

    @classmethod
    def from_dim(cls, source: Data, dim: Hashable, owner: str) -> "Axis":
        own = source.coords.variables.get(dim)
        labels = None if own is None else source.get_index(dim)
        intervals = reader.read(source, dim, owner)
        if intervals is not None and (own is None or not cf.holds_dates(own)):
            # The dates may lie beside a dimension that only counts, and then they are the labels.
            labels = source[intervals.provenance.coordinate].variable.compute().to_index()
        return cls(
            owner=owner,
            dim=dim,
            size=source.sizes[dim],
            labels=labels,
            intervals=intervals,
            units=None if own is None else own.attrs.get("units"),
            is_time=cf.is_time(source, dim),
            repeating_dates=None if intervals is not None else _repeating_dates(source, dim),
        )

    def __getitem__(self, key: slice | Array) -> "Axis":
        return replace(
            self,
            size=len(np.arange(self.size)[key]),
            labels=None if self.labels is None else self.labels[key],
            intervals=None if self.intervals is None else self.intervals[key],
        )

    @property
    def dates(self) -> Dates | None:
        """A date inside each sample's interval."""
        return None if self.intervals is None else self.intervals.dates

    @property
    def step(self) -> Frequency | None:
        return None if self.intervals is None else self.intervals.step

    @property
    def coordinate(self) -> Hashable:
        """The name of the coordinate that holds the labels."""
        return self.dim if self.intervals is None else self.intervals.provenance.coordinate

    @property
    def numbers(self) -> Array | None:
        """Labels that are numbers or time spans, as floats. Time spans count seconds."""
        if self.labels is None or self.labels.dtype.kind not in "iufm":
            return None
        return _as_floats(self.labels)

    @property
    def is_sub_second(self) -> bool:
        """Whether some dates differ by less than the second to which `Dates` round them."""
        if self.intervals is None or self.labels is None or self.labels.dtype.kind != "M":
            return False
        return len(np.unique(self.intervals.stamps.instants)) < self.labels.nunique()

    def text(self, position: int) -> str:
        """One sample, for a message or an attribute."""
        if self.intervals is not None and not self.intervals.provenance.guessed:
            return self.intervals.text(position)
        return f"sample {position}" if self.labels is None else str(self.labels[position])

    def describe(self) -> str:
        """Such as "monthly (1991-01 to 2021-12)"."""
        if self.size == 0:
            return "empty"
        if self.labels is None:
            return f"{self.size} samples without labels"
        if self.intervals is not None:
            instants = self.intervals.dates.instants
            first = self.intervals.short_text(int(instants.argmin()))
            last = self.intervals.short_text(int(instants.argmax()))
            kind = self.step or ("irregular" if self.size > 1 else "one date")
            return f"{kind} ({first} to {last})"
        ordered = self.labels if self.numbers is None else self.labels.sort_values()
        in_units = f" in {self.units!r}" if self.units else ""
        return f"labelled {ordered[0]} to {ordered[-1]}{in_units}"

    def step_index(self) -> Array | None:
        """How many steps each sample lies after the earliest, or None for an irregular axis.

        A hole skips numbers. Labels that are neither dates nor numbers count as they come.
        """
        if self.size < 2:
            return np.arange(self.size)
        values = self.numbers
        if self.labels is not None and self.is_sub_second:
            values = _as_floats(self.labels - self.labels.min())
        elif self.intervals is not None:
            if self.intervals.step is None:
                return None
            numbers = self.intervals.place(self.intervals.step).numbers
            return numbers - numbers.min()
        if values is None:
            return np.arange(self.size)
        step = numeric_step(values)
        return None if step is None else np.round((values - values.min()) / step).astype(np.int64)

    def regular_step_index(self, purpose: str) -> Array:
        """`step_index`, for a `purpose` such as "A lag" that cannot do without it."""
        self.require_distinct()
        if self.repeating_dates is not None:
            raise AlignmentError(
                f"{purpose} needs one series along {self.dim!r}, but {self.owner} has several "
                f"stacked there: its {self.repeating_dates!r} repeats. {self.unstacking()}."
            )
        step_index = self.step_index()
        if step_index is None:
            raise AlignmentError(
                f"{purpose} needs a regular step along {self.dim!r}, but {self.owner} has none: "
                f"it is {self.describe()}. Resample it, or count positions instead with "
                f"{self.owner}.drop_vars({self.coordinate!r})."
            )
        return step_index

    def lag_index(self) -> Array:
        """Numbers to which a lag adds. In a stacked ensemble, no lag leads to another member."""
        if self.repeating_dates is None or not isinstance(self.labels, pd.MultiIndex):
            return self.regular_step_index("A lag")
        codes, dates = self.labels.get_level_values(self.repeating_dates).factorize()
        series = xr.DataArray(np.zeros(len(dates)), {"time": dates})
        steps = Axis.from_dim(series, "time", self.owner).regular_step_index("A lag")
        members, _ = self.labels.droplevel(self.repeating_dates).factorize()
        return members * _BETWEEN_MEMBERS + steps[codes]

    def unstacking(self) -> str:
        """The advice for an axis with `repeating_dates`."""
        if isinstance(self.labels, pd.MultiIndex):
            return f"Pass {self.owner}.unstack({self.dim!r}) with dim={list(self.labels.names)}"
        return "Give the runs a dimension of their own, and name both in dim="

    def require_samples(self) -> None:
        if self.size == 0:
            raise MulstatValueError(
                f"{self.owner} has no samples along {self.dim!r}. If it is a selection, check its "
                "dates."
            )

    def require_distinct(self, other: "Axis | None" = None) -> None:
        """Refuse repeated labels. The message also describes the `other` axis of a pair."""
        if self.labels is None or self.labels.is_unique:
            return
        repeated = self.labels[self.labels.duplicated()][0]
        if self.from_pandas:
            distinct = f"{self.owner}[~{self.owner}.index.duplicated()]"
        elif self.coordinate == self.dim:
            distinct = f"{self.owner}.drop_duplicates({self.dim!r})"
        else:
            is_repeat = f"{self.owner}[{self.coordinate!r}].to_index().duplicated()"
            distinct = f"{self.owner}.isel({self.dim}=~{is_repeat})"
        problem = f"{self.owner} has repeated labels along {self.dim!r}, such as {repeated}"
        if other is None:
            raise AlignmentError(
                f"{problem}: it is {self.describe()}. Remove them with {distinct}."
            )
        raise AlignmentError(
            f"{problem}: {describe_both(self, other)}. Remove them with {distinct}, or pass "
            "align='position' to pair the samples as they come."
        )


def describe_both(x: Axis, y: Axis) -> str:
    first, second = sorted((x, y), key=lambda axis: axis.owner != "x")
    return f"{first.owner} is {first.describe()} and {second.owner} is {second.describe()}"


def short_texts(source: Data, dim: Hashable, positions: Iterable[int]) -> list[str]:
    """Some labels along a dimension, for a reader. A date is only as precise as its step."""
    try:
        intervals = reader.read(source, dim, "the result")
    except AlignmentError:
        intervals = None  # A label is missing, so the others are given as they are.
    if intervals is not None and not intervals.provenance.guessed:
        return [intervals.short_text(position) for position in positions]
    labels = source[dim].to_numpy()
    ending = ".0" if labels.dtype.kind == "f" else ""
    return [str(labels[position]).removesuffix(ending) for position in positions]


def warn_of_overlap(source: Data, dim: Hashable, owner: str) -> None:
    """Warn if some dates occur more often than others, as where joined files overlap.

    Runs that were joined along time have each date equally often, so none counts more.
    """
    labels = source.indexes.get(dim)
    if labels is None or isinstance(labels, pd.MultiIndex) or labels.is_unique:
        return
    coord = source.coords.variables[dim]
    counts = labels.value_counts()
    are_dates = cf.holds_dates(coord) or " since " in str(coord.attrs.get("units"))
    if are_dates and counts.nunique() > 1:
        warn(
            f"{owner} has repeated dates along {dim!r}, such as {counts.index[0]}, which count "
            f"more than the others. If they come from files that overlap, pass "
            f"{owner}.drop_duplicates({dim!r}). If you mean them, as in a bootstrap, pass "
            f"{owner}.drop_vars({dim!r})."
        )


def _repeating_dates(source: Data, dim: Hashable) -> Hashable | None:
    if dim in source.coords and not isinstance(source.indexes.get(dim), pd.MultiIndex):
        return None
    for name, coord in source.coords.variables.items():
        is_beside = coord.dims == (dim,) and name != dim and cf.is_named_like_dates(name)
        if is_beside and cf.holds_dates(coord) and not pd.Index(coord.to_numpy()).is_unique:
            return name
    return None


def _as_floats(labels: pd.Index) -> Array:
    values = labels.to_numpy()
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def numeric_step(values: Array) -> float | None:
    """The step of numeric labels that lie on a grid, with or without holes."""
    gaps = np.diff(np.unique(values))
    if len(gaps) == 0 or not np.isfinite(gaps).all():
        return None
    # The gaps near the shortest are single steps. Their median tells how many the others span.
    single_step = np.median(gaps[gaps < _SINGLE_STEP * gaps.min()])
    counts = np.round(gaps / single_step)
    step = gaps.sum() / counts.sum()
    drift = np.cumsum(gaps / step - counts)
    return float(step) if np.abs(drift).max() < OFF_GRID else None


def rounding(a: Array, b: Array) -> float:
    """What float32 may have lost of these labels, but never so much that two of `a` become one."""
    gaps = np.diff(np.unique(a[np.isfinite(a)]))
    size = max(np.abs(np.nan_to_num(side)).max(initial=0) for side in (a, b))
    return float(min(FLOAT32_ROUNDING * size, gaps.min(initial=np.inf) / 4))


def same_labels(a: pd.Index, b: pd.Index) -> bool:
    """Equal within float32 rounding."""
    if len(a) != len(b):
        return False
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
        left = _as_floats(a)
        right = _as_floats(b)
        return bool(np.allclose(left, right, rtol=0, atol=rounding(left, right), equal_nan=True))
    try:
        return np.array_equal(a.to_numpy(object), b.to_numpy(object)) or a.equals(b)
    except TypeError:  # Dates of different calendars.
        return False
