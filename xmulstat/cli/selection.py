"""From the files and the labels on the command line to a lazy field."""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import stores
from ..errors import MulstatValueError
from ..labels import cf, inputs
from ..numerics.arrays import as_slice


def files(patterns: Sequence[str]) -> list[str]:
    return list(
        dict.fromkeys(path for pattern in patterns for path in stores.matching_paths(pattern))
    )


def _variables(
    dataset: xr.Dataset, names: Sequence[Hashable] | None, path: str, flag: str
) -> list[Hashable]:
    numeric = cf.data_names(dataset)
    timed = [name for name in numeric if cf.time_dims(dataset[name])] or numeric
    if not set(names or ()) <= set(numeric) or (not names and len(timed) != 1):
        lacking = [str(name) for name in names or () if name not in numeric]
        raise MulstatValueError(
            f"{path} has the variables {', '.join(map(str, numeric)) or '(none)'}"
            f"{', but not ' + lacking[0] if lacking else ''}. Choose with {flag}."
        )
    return list(names or timed)


def opened(
    patterns: Sequence[str], names: Sequence[Hashable] | None, flag: str, storage: str | None
) -> xr.Dataset:
    """The chosen variables on dask. Several files are joined along time."""
    try:
        options = dict(json.loads(storage)) if storage else None
    except (ValueError, TypeError):
        raise MulstatValueError(
            f"--storage-options must be a JSON object, not {storage}."
        ) from None
    parts = []
    for path in files(patterns):
        dataset = stores.open_dataset(path, options)
        names = _variables(dataset, names, path, flag)
        parts.append(
            xr.Dataset(
                {
                    name: cf.centred_in_bounds(dataset, inputs.in_pieces(dataset[name]))
                    for name in names
                }
            )
        )
    if len(parts) == 1:
        return parts[0]
    time = inputs.with_samples(inputs.read(parts[0], "the first file"), None).time
    try:
        parts.sort(key=lambda part: part.get_index(time)[0])
        return xr.concat(
            parts, time, data_vars="minimal", coords="minimal", compat="override", join="exact"
        )
    except (ValueError, KeyError, TypeError):
        raise MulstatValueError(
            f"The files differ in grid or calendar, so they cannot be joined along {time}. Narrow "
            "the glob."
        ) from None


def _none(what: str, labels: Any) -> MulstatValueError:
    values = np.ravel(labels)
    return MulstatValueError(
        f"{what} selects nothing: the labels run from {min(values)} to {max(values)}."
    )


def in_period(data: xr.Dataset, period: Sequence[str] | None, time: Hashable) -> xr.Dataset:
    return (
        data
        if period is None
        else _between(data, time, period[0], period[1], f"--period {' '.join(period)}")
    )


def _between(data: xr.Dataset, dim: Hashable, first: str, last: str, flag: str) -> xr.Dataset:
    labels = data.get_index(dim)
    try:
        if labels.dtype.kind in "iuf":
            low, high = sorted(
                np.array([float(first), float(last)]).astype(
                    labels.dtype if labels.dtype.kind == "f" else float
                )
            )
            found = np.flatnonzero((labels >= low) & (labels <= high))
        else:
            order = labels.argsort()
            found = np.sort(order[labels[order].slice_indexer(first, last)])
    except (ValueError, KeyError, TypeError):
        raise MulstatValueError(f"{flag} must be labels of {dim}, such as {labels[0]}.") from None
    if len(found) == 0:
        raise _none(flag, labels)
    return data.isel({dim: as_slice(found)})


def _inside(
    data: xr.Dataset, signs: cf.CoordinateCriteria, ends: Sequence[float], flag: str
) -> xr.Dataset:
    names = [name for name in cf.find(data, signs) if data[name].ndim]
    if len(names) != 1:
        raise MulstatValueError(
            f"{flag} needs one {signs.standard_name} among {list(data.coords)}. Use --sel instead."
        )
    place, slack = data[names[0]].compute().astype(float), 1e-4
    if signs is cf.LATITUDE:
        inside = (place >= min(ends) - slack) & (place <= max(ends) + slack)
    else:
        width = 360 if ends[1] - ends[0] >= 360 else (ends[1] - ends[0]) % 360
        inside = (place - ends[0] + slack) % 360 <= width + 2 * slack
    if not inside.any():
        raise _none(f"{flag} {ends[0]:g} {ends[1]:g}", place)
    box = {
        d: as_slice(np.flatnonzero(inside.any([o for o in inside.dims if o != d])))
        for d in inside.dims
    }
    data, mask = data.isel(box), inside.variable.isel(box)
    return (
        data
        if mask.all()
        else data.map(
            lambda v: v.where(mask) if set(mask.dims) <= set(v.dims) else v, keep_attrs=True
        )
    )


def in_region(
    data: xr.Dataset, lat: Any, lon: Any, labels: Sequence[str], prefix: str
) -> xr.Dataset:
    for text in labels:
        dim, _, label = text.partition("=")
        if dim not in data.dims or not label:
            raise MulstatValueError(
                f"--{prefix}sel {text} must be DIM=LABEL, with DIM one of {list(data.dims)}."
            )
        first, colon, last = label.partition(":")
        data = _between(data, dim, first, last or first, f"--{prefix}sel {text}")
        data = data if colon or data.sizes[dim] > 1 else data.squeeze(dim)
    for signs, ends, name in ((cf.LATITUDE, lat, "lat"), (cf.LONGITUDE, lon, "lon")):
        data = data if ends is None else _inside(data, signs, ends, f"--{prefix}{name}")
    return data
