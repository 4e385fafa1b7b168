"""Two inputs on common samples, as operands for the engine.

Neither input is reindexed, since that would copy it or rechunk it. x stays as it is, and a
lookup table tells the engine which sample of y goes with each sample of x, at each lag.
"""

from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import resources
from ..engine.steps import Operand, Window
from ..errors import AlignmentError, MulstatValueError
from ..numerics.arrays import Array, Dims, as_slice
from . import axes, groups, inputs, weights
from .groups import Groups
from .inputs import Data, Series, Source

Lags = int | Sequence[int] | np.ndarray | None

# Making the lookup table takes about five int64 arrays of lags × samples.
_BYTES_PER_PAIR = 40
# Far beyond any record, and small enough that a lag in seconds cannot overflow int64.
_MAX_LAG = 1 << 40


def read_two(x: Data, y: Series, dim: inputs.Dim) -> tuple[Source, Source]:
    """Both arguments of a call, with their sample dimensions."""
    first = inputs.read(x, "x")
    second = inputs.read(inputs.as_series(y, "y", first, dim), "y")
    return inputs.with_shared_samples(first, second, dim)


def lag_list(lags: Any, samples: int) -> Array:
    """The argument `lags` as an array: a number n is -n..n, and a sequence is taken as given."""
    if isinstance(lags, xr.DataArray):
        lags = lags.to_numpy()
    if isinstance(lags, np.ndarray) and lags.ndim == 0:
        lags = lags[()]
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        longest = checks.whole_number("lags", lags)
        lags = range(-longest, longest + 1)
    if not isinstance(lags, Sized):
        lags = list(lags)
    # Before the lags are looked at, since a range may be too long to walk through.
    resources.require_memory(
        _BYTES_PER_PAIR * len(lags) * max(samples, 1),
        f"Pairing {samples} samples at {len(lags):,} lags",
        "Ask for fewer lags",
    )
    values = [checks.whole_number("Each of lags", lag, least=None) for lag in lags]
    if not values or len(set(values)) < len(values) or max(map(abs, values)) > _MAX_LAG:
        raise MulstatValueError(
            f"lags must be different numbers of steps, at least one, not {lags!r}."
        )
    return np.array(values, np.int64)


def common_members(x: Source, y: Source, align: str) -> tuple[Source, Source]:
    """Keep the labels that both have along each sample dimension but time."""
    if x.time != y.time and (x.time in y.samples or y.time in x.samples):
        raise AlignmentError(
            f"x is sampled along {x.samples} but y along {y.samples}, so one lacks the other's "
            "time dimension. Broadcast it first with .broadcast_like()."
        )
    for dim in x.samples:
        if dim != x.time and dim in y.samples:
            (partners,) = axes.partners(x.axis(dim), y.axis(dim), align)
            kept = np.flatnonzero(partners >= 0)
            x = x.isel({dim: as_slice(kept)})
            y = y.isel({dim: as_slice(partners[kept])})
    return x, y


@dataclass(frozen=True, eq=False)
class Pairs:
    """Which samples of x and y go together, and how the pairs are grouped and weighted."""

    x: Source
    y: Source
    # The part of x's time axis from its first sample with a partner to its last.
    span: slice
    # lookup[k, i] is the position in y of the partner of the span's sample i at the k-th lag,
    # or -1 if it has none.
    lookup: Array
    # None if the call has no lags. Then `lookup` has one row, and the result no `lag`.
    lags: Array | None = None
    # These three lie along the whole of x's samples. `sample_operands` cuts them to the span.
    groups: Groups | None = None
    frequencies: Operand | None = None
    sample_weights: Operand | None = None

    @property
    def time(self) -> Hashable:
        """The name that the time dimension has in all operands, which is x's."""
        return self.x.time

    @property
    def samples(self) -> Dims:
        """Time is last, and the others are sorted so that their given order does not count."""
        others = {*self.x.samples, *self.y.samples} - {self.x.time, self.y.time}
        return (*sorted(others, key=str), self.time)

    @property
    def axis(self) -> axes.Axis:
        """x's time axis, within the span."""
        return self.x.axis(self.time)[self.span]

    def cut(self, operand: Operand | None) -> Operand | None:
        """An operand on x's time axis, within the span."""
        return None if operand is None else operand.cut({self.time: self.span})

    def x_operand(self, array: xr.DataArray) -> Operand:
        return inputs.operand(array).cut({self.time: self.span})

    def windowed(self, operand: Operand) -> Operand:
        """An operand on y's time axis, as seen from x's."""
        if len(self.lookup) == 1:
            positions = as_slice(self.lookup[0])
            if isinstance(positions, slice):  # The usual case needs no table.
                return operand.cut({self.time: positions})
        return replace(operand, window=Window(self.time, self.lookup))

    def y_operand(self, array: xr.DataArray) -> Operand:
        return self.windowed(inputs.operand(array).renamed({self.y.time: self.time}))

    def zeros(self, source: Source) -> Operand:
        """Zeros in place of x or y. Paired with them, the other gives its marginal moments."""
        shape = tuple(source.whole.sizes[dim] for dim in source.samples)
        zeros = Operand(np.broadcast_to(0.0, shape), source.samples)
        if source is self.y:
            return self.windowed(zeros.renamed({self.y.time: self.time}))
        return zeros.cut({self.time: self.span})

    @property
    def sample_operands(self) -> tuple[Operand | None, Operand | None, Operand | None]:
        """The group codes, the frequencies and the weights of the samples in the span."""
        codes = self.groups.codes if self.groups else None
        return self.cut(codes), self.cut(self.frequencies), self.cut(self.sample_weights)


def _span(has_partner: Array) -> slice:
    positions = np.flatnonzero(has_partner)
    if len(positions) == 0:
        return slice(0, 0)
    return slice(int(positions[0]), int(positions[-1]) + 1)


def match(
    x: Source,
    y: Source,
    align: str,
    *,
    lags: Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    frequencies: Series | None = None,
    sample_weights: Series | None = None,
) -> Pairs:
    """Pair x(t) with y(t + lag). If y is x itself, its labels may repeat."""
    checks.choice("align", align, axes.ALIGNMENTS)
    if period is not None and groupby is not None:
        raise MulstatValueError("period and groupby both group the samples. Pass one of them.")
    with_itself = y is x
    if with_itself:
        y = replace(x)  # A second object, by which `Pairs.zeros` tells the two apart.
    else:
        x, y = common_members(x, y, align)
    x_axis = x.axis(x.time)
    y_axis = y.axis(y.time)
    given_lags = None if lags is None else lag_list(lags, x_axis.size)
    steps = [0] if given_lags is None else given_lags.tolist()

    grouping = None
    lookup = None
    if period is not None:
        period = checks.whole_number("period", period, least=1)
        grouping = groups.by_period(period, x)
        lookup = axes.cycle_partners(x_axis, y_axis, period, align, steps)
    if with_itself and given_lags is None:
        lookup = np.arange(x_axis.size)[None]
    if lookup is None:
        lookup = axes.partners(x_axis, y_axis, align, steps)

    # Only the samples that have a partner need a group and a weight.
    used: dict[Hashable, Any] = {dim: np.ones(x.whole.sizes[dim], bool) for dim in x.samples}
    used[x.time] = (lookup >= 0).any(axis=0)
    if groupby is not None:
        grouping = groups.by_label(groupby, x, used, align)
    span = _span(used[x.time])
    return Pairs(
        x=x,
        y=y,
        span=span,
        lookup=lookup[:, span],
        lags=given_lags,
        groups=grouping,
        frequencies=weights.of_samples(frequencies, "frequencies", x, used, align),
        sample_weights=weights.of_samples(sample_weights, "sample_weights", x, used, align),
    )
