"""Opening NetCDF files and Zarr stores, with errors that say what is wrong."""

import glob
import math
import os
from typing import Any

import numpy as np
import xarray as xr

from .errors import MulstatValueError

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_zarr(path: str) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in ("zarr.json", ".zgroup"))


def _signature(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(4)


def is_dataset(path: str) -> bool:
    return is_zarr(path) or (os.path.isfile(path) and _signature(path) in _SIGNATURES)


def matching_paths(pattern: str) -> list[str]:
    """The files that a name or a glob means. A URL stays as it is."""
    if "://" in pattern or os.path.exists(pattern := os.path.expanduser(pattern)):
        return [pattern]
    if not (found := sorted(glob.glob(pattern, recursive=True))):
        raise MulstatValueError(f"Cannot read {pattern}: there is no such file. Check the path.")
    return found


def _least_size(path: str) -> int:
    """The bytes that the header of a classic NetCDF file promises."""
    import netCDF4

    def padded(size: int) -> int:
        return 4 + 4 * -(-size // 4)

    def attributes(owner: Any) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        sizes = (
            len(v) if isinstance(v, str | bytes) else np.asarray(v).nbytes for v in values.values()
        )
        return 8 + sum(padded(len(k)) + 4 + padded(n) for k, n in zip(values, sizes, strict=True))

    with netCDF4.Dataset(path) as file:
        size = 24 + attributes(file) + sum(padded(len(name)) + 4 for name in file.dimensions)
        offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
        for name, variable in file.variables.items():
            size += padded(len(name)) + 12 + 4 * variable.ndim + attributes(variable) + offset
            size += math.prod(variable.shape) * variable.dtype.itemsize
    return size


def _require_whole(path: str) -> None:
    """The NetCDF library reads zeros, with no error, past the end of a classic file."""
    if _signature(path) not in _SIGNATURES:
        raise ValueError("it is not a NetCDF file")
    if _signature(path).startswith(b"CDF") and os.path.getsize(path) < (
        needed := _least_size(path)
    ):
        raise ValueError(f"it is truncated, with {os.path.getsize(path):,} of {needed:,} bytes")


def _one(path: str, storage_options: dict[str, Any] | None, options: dict[str, Any]) -> xr.Dataset:
    if "://" in path and path.rstrip("/").endswith((".nc", ".nc4")):
        import fsspec

        # The NetCDF library reads only local files, so a remote one is copied first.
        protocol = path.partition("://")[0]
        path = fsspec.open_local(f"simplecache::{path}", **{protocol: storage_options or {}})
    elif "://" in path or os.path.isdir(path):
        remote: dict[str, Any] = (
            {"storage_options": storage_options} if storage_options and "://" in path else {}
        )
        return xr.open_dataset(path, engine="zarr", **remote, **options)
    _require_whole(path)
    return xr.open_dataset(path, engine="netcdf4", **options)


def open_dataset(
    path: str, storage_options: dict[str, Any] | None = None, **options: Any
) -> xr.Dataset:
    """A file or a store, not yet read. Times that cannot be decoded stay numbers."""
    options = {"decode_timedelta": False} | options
    try:
        try:
            return _one(path, storage_options, options)
        except (ValueError, OverflowError) as error:
            if "decode time" not in str(error):
                raise
            return _one(path, storage_options, options | {"decode_times": False})
    except (OSError, ValueError, KeyError, RuntimeError, ImportError) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise MulstatValueError(
            f"Cannot read {path}: {cause}. It must be a whole NetCDF file or Zarr store."
        ) from None
