"""The signs of modes, which the mathematics leaves free."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..correlation.cor import cor
from ..errors import AlignmentError, MulstatValueError
from ..labels import inputs, results
from ..labels.axes import Align
from ..labels.inputs import Series
from . import schema
from .schema import MODE, OTHER_MODE, ModelSchema


def _signed(model: xr.Dataset, frame: ModelSchema, sign: np.ndarray) -> xr.Dataset:
    changed = {}
    for name in frame.names(model):
        axes = schema.OUTPUTS[frame.field_of(name)[1]][0]
        for key in frame.keys(name) if len(axes) == 2 else ():
            old = new = model.variables[key]
            for dim in {MODE, OTHER_MODE} & set(axes):
                new = new * xr.Variable(dim, sign)
            changed[key] = xr.Variable(old.dims, new.data, old.attrs)
    return model.assign(changed)


@checks.public
def flip(model: xr.Dataset, modes: int | Sequence[int]) -> xr.Dataset:
    """Change the sign of the modes with these numbers, in their patterns and their series.

    Examples
    --------
    >>> model = sst.mulstat.eof(3)
    >>> (model.mulstat.flip([1, 3]).pc / model.pc).isel(time=0).values
    array([-1.,  1., -1.])
    """
    model, frame = schema.open_model(model, "flip()")
    chosen = schema.select_modes(model, modes, "modes", first=False)[MODE]
    return _signed(model, frame, np.where(model[MODE].isin(chosen), -1.0, 1.0))


def _agreement_of_patterns(
    model: xr.Dataset, frame: ModelSchema, reference: Any
) -> xr.DataArray | None:
    """Σ pattern·reference over the first side that the reference lies on, if any."""
    for side in frame.fields:
        output, sums = "pattern" if frame.samples or not side.prefix else "vector", []
        for grid in side.grids:
            key, other = side.key(grid, output), reference
            if isinstance(reference, xr.Dataset):
                names = [key, grid.name, model.attrs.get(side.prefix + "name")]
                other = next((reference[n] for n in names if n in reference.data_vars), None)
            elif reference.name in (side.names or ()) and reference.name != grid.name:
                continue
            if other is None or set(other.dims) - {MODE} != set(grid.sizes):
                continue
            results.require_same_grid(model, other, grid.sizes, ("the model", "reference"))
            other = (
                inputs.decoded(other)
                .reset_coords(drop=True)
                .drop_vars(list(grid.sizes), errors="ignore")
            )
            sums.append((results.required_variable(model, key) * other).sum(list(grid.sizes)))
        if sums:
            return sum(sums[1:], sums[0])
    return None


@checks.public
def orient(model: xr.Dataset, reference: Series, *, align: Align = "auto") -> xr.Dataset:
    """Choose the signs that agree with an index or a pattern.

    Parameters
    ----------
    model : Dataset
        A result of `eof`, `mca`, `rotate` or `decompose`.
    reference : DataArray, Dataset, pandas Series or 1-D array
        An index, with which each series will correlate positively. Or a map on the model's
        grid, or another model, with which each pattern will have a positive product. With a
        dimension `mode`, each mode has its own reference.
    align : {"auto", "exact", "position"}
        How an index is paired with the series.

    Examples
    --------
    >>> model = sst.mulstat.eof(2).mulstat.orient(soi)
    >>> bool((model.pc.mulstat.cor(soi).cor > 0).all())
    True
    """
    model, frame = schema.open_model(model, "orient()")
    agreement = None
    if isinstance(reference, xr.DataArray | xr.Dataset):
        agreement = _agreement_of_patterns(model, frame, reference)
    if agreement is None:
        dims = set(getattr(reference, "dims", ())) - {MODE}
        if not frame.samples or (dims & {d for side in frame.fields for d in side.dims}):
            raise AlignmentError(
                f"reference must be a map on {frame.fields[0].dims}"
                + f" or an index along {tuple(frame.samples)}" * bool(frame.samples)
                + f", but it has the dimensions {tuple(dims)}. Average or select it first."
            )
        pc = results.required_variable(model, frame.fields[0].prefix + "pc")
        if isinstance(reference, xr.DataArray) and MODE in reference.indexes:
            reference = reference.reindex({MODE: pc[MODE]})
        if isinstance(reference, xr.Dataset):
            reference = inputs.stack_variables(inputs.read(reference, "reference"))
        agreement = cor(pc, reference, list(frame.samples), align=align)["cor"].squeeze(drop=True)
    if set(agreement.dims) - {MODE}:
        raise MulstatValueError(
            "reference must be one index or one map, but it also has "
            f"{set(agreement.dims) - {MODE}}. Select one."
        )
    if MODE in agreement.dims:
        agreement = agreement.reindex({MODE: model[MODE]})
    return _signed(
        model, frame, np.broadcast_to(np.where(agreement < 0, -1.0, 1.0), model[MODE].shape)
    )
