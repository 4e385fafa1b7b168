"""What comp_cor_miss_3d writes: NCSTAT's variables on the whole grid, in its NetCDF formats."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from .. import stores
from ..labels import cf, results
from .ncstat_flags import Flags
from .ncstat_inputs import Domain

# The outputs of `cor`, and the ending of NCSTAT's name for each.
_SUFFIXES = {
    "cor": "cor",
    "pvalue": "prob",
    "fisher_z": "z",
    "slope": "reg",
    "intercept": "int",
    "nobs": "nobs",
}


def _name_stem(flags: Flags) -> str:
    """NCSTAT's names begin with what is predicted, and then give the predictor."""
    field = stores.plain_name(flags.variable)
    index = stores.plain_name(flags.index_variable)
    return f"{field}_{index}" if flags.predict_field else f"{index}_{field}"


def build_variables(
    parts: Sequence[xr.Dataset],
    first_cycle: xr.DataArray,
    *,
    domain: Domain,
    mask: np.ndarray,
    flags: Flags,
) -> dict[str, xr.Variable]:
    """Lay the results of `cor` on the whole grid, with gaps outside the domain and the mask.

    `parts` has a result for each run of the domain's columns. Each variable gets the dimensions
    and the shape of `first_cycle`, which is the field's first period.
    """
    stem = _name_stem(flags)
    dtype = np.float64 if flags.double else np.float32
    variables = {}
    for name, suffix in _SUFFIXES.items():
        if name == "intercept" and not flags.intercept:
            continue
        values = np.full(first_cycle.shape, np.nan)
        runs = [part[name].to_numpy() for part in parts]
        values[:, domain.rows, domain.columns] = np.concatenate(runs, axis=2)
        # Fisher's z is infinite where |r| = 1. That too is written as a gap.
        values[~mask | ~np.isfinite(values)] = np.nan
        encoding = {
            "dtype": dtype,
            "_FillValue": dtype(flags.missing_value),
            "missing_value": dtype(flags.missing_value),
        }
        variables[f"{stem}_{suffix}"] = xr.Variable(
            first_cycle.dims, values, attrs=parts[0][name].attrs, encoding=encoding
        )
    return variables


def _unlinked_coords(dataset: xr.Dataset, field: xr.DataArray) -> results.Coords:
    """Find a curvilinear grid's latitudes and longitudes that no attribute links to the field."""
    all_as_coords = dataset.set_coords(list(dataset.data_vars))
    coords: results.Coords = {}
    for criteria in (cf.LATITUDE, cf.LONGITUDE):
        for name in cf.find(all_as_coords, criteria):
            variable = all_as_coords[name].variable
            if variable.dims == field.dims[1:] and name not in field.coords:
                coords[name] = variable
    return coords


def _for_classic_netcdf(variable: xr.Variable) -> xr.Variable:
    """The classic formats have no lists of strings, and no unsigned or 64-bit integers."""
    attrs = {name: value for name, value in variable.attrs.items() if not isinstance(value, list)}
    is_unsigned = variable.dtype.kind == "u"
    is_int64 = variable.dtype.kind == "i" and variable.dtype.itemsize > 4
    data = variable.data.astype(float) if is_unsigned or is_int64 else variable.data
    # Unless told not to, xarray gives a fill value to every variable of floats.
    return xr.Variable(variable.dims, data, attrs, encoding={"_FillValue": None})


def build_coords(dataset: xr.Dataset, first_cycle: xr.DataArray) -> results.Coords:
    """Gather the coordinates of the grid, and the times of the first cycle as numbers."""
    located = first_cycle.assign_coords(_unlinked_coords(dataset, first_cycle))
    # The file was opened undecoded, so its coordinates may still be packed.
    decoded = xr.decode_cf(located.coords.to_dataset(), decode_times=False, decode_timedelta=False)
    coords = results.coords_on(decoded, first_cycle.dims)
    return {name: _for_classic_netcdf(variable) for name, variable in coords.items()}


def _file_format(flags: Flags) -> Literal["NETCDF4", "NETCDF3_64BIT", "NETCDF3_CLASSIC"]:
    if flags.hdf5:
        return "NETCDF4"
    if flags.bigfile:
        return "NETCDF3_64BIT"
    return "NETCDF3_CLASSIC"


def write(output: xr.Dataset, path: Path, flags: Flags, time_dim: Hashable) -> None:
    output.to_netcdf(
        path,
        format=_file_format(flags),
        engine="netcdf4",
        unlimited_dims=[] if flags.fixed_time else [time_dim],
    )
