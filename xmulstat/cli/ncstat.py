"""comp_cor_miss_3d: NCSTAT's command, on `cor`."""

import contextlib
import shlex
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import stores
from ..correlation.cor import cor
from ..errors import MulstatValueError
from ..labels import cf, results
from ..numerics.arrays import as_slice
from . import ncstat_flags, ncstat_inputs, outputs, reporting
from .ncstat_inputs import Flags

_SUFFIXES = {
    "cor": "cor",
    "prob": "pvalue",
    "z": "fisher_z",
    "reg": "slope",
    "int": "intercept",
    "nobs": "nobs",
}


def _statistics(field: xr.DataArray, index: xr.DataArray, flags: Flags) -> xr.Dataset:
    bare = field.drop_vars(list(field.coords))
    return cor(
        bare.rename(dict(zip(bare.dims, ("time", "row", "column"), strict=True))),
        index,
        "time",
        missing="available" if flags["alg"] == "miss1" else "pairwise",
        period=flags["p"],
        predict="x" if flags["rg"] == "reg1" else "y",
        standardize_slope=flags["regstd"],
        align="position",
        ddof=0,
    )


def _coordinates(dataset: xr.Dataset, field: xr.DataArray) -> results.Coords:
    """Those of the first cycle and of the grid, with a curvilinear grid's even if unlinked."""
    linked = dataset.set_coords(list(dataset.data_vars))
    places: dict[Any, Any] = {
        k: linked[k] for signs in (cf.LATITUDE, cf.LONGITUDE) for k in cf.find(linked, signs)
    }
    places = {
        k: v.variable
        for k, v in places.items()
        if v.dims == field.dims[1:] and k not in field.coords
    }
    coords = results.coords_on(
        xr.decode_cf(
            field.assign_coords(places).coords.to_dataset(),
            decode_times=False,
            decode_timedelta=False,
        ),
        field.dims,
    )
    for variable in coords.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if not isinstance(v, list)}
        variable.encoding = {"_FillValue": None}
    # The classic formats have no 64-bit integers.
    return {
        k: v.astype(float)
        if v.dtype.kind in "iu" and (v.dtype.itemsize > 4 or v.dtype.kind == "u")
        else v
        for k, v in coords.items()
    }


def _run(arguments: Sequence[str]) -> None:
    flags = ncstat_flags.parse(arguments)
    with contextlib.ExitStack() as stack:

        def opened(flag: str, **options: Any) -> xr.Dataset:
            return stack.enter_context(
                stores.open_dataset(flags[flag], decode_times=False, **options)
            )

        dataset, indices = opened("f", mask_and_scale=False), opened("fi", mask_and_scale=False)
        whole = ncstat_inputs.variable(dataset, flags, "v", "f", (3,))
        shape, period = whole.shape[1:], flags["p"]
        field = whole[ncstat_inputs.span(flags, "t", len(whole))]
        if len(field) % period:
            raise MulstatValueError(
                f"The {len(field)} selected times are no whole multiple of -p={period}. Change -t "
                "or -p."
            )
        index = ncstat_inputs.index(indices, flags, len(field) // period)
        rows, columns = (
            ncstat_inputs.span(flags, "y", shape[0]),
            ncstat_inputs.columns(flags, shape[1]),
        )
        sea = ncstat_inputs.mask(opened("m"), flags, shape) if flags["m"] else np.ones(shape, bool)
        path = stack.enter_context(
            outputs.replacing(flags["o"], [flags[k] for k in ("f", "fi", "m") if flags[k]])
        )

        runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
        found = [_statistics(field[:, rows, as_slice(run)], index, flags) for run in runs]
        stem = "_".join([flags["v"], flags["vi"]][:: 1 if flags["rg"] == "reg1" else -1])
        dtype, variables = np.float64 if flags["double"] else np.float32, {}
        for suffix, name in _SUFFIXES.items():
            if suffix == "int" and not flags["intercept"]:
                continue
            full = np.full((period, *shape), np.nan)
            full[:, rows, columns] = np.concatenate(
                [part[name].to_numpy() for part in found], axis=2
            )
            full[~sea | ~np.isfinite(full)] = np.nan
            encoding = {
                "dtype": dtype,
                "_FillValue": dtype(flags["mi"]),
                "missing_value": dtype(flags["mi"]),
            }
            variables[f"{stem}_{suffix}"] = xr.Variable(
                field.dims, full, found[0][name].attrs, encoding
            )
        history = shlex.join(["comp_cor_miss_3d", *arguments])
        xr.Dataset(
            variables, _coordinates(dataset, field[:period]), {"history": history}
        ).to_netcdf(
            path,
            format="NETCDF4"
            if flags["hdf5"]
            else "NETCDF3_64BIT"
            if flags["bigfile"]
            else "NETCDF3_CLASSIC",
            engine="netcdf4",
            unlimited_dims=[] if flags["tlimited"] else [field.dims[0]],
        )


def main(arguments: Sequence[str] | None = None) -> int:
    given = list(sys.argv[1:] if arguments is None else arguments)
    if {"-h", "-help", "--help"} & set(given):
        print(ncstat_flags.USAGE, end="")
        return 0
    return reporting.guarded("comp_cor_miss_3d", lambda: _run(given))
