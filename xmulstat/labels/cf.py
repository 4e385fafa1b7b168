"""Recognising time, latitude and longitude, and variables that are not data."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class CoordinateCriteria:
    """What gives a coordinate away. Names and units are compared in lower case."""

    standard_name: str
    names: tuple[str, ...]
    units: tuple[str, ...] = ()


LATITUDE = CoordinateCriteria(
    "latitude",
    ("lat", "latitude", "lats", "nav_lat", "tlat", "xlat", "geolat", "lat_rho", "latcell"),
    ("degrees_north", "degree_north", "degree_n", "degrees_n", "degreen", "degreesn"),
)
LONGITUDE = CoordinateCriteria(
    "longitude",
    ("lon", "longitude", "lons", "long", "nav_lon", "tlong", "xlong", "geolon", "lon_rho",
     "loncell"),
    ("degrees_east", "degree_east", "degree_e", "degrees_e", "degreee", "degreese"),
)  # fmt: skip
_TIME_NAMES = ("time_counter", "valid_time")
_BOUNDS_WORDS = {"bnds", "bounds", "bnd", "bound", "vertices"}


def find(array: xr.DataArray | xr.Dataset, signs: CoordinateCriteria) -> list[Hashable]:
    """The coordinates that the strongest sign points to: attributes before names."""
    coords = {name: array.coords.variables[name].attrs for name in array.coords}
    by_attributes = [
        name for name, attrs in coords.items()
        if attrs.get("standard_name") == signs.standard_name
        or str(attrs.get("units", "")).lower() in signs.units
    ]  # fmt: skip
    return by_attributes or [name for name in coords if str(name).lower() in signs.names]


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "M" or isinstance(variable.dtype, pd.PeriodDtype):
        return True
    if variable.dtype != object or variable.size == 0 or variable.chunks is not None:
        return False
    first = np.ravel(variable.values)[0]
    return hasattr(first, "year") and hasattr(first, "month")


def _marked_as_time(variable: xr.Variable) -> bool:
    attrs = variable.attrs
    return (
        attrs.get("standard_name") == "time"
        or attrs.get("axis") == "T"
        or " since " in str(attrs.get("units", ""))
    )


def time_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions that look like time: by name, else by CF attributes, else by values."""
    coords = array.coords.variables
    labels = {d: coords[d] for d in array.dims if d in coords}
    along = [v for v in coords.values() if v.ndim == 1]
    return (
        [d for d in array.dims if str(d).lower() == "time"]
        or [d for d, v in labels.items() if _marked_as_time(v)]
        or [d for d, v in labels.items() if holds_dates(v)]
        or [d for d in array.dims if str(d).lower() in _TIME_NAMES]
        or list(dict.fromkeys(v.dims[0] for v in along if _marked_as_time(v) and holds_dates(v)))
    )


def bounds_name(variable: xr.Variable) -> str | None:
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def data_names(dataset: xr.Dataset) -> list[Hashable]:
    """The real-valued variables that are neither bounds nor grid mappings."""
    auxiliary: set[str] = set()
    for variable in dataset.variables.values():
        for key in ("bounds", "climatology", "grid_mapping"):
            text = variable.attrs.get(key) or variable.encoding.get(key) or ""
            auxiliary.update(word.rstrip(":") for word in str(text).split())
    return [
        name for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiubc"
        and name not in auxiliary
        and "grid_mapping_name" not in variable.attrs
        # Arithmetic drops the attribute that points to bounds, but leaves their names.
        and not ("_" in str(name) and _BOUNDS_WORDS & set(str(name).lower().split("_")))
    ]  # fmt: skip


def centred_in_bounds(dataset: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """A DataArray cannot carry its bounds, so stamps that lie on their upper end move inside."""
    for dim in time_dims(array):
        name = (bounds_name(array[dim].variable) if dim in array.coords else None) or f"{dim}_bnds"
        if (
            name in dataset.variables
            and dataset[name].dtype.kind in "MO"
            and dataset[name].ndim == 2
        ):
            low, *_, high = dataset[name].transpose(..., dim).to_numpy()
            if np.all(array[dim].to_numpy() == high):
                array = array.assign_coords({dim: array[dim].copy(data=low + (high - low) / 2)})
    return array
