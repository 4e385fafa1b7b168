"""Building plain result Datasets, and reading them back.

A result must survive a trip through NetCDF or Zarr. So it holds only numbers, plain coordinates
and simple attributes, and says what it is in `mulstat_kind` and `mulstat_format`.
"""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..engine import progress, resources, runtime
from ..errors import MulstatTypeError, MulstatValueError
from .axes import same_labels
from .cell_labels import are_one_lazy_array
from .cf import Coords, Data
from .inputs import Source
from .times import reader

# The version of the layout of saved results. docs/saved-format.md describes it.
FORMAT = 1


def prefixed(variable: Hashable | None, name: str) -> str:
    """The name of an output of one of a Dataset's variables, or of a DataArray (None)."""
    return name if variable is None else f"{variable}_{name}"


def units_of(array: xr.DataArray | xr.Variable) -> str:
    return str(array.attrs.get("units") or "1")


def units_product(*factors: tuple[str, int]) -> str:
    """Units with their powers, as UDUNITS spells them: ("m/s", 2), ("K", -1) is "(m/s)^2 K^-1"."""
    powers: dict[str, int] = {}
    for units, power in factors:
        powers[units] = powers.get(units, 0) + power
    remaining = {units: power for units, power in powers.items() if power != 0 and units != "1"}
    if not remaining:
        return "1"
    if list(remaining.values()) == [1]:
        return next(iter(remaining))
    return " ".join(_raised(units, power) for units, power in remaining.items())


def _raised(units: str, power: int) -> str:
    # After a space, UDUNITS reads the "per" of "percent" as a division.
    is_one_word = units.replace("_", "").isalpha() and not units.lower().startswith("per")
    base = units if is_one_word else f"({units})"
    return base if power == 1 else f"{base}^{power}"


def output(
    dims: Iterable[Hashable], data: ArrayLike, long_name: str, units: str = "1"
) -> xr.Variable:
    return xr.Variable(tuple(dims), data, {"long_name": long_name, "units": units})


def label(dim: Hashable, values: ArrayLike, long_name: str) -> xr.Variable:
    """The coordinate of a dimension that a call adds, such as `lag` or `mode`."""
    return xr.Variable((dim,), values, {"long_name": long_name})


def _plain_values(array: Data, name: Hashable) -> Any:
    """A coordinate's values. Those of pandas' own types, such as bins, must stay selectable."""
    coord = array.coords.variables[name]
    if coord.chunks is not None:
        return coord.data
    # Older xarray gives all of these the dtype object.
    is_numpy = isinstance(coord.dtype, np.dtype) and coord.dtype != object
    if coord.ndim == 1 and not is_numpy:
        index = coord.to_index()
        if not isinstance(index.dtype, np.dtype | pd.StringDtype):
            return index
    return coord.to_numpy()


def coords_on(array: Data, dims: Collection[Hashable]) -> Coords:
    """The coordinates that lie within `dims`, in a form that can be saved."""
    coords: Coords = {}
    for name, coord in array.coords.variables.items():
        if not set(coord.dims) <= set(dims):
            continue
        if name in coord.dims and isinstance(array.indexes.get(name), pd.MultiIndex):
            continue  # A MultiIndex cannot be saved, but its levels can.
        # The bounds stay behind, so the attribute that points to them must too.
        attrs = {
            key: value for key, value in coord.attrs.items() if key not in ("bounds", "climatology")
        }
        data = _plain_values(array, name)
        coords |= reader.kept_in_result(array, name, xr.Variable(coord.dims, data, attrs))
    for dim in dims:
        for name in reader.dates_among_data(array, dim):
            dates = array[name].variable
            coords[name] = xr.Variable(dates.dims, dates.data, dates.attrs)
    return coords


def joined_coords(first: Coords, second: Coords) -> Coords:
    """The coordinates of two inputs. Where both have a name, the first one's wins.

    A scalar is an exception. It gives way to a coordinate along a dimension, and it is dropped
    where the two differ, since a result of 850 hPa with 500 hPa lies on neither level.
    """
    coords = dict(first)
    for name, theirs in second.items():
        ours = coords.setdefault(name, theirs)
        if ours is theirs or ours.ndim > 0:
            continue
        if theirs.ndim > 0:
            coords[name] = theirs
        elif ours.chunks is None and theirs.chunks is None and not ours.equals(theirs):
            del coords[name]
    return coords


def same_values(a: xr.Variable, b: xr.Variable) -> bool:
    """Whether two coordinates agree, within float32 rounding. Lazy ones are not computed."""
    if a.shape != b.shape:
        return False
    if a.chunks is None and b.chunks is None:
        return same_labels(pd.Index(a.to_numpy().ravel()), pd.Index(b.to_numpy().ravel()))
    return are_one_lazy_array(a, b)


def require_free(names: Iterable[Hashable], *sources: Source) -> None:
    """The dimensions that a call adds must not exist in its inputs."""
    for name in names:
        for source in sources:
            if name in source.dims:
                raise name_clash(name, f"{source.owner} already has a dimension", source.owner)


def name_clash(name: Hashable, what: str, owner: str = "x") -> MulstatValueError:
    return MulstatValueError(
        f"{what} named {name!r}, and the result needs that name. Rename it first: "
        f"{owner}.rename({{{name!r}: '{name}_in'}})."
    )


def attributes(kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A call's options as attributes that NetCDF can hold.

    NetCDF has no None, so such options are left out. It has no booleans, so they become 0 and 1.
    It turns a list of one item into a scalar, so lists are written as JSON.
    """
    attrs: dict[str, Any] = {"mulstat_kind": kind, "mulstat_format": FORMAT}
    for name, value in options.items():
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, list | tuple):
            attrs[name] = json.dumps(value, ensure_ascii=False, default=str)
        elif isinstance(value, bool):
            attrs[name] = int(value)
        elif value is not None:
            attrs[name] = value
    return attrs


def list_attribute(result: xr.Dataset, name: str) -> list[Any]:
    """An option that `attributes` wrote as JSON. It is empty if the result has none."""
    return json.loads(result.attrs.get(name, "[]"))


def variable_keys(result: xr.Dataset, prefix: str = "") -> list[Hashable | None]:
    """The analysed variables, as `prefixed` takes them: a Dataset's names, or just None.

    `prefix` is that of one field of a model, such as "x_".
    """
    return list_attribute(result, prefix + "variables") or [None]


def index_labels(result: xr.Dataset, part: Data) -> list[str]:
    """The labels along `variable` that a `part` of the result has, if those name y's indices."""
    if "variable" not in part.coords or result.attrs.get("variable_of") == "x":
        return []
    return [str(label) for label in np.ravel(part["variable"])]


def step_words(result: xr.Dataset, *, plural: bool, unknown: str) -> str:
    """Such as "months" or "steps of 6 hours". `unknown` is the noun if the result has none."""
    step = str(result.attrs.get("lag_step", unknown))
    ending = "s" if plural else ""
    return f"step{ending} of {step}" if step[0].isdigit() else step + ending


def build(
    kind: str,
    outputs: Mapping[Any, xr.Variable],
    coords: Coords,
    options: Mapping[str, Any],
    new_coords: Coords | None = None,
) -> xr.Dataset:
    """A result. `coords` come from the inputs, and `new_coords` label what the call adds."""
    new_coords = new_coords or {}
    dims = {dim for variable in outputs.values() for dim in variable.dims}
    # An input's scalar, such as the `month` that groupby leaves, gives way to our own names.
    our_names = {*outputs, *new_coords, *dims}
    coords = {
        name: coord for name, coord in coords.items() if coord.ndim > 0 or name not in our_names
    }
    for name in [*outputs, *new_coords]:
        if name in coords or (name in outputs and name in dims):
            raise name_clash(name, "An input has a coordinate or dimension")
    return xr.Dataset(outputs, new_coords | coords, attributes(kind, options))


def compute_if_streamed(result: xr.Dataset, title: str, *sources: Source | None) -> xr.Dataset:
    """Compute a result that is lazy only because we streamed a file."""
    given = [source for source in sources if source is not None]
    user_expects_lazy = any(source.lazy for source in given)
    if user_expects_lazy or not any(source.streamed for source in given):
        return result
    resources.require_memory(
        result.nbytes, "The result", "Open the file with chunks={} and write the lazy result"
    )
    with progress.shown(title):
        return runtime.compute(result, local=True)[0]


def kind_of(result: object, call: str, kinds: Collection[str]) -> str:
    """The kind of a result, which must be one that `call` takes, in a format that we know."""
    wanted = " or ".join(kinds)
    attrs = result.attrs if isinstance(result, xr.Dataset) else {}
    kind = attrs.get("mulstat_kind")
    if kind is None:
        raise MulstatTypeError(
            f"{call} needs the whole Dataset that {wanted} returned, but got a "
            f"{type(result).__name__} without the attribute mulstat_kind. Pass the result itself; "
            "if arithmetic dropped its attributes, restore them with .assign_attrs()."
        )
    version = attrs.get("mulstat_format", FORMAT)
    if version > FORMAT:
        raise MulstatValueError(
            f"This {kind} result has the newer format {version}, and this xmulstat reads format "
            f"{FORMAT}. Upgrade xmulstat to use it."
        )
    if kind not in kinds:
        raise MulstatTypeError(
            f"{call} needs a result of {wanted}, but this is a result of {kind}."
        )
    return kind


def required_variable(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a result, which the user may have dropped."""
    if name not in result.variables:
        raise MulstatValueError(
            f"This {result.attrs.get('mulstat_kind')} result lacks its variable {name!r}. "
            "Pass it whole, as it was returned or saved."
        )
    return result[name]
