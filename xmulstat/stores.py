"""Opening NetCDF files and Zarr stores, with errors that say what is wrong.

`open_dataset` takes a path or a URL. A folder is a Zarr store, and so is a URL unless it ends
in .nc or .nc4. Anything else must be a NetCDF file, which is known by its first bytes.
"""

import glob
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .errors import MulstatValueError

if TYPE_CHECKING:
    import netCDF4

# The first bytes of the three classic formats: 32-bit, 64-bit offsets and 64-bit data.
_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# NetCDF-4 files are HDF5 files.
_NETCDF_SIGNATURES = (*_CLASSIC_SIGNATURES, b"\x89HDF")
# The file at the top of a Zarr group, in versions 3 and 2 of the format.
_ZARR_MARKERS = ("zarr.json", ".zgroup")

# The header of a classic file is made of words of four bytes.
_WORD = 4
# Its lists of dimensions, attributes and variables each begin with a tag and a count.
_LIST_START = 2 * _WORD


def _is_url(path: str) -> bool:
    return "://" in path


def _signature(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(_WORD)


def is_zarr(path: str) -> bool:
    """Whether a local folder is a Zarr store."""
    return any(os.path.isfile(os.path.join(path, name)) for name in _ZARR_MARKERS)


def is_dataset(path: str) -> bool:
    """Whether a local path is a Zarr store or a NetCDF file, whatever its name."""
    if is_zarr(path):
        return True
    return os.path.isfile(path) and _signature(path) in _NETCDF_SIGNATURES


def matching_paths(pattern: str) -> list[str]:
    """Return the files that a name or a glob means. A URL stays as it is."""
    if _is_url(pattern):
        return [pattern]
    pattern = os.path.expanduser(pattern)
    # A real name comes first, since it may hold characters such as "[" that a glob would read.
    if os.path.exists(pattern):
        return [pattern]
    paths = sorted(glob.glob(pattern, recursive=True))
    if not paths:
        raise MulstatValueError(f"Cannot read {pattern}: there is no such file. Check the path.")
    return paths


def open_dataset(
    path: str, storage_options: dict[str, Any] | None = None, **options: Any
) -> xr.Dataset:
    """Open a file or a store without reading its values. Undecodable times stay numbers.

    `storage_options` go to fsspec if `path` is a URL, and `options` to ``xarray.open_dataset``.
    """
    options = {"decode_timedelta": False} | options
    try:
        return _open_with_any_times(path, storage_options, options)
    except (OSError, ValueError, KeyError, RuntimeError, ImportError) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise MulstatValueError(
            f"Cannot read {path}: {cause}. It must be a whole NetCDF file or Zarr store."
        ) from None


def _open_with_any_times(
    path: str, storage_options: dict[str, Any] | None, options: dict[str, Any]
) -> xr.Dataset:
    """Open with decoded times or, if xarray cannot decode them, with the stored numbers."""
    try:
        return _open(path, storage_options, options)
    except (ValueError, OverflowError) as error:
        if "decode time" not in str(error):
            raise
        return _open(path, storage_options, options | {"decode_times": False})


def _open(path: str, storage_options: dict[str, Any] | None, options: dict[str, Any]) -> xr.Dataset:
    if not _is_url(path):
        if os.path.isdir(path):
            return xr.open_dataset(path, engine="zarr", **options)
        return _open_netcdf(path, options)
    if path.rstrip("/").endswith((".nc", ".nc4")):
        return _open_netcdf(_local_copy(path, storage_options), options)
    if storage_options:
        return xr.open_dataset(path, engine="zarr", storage_options=storage_options, **options)
    return xr.open_dataset(path, engine="zarr", **options)


def _local_copy(url: str, storage_options: dict[str, Any] | None) -> str:
    """Copy a remote file to a temporary one, since the NetCDF library reads only local files."""
    import fsspec

    protocol = url.partition("://")[0]
    return fsspec.open_local(f"simplecache::{url}", **{protocol: storage_options or {}})


def _open_netcdf(path: str, options: dict[str, Any]) -> xr.Dataset:
    """Open a whole NetCDF file. `open_dataset` builds its message around the errors from here."""
    signature = _signature(path)
    if signature not in _NETCDF_SIGNATURES:
        raise ValueError("it is not a NetCDF file")
    if signature in _CLASSIC_SIGNATURES:
        # The NetCDF library reads zeros, with no error, past the end of a classic file.
        size = os.path.getsize(path)
        needed = _least_classic_size(path)
        if size < needed:
            raise ValueError(f"it is truncated, with {size:,} of {needed:,} bytes")
    return xr.open_dataset(path, engine="netcdf4", **options)


def _least_classic_size(path: str) -> int:
    """Return the bytes that the header of a classic NetCDF file promises, its own included.

    This is a lower bound: it leaves out the padding of the data, spare room after the header,
    and the wider counts of the 64-bit data format.
    """
    import netCDF4

    with netCDF4.Dataset(path) as file:
        size = 2 * _WORD  # The signature and the number of records.

        size += _LIST_START
        for name in file.dimensions:
            size += _counted_bytes(len(name)) + _WORD  # The name and the length.

        size += _attribute_list_bytes(file)

        size += _LIST_START
        offset_bytes = _WORD if file.data_model == "NETCDF3_CLASSIC" else 2 * _WORD
        for name, variable in file.variables.items():
            size += _counted_bytes(len(name))
            size += _counted_bytes(_WORD * variable.ndim)  # The numbers of its dimensions.
            size += _attribute_list_bytes(variable)
            size += 2 * _WORD + offset_bytes  # Its type, its size, and where its data begin.
            size += math.prod(variable.shape) * variable.dtype.itemsize
    return size


def _attribute_list_bytes(owner: "netCDF4.Dataset | netCDF4.Variable") -> int:
    size = _LIST_START
    for name in owner.ncattrs():
        value = owner.getncattr(name)
        value_bytes = len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes
        size += _counted_bytes(len(name)) + _WORD  # The name and the type.
        size += _counted_bytes(value_bytes)
    return size


def _counted_bytes(content_bytes: int) -> int:
    """Return the size of a header's name or array: a count, and the content in whole words."""
    return _WORD + _WORD * math.ceil(content_bytes / _WORD)
