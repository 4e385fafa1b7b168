"""Building plain result Datasets, and reading them back."""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..engine import progress, runtime
from ..errors import AlignmentError, MulstatTypeError, MulstatValueError
from .axes import same_labels
from .inputs import Source

FORMAT = 1
Coords = dict[Hashable, xr.Variable]


def prefixed(variable: Hashable | None, name: str) -> str:
    return name if variable is None else f"{variable}_{name}"


def units_of(array: xr.DataArray | xr.Variable) -> str:
    return str(array.attrs.get("units") or "1")


def units_product(*factors: tuple[str, int]) -> str:
    """Units as UDUNITS spells them: ("m/s", 2), ("K", -1) gives "(m/s)^2 K^-1"."""
    powers: dict[str, int] = {}
    for units, power in factors:
        powers[units] = powers.get(units, 0) + power
    left = {units: power for units, power in powers.items() if power and units != "1"}
    if list(left.values()) == [1]:
        return next(iter(left))
    words = [
        (units if units.replace("_", "").isalpha() else f"({units})") + f"^{power}" * (power != 1)
        for units, power in left.items()
    ]
    return " ".join(words) or "1"


def output(dims: Iterable[Hashable], data: Any, long_name: str, units: str = "1") -> xr.Variable:
    return xr.Variable(tuple(dims), data, {"long_name": long_name, "units": units})


def label(dim: Hashable, values: Any, long_name: str) -> xr.Variable:
    return xr.Variable((dim,), values, {"long_name": long_name})


def coords_on(array: xr.DataArray | xr.Dataset, dims: Collection[Hashable]) -> Coords:
    """The coordinates that lie within `dims`, in a form that can be saved."""
    coords: Coords = {}
    for name, variable in array.coords.variables.items():
        stacked = name in variable.dims and isinstance(array.indexes.get(name), pd.MultiIndex)
        if stacked or not set(variable.dims) <= set(dims):
            continue  # A MultiIndex cannot be saved, but its levels can.
        # The bounds stay behind, so the attribute that points to them must too.
        attrs = {k: v for k, v in variable.attrs.items() if k not in ("bounds", "climatology")}
        data = variable.data if variable.chunks is not None else variable.to_numpy()
        coords[name] = xr.Variable(variable.dims, data, attrs)
    return coords


def joined_coords(first: Coords, second: Coords) -> Coords:
    """The first one's coordinates win, but a scalar on which two inputs differ is dropped."""
    coords = first | {k: v for k, v in second.items() if k not in first}
    for name in first.keys() & second.keys():
        a, b = first[name], second[name]
        if a.ndim == 0 and b.ndim:
            coords[name] = b
        elif a.ndim == 0 and a.chunks is None and b.chunks is None and not a.equals(b):
            del coords[name]
    return coords


def same_values(a: xr.Variable, b: xr.Variable) -> bool:
    """Whether two coordinates agree, within float32 rounding. Lazy ones are not computed."""
    if a.shape != b.shape:
        return False
    if a.chunks is not None or b.chunks is not None:
        return getattr(a.data, "name", 1) == getattr(b.data, "name", 2)
    return same_labels(pd.Index(a.to_numpy().ravel()), pd.Index(b.to_numpy().ravel()))


def require_same_grid(
    a: xr.DataArray | xr.Dataset,
    b: xr.DataArray | xr.Dataset,
    dims: Iterable[Hashable],
    owners: tuple[str, str],
) -> None:
    """Shared dimensions must have equal lengths and, where both have labels, equal labels."""

    def describe(array: xr.DataArray | xr.Dataset, dim: Hashable) -> str:
        index = array.get_index(dim)
        ends = f" from {index[0]} to {index[-1]}" if dim in array.coords and len(index) else ""
        return f"{len(index)} points{ends}"

    for dim in dims:
        labelled = dim in a.coords and dim in b.coords
        if a.sizes[dim] != b.sizes[dim] or (
            labelled and not same_labels(a.get_index(dim), b.get_index(dim))
        ):
            raise AlignmentError(
                f"The grids differ along {dim!r}: {owners[0]} has {describe(a, dim)} and "
                f"{owners[1]} has {describe(b, dim)}. Bring them to one grid with .sel(), "
                f".sortby() or .interp_like(), or rename {dim!r} if it means two things."
            )


def require_free(names: Iterable[Hashable], *sources: Source) -> None:
    """The dimensions that a call adds must not exist in its inputs."""
    for name in names:
        for source in sources:
            if name in source.dims:
                raise _clash(name, f"{source.owner} already has a dimension", source.owner)


def _clash(name: Hashable, what: str, owner: str = "x") -> MulstatValueError:
    return MulstatValueError(
        f"{what} named {name!r}, and the result needs that name. Rename it first: "
        f"{owner}.rename({{{name!r}: '{name}_in'}})."
    )


def attributes(kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF has no booleans or None, and turns a list of one into a scalar: lists are JSON."""
    attrs: dict[str, Any] = {"mulstat_kind": kind, "mulstat_format": FORMAT}
    for name, value in options.items():
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, list | tuple):
            attrs[name] = json.dumps(value, ensure_ascii=False, default=str)
        elif value is not None:
            attrs[name] = int(value) if isinstance(value, bool) else value
    return attrs


def list_attribute(result: xr.Dataset, name: str) -> list[Any]:
    return json.loads(result.attrs.get(name, "[]"))


def build(
    kind: str,
    outputs: Mapping[Any, xr.Variable],
    coords: Coords,
    options: Mapping[str, Any],
    new_coords: Coords | None = None,
) -> xr.Dataset:
    """A result. An input's scalar coordinate gives way to an output of the same name."""
    new_coords, coords = new_coords or {}, dict(coords)
    dims = {d for variable in outputs.values() for d in variable.dims}
    for name in [*outputs, *new_coords, *(d for d in dims if d in coords and not coords[d].dims)]:
        if name in coords and coords[name].ndim == 0:
            del coords[name]
        elif name in coords or (name in outputs and name in dims):
            raise _clash(name, "An input has a coordinate or dimension")
    return xr.Dataset(outputs, new_coords | coords, attributes(kind, options))


def compute_if_streamed(result: xr.Dataset, title: str, *sources: Source | None) -> xr.Dataset:
    """Compute a result that is lazy only because we streamed a file."""
    given = [source for source in sources if source is not None]
    if any(s.lazy for s in given) or not any(s.streamed for s in given):
        return result
    from ..engine import resources

    resources.require_memory(
        result.nbytes, "The result", "Open the file with chunks={} and write the lazy result"
    )
    with progress.shown(title):
        return runtime.compute(result, local=True)[0]


def kind_of(result: Any, call: str, kinds: Collection[str]) -> str:
    """The kind of a result, which must be one that `call` takes, in a format that we know."""
    wanted = " or ".join(kinds)
    kind = result.attrs.get("mulstat_kind") if isinstance(result, xr.Dataset) else None
    if kind is None:
        raise MulstatTypeError(
            f"{call} needs the whole Dataset that {wanted} returned, but got a "
            f"{type(result).__name__} without the attribute mulstat_kind. Pass the result itself; "
            "if arithmetic dropped its attributes, restore them with .assign_attrs()."
        )
    if (version := result.attrs.get("mulstat_format", FORMAT)) > FORMAT:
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
    if name not in result.variables:
        raise MulstatValueError(
            f"This {result.attrs.get('mulstat_kind')} result lacks its variable {name!r}. "
            "Pass it whole, as it was returned or saved."
        )
    return result[name]
