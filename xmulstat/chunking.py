"""The chunks of what enters and leaves a public call: known sizes in, and equal sizes out."""

import math
from typing import Any

import xarray as xr

from .errors import MulstatValueError

# What a variable remembers of the chunks of the Zarr store that it came from.
_STORED_CHUNKS = ("chunks", "preferred_chunks", "shards")


def require_known_sizes(name: str, value: object) -> None:
    """Refuse an argument with a dimension of unknown length, which dask gives as NaN."""
    if isinstance(value, tuple) and all(isinstance(item, xr.Dataset) for item in value):
        for item in value:
            require_known_sizes(name, item)
        return
    lengths = value.sizes.values() if isinstance(value, xr.Dataset) else getattr(value, "shape", ())
    if any(isinstance(length, float) and math.isnan(length) for length in lengths):
        raise MulstatValueError(
            f"{name} has chunks of unknown size, as a selection by a lazy mask leaves them. Call "
            ".compute_chunk_sizes() on the dask array before you make a DataArray of it."
        )


def _equal_lengths(lengths: tuple[int, ...]) -> tuple[int, ...]:
    """Chunks as long as the longest of `lengths`, and a last one for the rest."""
    longest = max(lengths)
    if longest == 0:
        return (0,)
    count, rest = divmod(sum(lengths), longest)
    return (longest,) * count + ((rest,) if rest else ())


def _make_equal(variable: xr.Variable) -> None:
    if variable.chunks is None:
        return
    chunks = tuple(_equal_lengths(lengths) for lengths in variable.chunks)
    if chunks != variable.chunks:
        variable.data = variable.data.rechunk(chunks, method="tasks")
    variable.encoding = {
        key: value for key, value in variable.encoding.items() if key not in _STORED_CHUNKS
    }


def _variables(data: xr.DataArray | xr.Dataset) -> list[xr.Variable]:
    if isinstance(data, xr.Dataset):
        return list(data.variables.values())
    return [data.variable, *data.coords.variables.values()]


def with_equal_chunks(result: Any) -> Any:
    """Return a lazy result as Zarr can store it, and anything else as it is.

    Zarr needs the chunks along a dimension to be equal, except for a shorter last one. No chunk
    becomes larger than the largest that there was.
    """
    if not isinstance(result, xr.DataArray | xr.Dataset):
        return result
    if all(variable.chunks is None for variable in _variables(result)):
        return result
    result = result.copy(deep=False)  # It may share variables with an argument.
    for variable in _variables(result):
        _make_equal(variable)
    return result
