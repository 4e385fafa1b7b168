"""The regressors of `regress` and of a partial correlation: reading them, and checking them.

An index that the others or the baseline explain has no coefficient. At a single cell that is a
matter of its gaps, and gives NaN there. If it holds for all the paired samples, it is said by name.
"""

import functools
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import checks
from ..engine import driver
from ..engine.steps import Operand, Step
from ..errors import AlignmentError, MulstatValueError
from ..labels import alignment, decoding, inputs, pairs, results
from ..labels.axes import Axis
from ..labels.inputs import Data, Dim, Series, Source
from ..labels.pairs import Pairs
from ..numerics.arrays import Array, Dims, as_slice
from ..preprocessing.least_squares import Indices, LeastSquares
from ..quantities import without_pint
from . import collinearity_math
from .paired import Paired, lag_sizes

Given = Series | Sequence[Series] | None

_GIVEN = "given"


class NamedIndices(NamedTuple):
    """Regressors, and what a message or an attribute calls each series of them."""

    indices: Indices
    names: list[str]


def names_along(array: xr.DataArray, dims: Dims, owner: str) -> list[str]:
    """A name for each series that an array holds along `dims`, in C order."""
    if not dims:
        return [owner if array.name is None else str(array.name)]

    def labels(dim: Hashable) -> list[str]:
        if dim not in array.coords:
            return [f"{dim} {position}" for position in range(array.sizes[dim])]
        is_text = array[dim].dtype.kind in "USOT"
        return [str(each) if is_text else f"{dim}={each}" for each in array[dim].to_numpy()]

    return [", ".join(each) for each in itertools.product(*map(labels, dims))]


def as_list(given: Given) -> list[Any]:
    """The items of `given`. A list of numbers is one series."""
    if given is None:
        return []
    if isinstance(given, list | tuple) and not any(map(np.isscalar, given)):
        return list(given)
    return [given]


def recorded_names(given: Given) -> list[str]:
    """What a result's attribute says of `given`: each item's name, or those of its variables."""
    names: list[str] = []
    for number, item in enumerate(as_list(given)):
        if isinstance(item, xr.Dataset | pd.DataFrame):
            names += map(str, item.keys())
        else:
            name = getattr(item, "name", None)
            is_named = isinstance(item, xr.DataArray | pd.Series) and name is not None
            names.append(str(name) if is_named else f"{_GIVEN} {number + 1}")
    return names


def _goes_with_y(array: xr.DataArray, dim: Hashable, paired: Paired) -> bool:
    """Whether a dimension is one of y's own with the same labels, such as a model's members."""
    if dim not in paired.y_features:
        return False
    return results.same_values(array[dim].variable, paired.y[dim].variable)


def _in_order_of_y(array: xr.DataArray, paired: Paired) -> xr.DataArray:
    """Put the array in y's order, along those of y's own dimensions where it has y's labels."""
    for dim in paired.layout.y_only:
        if dim not in array.indexes or dim not in paired.y.indexes:
            continue
        labels = array.get_index(dim)
        of_y = paired.y.get_index(dim)
        if labels.is_unique and len(labels) == len(of_y) and labels.isin(of_y).all():
            array = array.isel({dim: as_slice(labels.get_indexer(of_y))})
    return array


def _has_one_value_a_cycle(matched: Pairs) -> bool:
    """Whether several samples of x share a partner, as under `period` they can."""
    partners = [row[row >= 0] for row in matched.lookup]
    return any(len(np.unique(each)) < len(each) for each in partners)


def _require_same_lags(matched: Pairs, of_given: Pairs) -> None:
    """A lag counts cycles in a series with one value a cycle, and otherwise samples."""
    if matched.lags is None or not matched.lags.any():
        return
    if _has_one_value_a_cycle(matched) != _has_one_value_a_cycle(of_given):
        raise AlignmentError(
            "Of y and given, one has a value for each cycle of the period and one for each sample, "
            "so a lag cannot move both alike. Move each with .shift(), and leave out lags."
        )


def _on_span_of(matched: Pairs, other: Pairs) -> Pairs:
    """The second pairing, for the samples of x that the first has."""
    lookup = np.full((len(other.lookup), matched.x.whole.sizes[matched.time]), -1)
    lookup[:, other.span] = other.lookup
    return replace(other, span=matched.span, lookup=lookup[:, matched.span])


def _read_item(series: Series, owner: str, x: Source, dim: Dim) -> tuple[Source, Source]:
    """x and one index, each with its sample dimensions."""
    # Only a call's own arguments have had pint's units taken off, and not the items of a list.
    source = inputs.read(inputs.as_series(without_pint(series), owner, x, dim), owner)
    source = replace(source, from_pandas=isinstance(series, pd.Series | pd.DataFrame))
    return inputs.with_shared_samples(x, source, dim)


def _partners_in_item(x: Axis, first: Axis, item: Axis, align: str) -> Array:
    """For each sample of the first index, the one of another that goes with the same one of x."""
    if align not in alignment.SHIFTED:
        return alignment.partners(first, item, align)[0]
    # What is earlier than x need not be earlier than the first index, so it may be a step off.
    (x_in_first,) = alignment.partners(x, first, align)
    (x_in_item,) = alignment.partners(x, item, align)
    has_both = (x_in_first >= 0) & (x_in_item >= 0)
    candidates = alignment.partners(first, item, align, lags=[0, -1, 1])
    n_agreeing = np.sum(candidates[:, x_in_first[has_both]] == x_in_item[has_both], axis=1)
    return candidates[n_agreeing.argmax()]


def _on_times_of(first: Source, source: Source, array: xr.DataArray, at: Array) -> xr.DataArray:
    """A variable of `source` at these positions, along the first index's time. -1 gives NaN."""
    values = decoding.decoded(array).reset_coords(drop=True)
    attrs = values.attrs
    values = values.drop_vars([source.time], errors="ignore").rename({source.time: first.time})
    values = values.isel({first.time: at}).where(xr.Variable(first.time, at >= 0))
    return values.assign_attrs(attrs)


def as_one(y: Given, x: Data, dim: Dim, align: str) -> Series:
    """A list of indices as a Dataset on the first one's time axis. Any other y stays as it is."""
    items = as_list(y)
    if not items:
        raise MulstatValueError("y is empty. Pass at least one index.")
    if items[0] is y:
        return items[0]
    checks.choice("align", align, alignment.ALIGNMENTS)
    x_source = inputs.read(x, "x")
    read = [_read_item(item, f"y[{k}]", x_source, dim) for k, item in enumerate(items)]
    _, first = read[0]
    variables: dict[Hashable, xr.DataArray] = {}
    for number, (sampled_x, source) in enumerate(read, start=1):
        partners = np.arange(first.whole.sizes[first.time])
        if source is not first:
            x_axis, first_axis, axis = (each.axis(each.time) for each in (sampled_x, first, source))
            partners = _partners_in_item(x_axis, first_axis, axis, align)
        for key, array in source.variables.items():
            name = key or array.name or f"index {number}"
            name = f"{name} {number}" if name in variables else name
            variables[name] = _on_times_of(first, source, array, at=partners)
    try:
        xr.align(*variables.values(), join="exact", copy=False)
    except ValueError as error:
        raise AlignmentError(
            f"The items of y differ along a dimension other than time: {error} Give them the same "
            "labels there."
        ) from None
    # The first one's Dataset has the bounds of its time axis, if there are any.
    whole = first.whole
    labels = (
        whole.drop_vars(first.variables)
        if isinstance(whole, xr.Dataset)
        else whole.coords.to_dataset()
    )
    return labels.assign(variables)


def _read_one(
    series: Series, number: int, paired: Paired, *, align: str, period: int | None
) -> NamedIndices:
    matched = paired.pairs
    x = matched.x
    _, source = _read_item(series, _GIVEN, x, x.samples)
    own = pairs.match(x, source, align=align, lags=matched.lags, period=period)
    if period is not None:
        _require_same_lags(matched, own)
    on_cells, source = pairs.on_shared_cells(own.x, own.y, align)
    for dim, size in on_cells.whole.sizes.items():
        if size != x.whole.sizes[dim]:
            raise AlignmentError(
                f"given has only {size} of the {x.whole.sizes[dim]} labels that x and y have along "
                f"{dim!r}. Select those from x too."
            )
    own = _on_span_of(matched, replace(own, y=source))

    array = _in_order_of_y(inputs.stack_variables(source), paired)
    kept = (*source.samples, *paired.x_features)
    dims = tuple(
        dim for dim in array.dims if dim not in kept and not _goes_with_y(array, dim, paired)
    )
    # Its own dimensions get names that neither y nor another of the given can have.
    private = {dim: f"mulstat given {number} {dim}" for dim in dims}
    indices = Indices(own.y_operand(array).renamed(private), tuple(private.values()))
    return NamedIndices(indices, names_along(array, dims, f"{_GIVEN} {number + 1}"))


def read_given(
    given: Given, paired: Paired, *, align: str, period: int | None
) -> list[NamedIndices]:
    """The argument `given` on x's samples. Under a lag it moves with y."""
    return [
        _read_one(series, number, paired, align=align, period=period)
        for number, series in enumerate(as_list(given))
    ]


def require_few(regressors: Sequence[NamedIndices], matched: Pairs, argument: str) -> None:
    """Refuse more indices than samples, as when a field was passed on another grid than x's."""
    n_indices = sum(each.indices.n_series for each in regressors)
    n_paired = int(matched.record["n_paired"])
    if n_indices + 1 >= n_paired > 0:
        raise MulstatValueError(
            f"{argument} holds {n_indices} series, but there are only {n_paired} paired samples to "
            "fit them with. Pass fewer indices, such as the leading PCs of a field."
        )


def collinearity_check(
    fit: LeastSquares, matched: Pairs, check: collinearity_math.Check
) -> Operand | None:
    """Run `check` on the indices alone: now, or if they are lazy when the result is computed.

    A lazy result must take the returned operand as an input, for the check to be in its graph.
    """
    own_cells = tuple(dim for dim in fit.cells if dim not in fit.x.dims)
    of_indices = {dim for each in fit.indices for dim in each.operand.dims}
    if not of_indices.isdisjoint(set(fit.cells) - set(own_cells)):
        return None  # Each cell has regressors of its own.
    _, frequencies, _ = fit.sample_operands
    alone = replace(
        fit,
        x=matched.zeros(matched.x),
        cells=own_cells,
        lag_group_sizes=lag_sizes(matched),
        n_groups=1,
        sample_operands=(None, frequencies, None),
    )
    step = Step(functools.partial(check, fit.layout), (alone.sum(),))
    return driver.map_blocks(step, keep=())
