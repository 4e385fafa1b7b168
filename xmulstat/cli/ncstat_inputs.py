"""What comp_cor_miss_3d reads: the field, its domain and mask, and the index.

NCSTAT selects by position and not by label, so no time is decoded here. Only the mask is
matched to the field by its coordinates.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import stores
from ..errors import MulstatValueError, warn
from ..labels import cell_labels, cf, decoding, inputs, places, places_advice
from ..labels.cell_labels import Trust
from ..numerics.arrays import Dims
from .ncstat_flags import Flags, Range

# NEMO's file of masks has the positions of the T points only, and these grids lie between them.
_STAGGERED_GRIDS = ("u", "v", "f")
# The two files may name the dimensions of their grid differently.
_GRID = ("rows", "columns")


class Domain(NamedTuple):
    """The part of the grid that is analysed."""

    rows: slice  # Its rows, from 0.
    columns: np.ndarray  # Its columns, from 0 and rising. They form two runs if it wraps round.


def open_undecoded(path: str, variable: str) -> xr.Dataset:
    """Leave gap codes and packing in the values. The library decodes them as it reads."""
    return stores.open_group_with([variable], path, decode_times=False, mask_and_scale=False)


def _find_variable(
    dataset: xr.Dataset, name: str, *, flag: str, path: str, ndims: tuple[int, ...]
) -> xr.DataArray:
    """Find the variable that `flag` names, which must have one of these numbers of dimensions."""
    name = str(stores.plain_name(name))
    if name not in dataset.variables:
        listed = ", ".join(map(str, dataset.data_vars))
        raise MulstatValueError(f"{flag}={name} is not in {path}, which has {listed}.")
    array = dataset[name]

    # A dimension too many is forgiven if its length is 1, as that of a single level is.
    n_surplus = max(array.ndim - max(ndims), 0)
    of_length_one = [dim for dim in array.dims[1:] if array.sizes[dim] == 1]
    array = array.squeeze(of_length_one[:n_surplus], drop=True)
    if array.ndim not in ndims:
        allowed = " or ".join(map(str, ndims))
        raise MulstatValueError(
            f"{flag}={name} must have {allowed} dimensions, but it has {dict(array.sizes)}."
        )
    inputs.require_real(array, f"{flag}={name}")
    return array


def _range_as_slice(positions: Range | None, size: int, flag: str) -> slice:
    first, last = positions or (1, size)
    if not 1 <= first <= last <= size:
        raise MulstatValueError(f"{flag}={first},{last} must be a rising range within 1,{size}.")
    return slice(first - 1, last)


def read_field(dataset: xr.Dataset, flags: Flags) -> xr.DataArray:
    """Select the times of the (time, row, column) variable. They must be whole cycles."""
    field = _find_variable(dataset, flags.variable, flag="-v", path=flags.file, ndims=(3,))
    field = field[_range_as_slice(flags.times, len(field), "-t")]
    if len(field) % flags.period != 0:
        raise MulstatValueError(
            f"The {len(field)} selected times are no whole multiple of -p={flags.period}. Change "
            "-t or -p."
        )
    return field


def _load_series(dataset: xr.Dataset, array: xr.DataArray) -> np.ndarray:
    """Load the index variable as (time, series).

    Time is the unlimited dimension, or else one that looks like time, or else the first.
    """
    unlimited = [dim for dim in array.dims if dim in dataset.encoding.get("unlimited_dims", ())]
    time = (unlimited or cf.time_dims(array) or array.dims)[0]
    values = decoding.decoded(array.load()).transpose(time, ...).to_numpy()
    return values.reshape(array.sizes[time], -1)


def read_index(dataset: xr.Dataset, flags: Flags, n_cycles: int) -> xr.DataArray:
    """Select one value for each cycle of the field, by remark 11 of NCSTAT's manual."""
    name = flags.index_variable
    array = _find_variable(dataset, name, flag="-vi", path=flags.index_file, ndims=(1, 2))
    all_series = _load_series(dataset, array)
    n_times, n_series = all_series.shape
    if flags.index_number > n_series:
        raise MulstatValueError(
            f"-ni={flags.index_number} is too large: {name} has {n_series} series."
        )
    period, step = flags.index_cycle or (1, 1)
    if not 1 <= step <= period:
        raise MulstatValueError(f"-pi={period},{step} needs a step from 1 to its periodicity.")

    times = _range_as_slice(flags.index_times, n_times, "-ti")
    series = all_series[times, flags.index_number - 1]
    values = series[step - 1 :: period]
    if len(values) != n_cycles:
        raise MulstatValueError(
            f"The periods do not agree: -t and -p select {n_cycles} cycles of {flags.variable}, "
            f"but -ti and -pi select {len(values)} values of {name}. Change them to match."
        )
    return xr.DataArray(values, dims="time", attrs={"units": array.attrs.get("units", "1")})


def _column_positions(columns: Range | None, size: int) -> np.ndarray:
    """List the columns of -x. A negative start takes that many from the grid's eastern end."""
    first, last = columns or (1, size)
    if first >= 0:
        return np.arange(size)[_range_as_slice(columns, size, "-x")]
    wrapped_first = size + first + 1
    if not 1 <= last < wrapped_first:
        raise MulstatValueError(
            f"-x={first},{last} must not wrap past its own start: with {size} longitudes it begins "
            f"at {wrapped_first}, and must end from 1 to {wrapped_first - 1}."
        )
    return np.concatenate([np.arange(last), np.arange(wrapped_first - 1, size)])


def select_domain(flags: Flags, shape: tuple[int, ...]) -> Domain:
    """Apply -y and -x to a grid of this shape."""
    n_rows, n_columns = shape
    return Domain(
        rows=_range_as_slice(flags.rows, n_rows, "-y"),
        columns=_column_positions(flags.columns, n_columns),
    )


def _usual_mask_names(flags: Flags) -> list[str]:
    """List the names under which a mask is sought, the best first."""
    names = [f"{flags.variable}_{flags.grid}mask"]
    if flags.grid == "w":
        names.append("tmask")  # NEMO's W points lie above its T points.
    elif flags.grid != "n":
        names.append(f"{flags.grid}mask")
    return names


def _find_mask_name(dataset: xr.Dataset, flags: Flags, shape: tuple[int, ...]) -> Hashable:
    """Find the mask by its name, or else as the only map of the grid's shape.

    NCSTAT's manual does not name the variable, so this rule is the project's own.
    """
    maps = {name: array for name, array in dataset.data_vars.items() if array.ndim >= 2}
    usual_names = _usual_mask_names(flags)
    for usual_name in usual_names:
        if usual_name in maps:
            return usual_name

    coordinate_names = cf.LATITUDE.names + cf.LONGITUDE.names
    candidates = []
    for name, array in maps.items():
        if array.shape[-2:] == shape and str(name).lower() not in coordinate_names:
            candidates.append(name)
    if len(candidates) == 1:
        return candidates[0]

    listed = ", ".join(f"{name} {maps[name].shape}" for name in candidates or maps) or "none"
    raise MulstatValueError(
        f"{flags.mask_file} has no {' or '.join(usual_names)}, and not just one variable of the "
        f"grid's shape {shape}. The candidates are: {listed}. Set -g=, or name the mask "
        f"{usual_names[0]}."
    )


def _with_axes_of(field: xr.DataArray, dataset: xr.Dataset) -> xr.Dataset:
    """The masks with their latitude and longitude in the field's order, whatever their names."""
    axes = {cell_labels.role_of(dim, dataset.variables[dim]): dim for dim in dataset.indexes}
    roles = [
        cell_labels.role_of(dim, field[dim].variable)
        for dim in field.dims[1:]
        if dim in field.coords
    ]
    order = [axes[role] for role in roles if role is not None and role in axes]
    return dataset.transpose(..., *order) if len(set(order)) == 2 else dataset


def _cells(dataset: xr.Dataset, dims: Dims) -> xr.DataArray:
    """The flat position of each cell of a file's grid, with its labels."""
    renamed = dict(zip(dims, _GRID, strict=True))
    labels = {}
    for name, variable in cell_labels.variables_of(dataset).items():
        if variable.dims and set(variable.dims) <= set(dims) and variable.dtype.kind in "iuf":
            values = decoding.decoded(dataset[name])
            on = [renamed[dim] for dim in variable.dims]
            labels[name] = xr.Variable(on, values.to_numpy(), values.attrs)
    shape = [dataset.sizes[dim] for dim in dims]
    positions = xr.Variable(_GRID, np.arange(np.prod(shape)).reshape(shape))
    return xr.DataArray(positions, labels)


def _order_of_mask(ours: xr.DataArray, theirs: xr.DataArray, flags: Flags) -> np.ndarray:
    """For each cell of the field, its flat position in the mask."""
    owners = (flags.variable, "the mask")
    matches = places.match(ours, theirs, ours.dims, owners)
    for match in matches:
        only_counts = all(label.trust is Trust.COUNTER for label in match.labels)
        if not (match.is_complete or only_counts or flags.grid in _STAGGERED_GRIDS):
            warn(
                f"{places_advice.difference(match, ours, theirs, owners)}. The mask was applied "
                "by position. Use the mask of the field's own grid, or one without coordinates."
            )
    return places.reordered(theirs, [each for each in matches if each.is_complete]).to_numpy()


def read_mask(
    dataset: xr.Dataset, flags: Flags, field_dataset: xr.Dataset, field: xr.DataArray
) -> np.ndarray:
    """Return True at the cells to analyse: those where the mask is neither 0 nor missing."""
    shape = field.shape[1:]
    dataset = _with_axes_of(field, dataset)
    name = _find_mask_name(dataset, flags, shape)
    mask = dataset[name]
    if mask.shape[-2:] != shape:
        raise MulstatValueError(
            f"The mask {name} has the shape {mask.shape[-2:]}, but {flags.variable} has {shape}. "
            "Use its own grid's mask."
        )
    first_time_and_level = (0,) * (mask.ndim - 2)
    is_kept = np.nan_to_num(decoding.decoded(mask[first_time_and_level]).to_numpy()) != 0
    ours = _cells(field_dataset, field.dims[1:])
    theirs = _cells(dataset, mask.dims[-2:])
    return is_kept.ravel()[_order_of_mask(ours, theirs, flags)]
