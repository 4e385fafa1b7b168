"""What comp_cor_miss_3d reads: the field, its domain and mask, and the index."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import cf, inputs

Flags = dict[str, Any]


def variable(
    dataset: xr.Dataset, flags: Flags, flag: str, file: str, ranks: tuple[int, ...]
) -> xr.DataArray:
    name = flags[flag]
    if name not in dataset.variables:
        raise MulstatValueError(
            f"-{flag}={name} is not in {flags[file]}, which has "
            f"{', '.join(map(str, dataset.data_vars))}."
        )
    array = dataset[name]
    spare = [d for d in array.dims[1:] if array.sizes[d] == 1][: max(array.ndim - max(ranks), 0)]
    array = array.squeeze(spare, drop=True)
    if array.ndim not in ranks:
        raise MulstatValueError(
            f"-{flag}={name} must have {' or '.join(map(str, ranks))} dimensions, but it has "
            f"{dict(array.sizes)}."
        )
    inputs.require_real(array, f"-{flag}={name}")
    if "missing" in array.attrs:  # NCSTAT's manual allows this name too.
        array = array.assign_attrs(
            missing_value=np.append(array.attrs.get("missing_value", []), array.attrs["missing"])
        )
    return array


def span(flags: Flags, flag: str, size: int) -> slice:
    first, last = flags[flag] or (1, size)
    if not 1 <= first <= last <= size:
        raise MulstatValueError(f"-{flag}={first},{last} must be a rising range within 1,{size}.")
    return slice(first - 1, last)


def columns(flags: Flags, size: int) -> np.ndarray:
    first, last = flags["x"] or (1, size)
    if first >= 0:
        return np.arange(size)[span(flags, "x", size)]
    if not 1 <= last < size + first + 1:
        raise MulstatValueError(
            f"-x={first},{last} must not wrap past its own start: with {size} longitudes it begins "
            f"at {size + first + 1}, and must end from 1 to {size + first}."
        )
    return np.r_[0:last, size + first : size]


def index(dataset: xr.Dataset, flags: Flags, cycles: int) -> xr.DataArray:
    """One value for each cycle of the field, by remark 11 of the manual."""
    array = variable(dataset, flags, "vi", "fi", (1, 2))
    unlimited = [d for d in array.dims if d in dataset.encoding.get("unlimited_dims", ())]
    time = (unlimited or cf.time_dims(array) or array.dims)[0]
    table = (
        inputs.decoded(array.load()).transpose(time, ...).to_numpy().reshape(array.sizes[time], -1)
    )
    if flags["ni"] > table.shape[1]:
        raise MulstatValueError(
            f"-ni={flags['ni']} is too large: {flags['vi']} has {table.shape[1]} series."
        )
    period, step = flags["pi"] or (1, 1)
    if not 1 <= step <= period:
        raise MulstatValueError(f"-pi={period},{step} needs a step from 1 to its periodicity.")
    values = table[span(flags, "ti", len(table)), flags["ni"] - 1][step - 1 :: period]
    if len(values) != cycles:
        raise MulstatValueError(
            f"The periods do not agree: -t and -p select {cycles} cycles of {flags['v']}, but -ti "
            f"and -pi select {len(values)} values of {flags['vi']}. Change them to match."
        )
    return xr.DataArray(values, dims="time", attrs={"units": array.attrs.get("units", "1")})


def mask(dataset: xr.Dataset, flags: Flags, shape: tuple[int, ...]) -> np.ndarray:
    """True at the cells to analyse. The manual does not name the variable: the rule is ours."""
    grid, maps = flags["g"], {k: v for k, v in dataset.data_vars.items() if v.ndim >= 2}
    named = [f"{flags['v']}_{grid}mask"] + [f"{grid.replace('w', 't')}mask"] * (grid != "n")
    fitting = [name for name, array in maps.items() if array.shape[-2:] == shape]
    places = [k for k in fitting if str(k).lower() in cf.LATITUDE.names + cf.LONGITUDE.names]
    found: list[Any] = [name for name in named if name in maps][:1] or [
        k for k in fitting if k not in places
    ]
    if len(found) != 1:
        listed = ", ".join(f"{k} {maps[k].shape}" for k in found or maps) or "none"
        raise MulstatValueError(
            f"{flags['m']} has no {' or '.join(named)}, and not just one variable of the grid's "
            f"shape {shape}. The candidates are: {listed}. Set -g=, or name the mask {named[0]}."
        )
    array = maps[found[0]]
    if array.shape[-2:] != shape:
        raise MulstatValueError(
            f"The mask {found[0]} has the shape {array.shape[-2:]}, but {flags['v']} has {shape}. "
            "Use its own grid's mask."
        )
    return np.nan_to_num(array[(0,) * (array.ndim - 2)].to_numpy()) != 0
