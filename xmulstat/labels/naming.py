"""New names for a second input's dimensions and coordinates, where they clash with the first's."""

import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping

import xarray as xr

from .results import coords_on


def second_names(
    names: Iterable[Hashable], taken: Collection[Hashable], others: Collection[Hashable] = ()
) -> dict[Hashable, Hashable]:
    """New names for those that are `taken`: the suffix _2, or the next that is free."""
    new: dict[Hashable, Hashable] = {}
    for name in names:
        if name in taken and name not in new:
            tried = (f"{name}_{i}" for i in itertools.count(2))
            new[name] = next(n for n in tried if n not in (*taken, *others, *new.values()))
    return new


def renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    data = variable.data if variable.chunks is not None else variable.to_numpy()
    return xr.Variable([names.get(d, d) for d in variable.dims], data, variable.attrs)


def apart(
    y: xr.DataArray, features: Iterable[Hashable], taken: Collection[Hashable]
) -> xr.DataArray:
    """y with new names for those of its feature dimensions and coordinates that are `taken`."""
    coords = {k: v for k, v in coords_on(y, list(features)).items() if v.dims}
    names = second_names([*features, *coords], taken, [*y.dims, *y.coords])
    scalars = {k: v for k, v in y.coords.variables.items() if not v.dims}
    moved = {names.get(k, k): renamed(v, names) for k, v in coords.items()}
    return xr.DataArray(renamed(y.variable, names), scalars | moved)
