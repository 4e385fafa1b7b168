"""Two inputs on common samples, as operands for the engine."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import resources
from ..engine.steps import Operand, Window
from ..errors import AlignmentError, MulstatValueError
from ..numerics.arrays import Dims, as_slice
from . import axes, groups, inputs, weights
from .groups import Groups
from .inputs import Source

Lags = int | Sequence[int] | np.ndarray | None


def read_two(x: Any, y: Any, dim: inputs.Dim) -> tuple[Source, Source]:
    first = inputs.read(x, "x")
    second = inputs.read(inputs.as_series(y, "y", first, dim), "y")
    return inputs.with_shared_samples(first, second, dim)


def lag_list(lags: Any, samples: int) -> np.ndarray:
    """`lags=n` is -n..n, and a sequence is taken as given."""
    if isinstance(lags, xr.DataArray):
        lags = lags.to_numpy()
    if isinstance(lags, str) or not isinstance(lags, Iterable) or getattr(lags, "ndim", 1) == 0:
        most = checks.whole_number("lags", lags[()] if isinstance(lags, np.ndarray) else lags)
        lags = range(-most, most + 1)
    count = len(lags := lags if hasattr(lags, "__len__") else list(lags))
    resources.require_memory(
        40 * count * max(samples, 1),
        f"Pairing {samples} samples at {count:,} lags",
        "Ask for fewer lags",
    )
    values = [checks.whole_number("Each of lags", lag, None) for lag in lags]
    if not values or len(set(values)) < count or max(map(abs, values)) > 1 << 40:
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
            found = axes.partners(x.axis(dim), y.axis(dim), align)[0]
            kept = np.flatnonzero(found >= 0)
            x, y = x.isel({dim: as_slice(kept)}), y.isel({dim: as_slice(found[kept])})
    return x, y


@dataclass(frozen=True, eq=False)
class Pairs:
    """``lookup[k, i]`` is the position in y of the partner of x's sample i at lag k, or -1.

    x keeps its own order and chunks, and is cut only to the `span` that has partners.
    """

    x: Source
    y: Source
    span: slice
    lookup: np.ndarray
    lags: np.ndarray | None = None
    groups: Groups | None = None
    frequencies: Operand | None = None
    sample_weights: Operand | None = None

    @property
    def time(self) -> Hashable:
        return self.x.time

    @property
    def samples(self) -> Dims:
        """Time is last, and the others are sorted so that their given order does not count."""
        others = {*self.x.samples, *self.y.samples} - {self.x.time, self.y.time}
        return (*sorted(others, key=str), self.time)

    @property
    def axis(self) -> axes.Axis:
        return self.x.axis(self.time)[self.span]

    def cut(self, operand: Operand | None) -> Operand | None:
        return operand and operand.cut({self.time: self.span})

    def x_operand(self, array: xr.DataArray) -> Operand:
        return inputs.operand(array).cut({self.time: self.span})

    def windowed(self, operand: Operand) -> Operand:
        """An operand on y's time axis, as seen from x's."""
        positions = as_slice(self.lookup[0]) if len(self.lookup) == 1 else None
        if isinstance(positions, slice):
            return operand.cut({self.time: positions})
        return replace(operand, window=Window(self.time, self.lookup))

    def y_operand(self, array: xr.DataArray) -> Operand:
        return self.windowed(inputs.operand(array).renamed({self.y.time: self.time}))

    def zeros(self, source: Source) -> Operand:
        """Zeros in place of one side. Paired with them, the other yields its own moments."""
        sizes = {d: source.whole.sizes[d] for d in source.samples}
        zeros = Operand(np.broadcast_to(0.0, tuple(sizes.values())), tuple(sizes))
        if source is self.y:
            return self.windowed(zeros.renamed({self.y.time: self.time}))
        return zeros.cut({self.time: self.span})

    @property
    def sample_operands(self) -> tuple[Operand | None, ...]:
        codes = self.groups.codes if self.groups else None
        return tuple(map(self.cut, (codes, self.frequencies, self.sample_weights)))


def match(
    x: Source,
    y: Source,
    align: str,
    lags: Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    frequencies: inputs.Series | None = None,
    sample_weights: inputs.Series | None = None,
) -> Pairs:
    """Pair x(t) with y(t + lag). If y is x, equal labels are not asked for."""
    checks.choice("align", align, axes.ALIGNMENTS)
    if period is not None and groupby is not None:
        raise MulstatValueError("period and groupby both group the samples. Pass one of them.")
    alone = y is x
    x, y = (x, replace(x)) if alone else common_members(x, y, align)
    mine, theirs = x.axis(x.time), y.axis(y.time)
    shifts = None if lags is None else lag_list(lags, mine.size)
    steps = [0] if shifts is None else shifts.tolist()
    grouping, lookup = None, None
    if period is not None:
        grouping = groups.by_period(checks.whole_number("period", period, 1), x)
        lookup = axes.cycle_partners(mine, theirs, len(grouping.labels), align, steps)
    if alone and shifts is None:
        lookup = np.arange(mine.size)[None]
    if lookup is None:
        lookup = axes.partners(mine, theirs, align, steps)

    used: dict[Hashable, Any] = {d: np.ones(x.whole.sizes[d], bool) for d in x.samples}
    used[x.time] = (lookup >= 0).any(axis=0)
    if groupby is not None:
        grouping = groups.by_label(groupby, x, used, align)
    paired = np.flatnonzero(used[x.time])
    span = slice(int(paired[0]), int(paired[-1]) + 1) if len(paired) else slice(0, 0)
    return Pairs(
        x, y, span, lookup[:, span], shifts, grouping,
        weights.of_samples(frequencies, "frequencies", x, used, align),
        weights.of_samples(sample_weights, "sample_weights", x, used, align),
    )  # fmt: skip
