"""The labels that tell where a cell is, as numbers that two sets of cells can be compared by.

A cell may have many coordinates, and not all say where it is. In falling order of trust:

    position   latitude and longitude, under whatever names
    name       text, a dimension's own coordinate, the levels of a stacked index, or x and y
    counter    consecutive whole numbers, which each file may count in its own order
    other      anything else, such as an area or an elevation

`cell_matching.py` goes by the first two, and turns to the others only if those do not suffice.
"""

import enum
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..engine import resources, runtime
from ..numerics.arrays import Array, Dims
from . import cf
from .times import saving

Data = xr.DataArray | xr.Dataset

FULL_CIRCLE = 360.0
# Model grids give unused cells a latitude and a longitude such as -9999 or 1e20.
_MAX_DEGREES = 900
_PROJECTED_NAMES = ("x", "y", "xc", "yc", "easting", "northing")
# The suffix that a second grid's names get in a result, as in lat_2.
_SUFFIX = re.compile(r"_\d+$")


class Trust(enum.IntEnum):
    POSITION = enum.auto()
    NAME = enum.auto()
    COUNTER = enum.auto()
    OTHER = enum.auto()


@dataclass(frozen=True)
class Label:
    """One coordinate that both sets of cells have."""

    # Its names in the two sets. They may differ for a latitude or a longitude.
    names: tuple[Hashable, Hashable]
    # Its values in each, as floats. Text and dates are numbered, and gaps are NaN.
    values: tuple[xr.Variable, xr.Variable]
    trust: Trust
    # Whether it is measured, and so may have been rounded.
    is_measured: bool
    is_longitude: bool = False

    @property
    def dims(self) -> Dims:
        return self.values[0].dims


def loaded(variable: xr.Variable) -> xr.Variable:
    """A coordinate in memory. Labels must be known before the graph of the data is built."""
    variable = variable.to_base_variable()
    if variable.chunks is None:
        return variable
    (values,) = runtime.compute(variable.data, local=resources.client() is None)
    return variable.copy(deep=False, data=values)


def role_of(name: Hashable, variable: xr.Variable) -> cf.CoordinateCriteria | None:
    """Whether a variable is a latitude or a longitude."""
    if variable.dtype.kind not in "iuf":
        return None
    plain_name = _SUFFIX.sub("", str(name).lower())
    for criteria in (cf.LATITUDE, cf.LONGITUDE):
        if criteria.is_marked(variable) or plain_name in criteria.names:
            return criteria
    return None


def in_degrees(variable: xr.Variable) -> xr.Variable:
    """A latitude or longitude as float64 degrees, with NaN where it is missing."""
    values = loaded(variable).to_numpy().astype(np.float64)
    if "rad" in str(variable.attrs.get("units", "")).lower():
        values = np.rad2deg(values)
    return xr.Variable(variable.dims, np.where(np.abs(values) < _MAX_DEGREES, values, np.nan))


def without_repeats(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable | None:
    """A position along `dims` alone, if it merely repeats along its others, as WRF's do in time."""
    others = [dim for dim in variable.dims if dim not in dims]
    if not others:
        return variable
    if variable.size == 0 or len(others) == variable.ndim:
        return None
    first = loaded(variable.isel(dict.fromkeys(others, 0)))
    last = loaded(variable.isel(dict.fromkeys(others, -1)))
    return first if first.equals(last) else None


def variables_of(data: Data) -> dict[Hashable, xr.Variable]:
    """The coordinates, and those variables of a Dataset that are a latitude or a longitude."""
    found = dict(data.coords.variables)
    if isinstance(data, xr.Dataset):
        for name in data.data_vars:
            if role_of(name, data.variables[name]) is not None:
                found[name] = data.variables[name]
    return found


def _along(data: Data, dims: Dims) -> dict[Hashable, xr.Variable]:
    """The variables that label the cells along `dims`."""
    found = {}
    for name, variable in variables_of(data).items():
        if not set(variable.dims) & set(dims):
            continue
        if name in variable.dims and isinstance(data.indexes.get(name), pd.MultiIndex):
            continue  # Its levels are there too.
        if set(variable.dims) <= set(dims):
            # A result holds zoned dates and periods as plain dates.
            plain = saving.as_plain_dates(name, variable)
            found[name] = variable if plain is None else plain[name]
        elif role_of(name, variable) is not None:
            extra = set(variable.dims) - set(dims)
            fixed = (
                without_repeats(variable, dims) if all(cf.is_time(data, d) for d in extra) else None
            )
            if fixed is not None:
                found[name] = fixed
    return found


def _name_pairs(
    ours: dict[Hashable, xr.Variable], theirs: dict[Hashable, xr.Variable]
) -> list[tuple[Hashable, Hashable]]:
    """The labels of equal names, and a latitude or longitude that each has under its own."""
    pairs = [(name, name) for name in ours if name in theirs]
    for criteria in (cf.LATITUDE, cf.LONGITUDE):
        our_names, their_names = (
            [name for name, variable in side.items() if role_of(name, variable) is criteria]
            for side in (ours, theirs)
        )
        if len(our_names) == len(their_names) == 1 and our_names != their_names:
            pairs.append((our_names[0], their_names[0]))
    return [(a, b) for a, b in pairs if set(ours[a].dims) == set(theirs[b].dims)]


def _is_counter(variable: xr.Variable) -> bool:
    if variable.ndim != 1 or variable.dtype.kind not in "iuf" or "units" in variable.attrs:
        return False
    values = np.sort(variable.to_numpy())
    return bool(np.all(values % 1 == 0) and np.all(np.diff(values) == 1))


def _numbered(a: xr.Variable, b: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Text, dates or other objects, with a number for each distinct value of either."""

    def plain(value: object) -> object:
        # NetCDF may store the same name as padded bytes.
        text = value.decode(errors="replace") if isinstance(value, bytes) else value
        return text.strip() if isinstance(text, str) else text

    values = [plain(value) for side in (a, b) for value in pd.Index(side.to_numpy().ravel())]
    try:
        codes = pd.factorize(pd.Series(values, dtype=object))[0].astype(np.float64)
    except TypeError:  # Dates of different calendars, of which none are the same.
        codes = np.arange(len(values), dtype=np.float64)
    return (
        xr.Variable(a.dims, codes[: a.size].reshape(a.shape)),
        xr.Variable(b.dims, codes[a.size :].reshape(b.shape)),
    )


def _label(
    names: tuple[Hashable, Hashable], a: xr.Variable, b: xr.Variable, is_index: bool
) -> Label:
    role = role_of(names[0], a) or role_of(names[1], b)
    are_numbers = a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
    if role is not None and are_numbers:
        values = (in_degrees(a), in_degrees(b))
        return Label(names, values, Trust.POSITION, True, is_longitude=role is cf.LONGITUDE)
    a, b = loaded(a), loaded(b)
    if not are_numbers:
        is_text = a.dtype.kind in "USOT" and not cf.holds_dates(a)
        return Label(
            names, _numbered(a, b), Trust.NAME if is_text or is_index else Trust.OTHER, False
        )
    is_projected = str(names[0]).lower() in _PROJECTED_NAMES
    if _is_counter(a) and _is_counter(b):
        trust = Trust.COUNTER
    else:
        trust = Trust.NAME if is_index or is_projected else Trust.OTHER
    values = (xr.Variable(a.dims, a.to_numpy() * 1.0), xr.Variable(b.dims, b.to_numpy() * 1.0))
    return Label(names, values, trust, is_measured=True)


def _are_one(a: xr.Variable, b: xr.Variable) -> bool:
    """Whether two coordinates are equal to the last bit. Nothing is computed to find out."""
    if a.dims != b.dims or a.shape != b.shape:
        return False
    if a.chunks is not None or b.chunks is not None:
        # dask names an array by what it computes.
        return a.chunks is not None and b.chunks is not None and a.data.name == b.data.name
    try:
        return a.equals(b)
    except TypeError:
        return False


def shared_labels(like: Data, data: Data, dims: Dims) -> list[Label]:
    """The labels along `dims` that both have. The list is empty if all are exactly the same."""
    ours = _along(like, dims)
    theirs = _along(data, dims)
    pairs = _name_pairs(ours, theirs)
    if all(_are_one(ours[a], theirs[b]) for a, b in pairs):
        return []
    indexed = {*like.xindexes, *data.xindexes}
    return [_label((a, b), ours[a], theirs[b], is_index=a in indexed) for a, b in pairs]


def columns(labels: list[Label], side: int, sizes: dict[Hashable, int]) -> Array:
    """One side's labels as a table, with a row for each cell in the C order of `sizes`."""
    flat = [label.values[side].set_dims(sizes).to_numpy().ravel() for label in labels]
    return np.column_stack(flat).astype(np.float64)
