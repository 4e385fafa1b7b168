"""Arrays with units, as pint-xarray and MetPy make them.

Both move `units` from the attributes into the values. Every public call first moves them back,
so that the rest of the package sees only plain arrays. pint itself is never imported.
"""

from typing import Any

import xarray as xr


def _without_quantity(variable: xr.Variable) -> xr.Variable | None:
    """A variable's magnitudes, with its unit as an attribute. None if it is no pint quantity."""
    # The public `data` would load a variable that is still in its file.
    data: Any = variable._data
    if not (hasattr(data, "magnitude") and hasattr(data, "units")):
        return None
    attrs = variable.attrs | {"units": "1" if data.unitless else format(data.units, "D")}
    return xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)


def without_pint(data: Any) -> Any:
    """Return a DataArray or a Dataset without quantities, and any other argument as it is."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    result: Any = data
    for name, coord in data.coords.variables.items():
        plain = _without_quantity(coord)
        if plain is not None:
            result = result.drop_vars([name]).assign_coords({name: plain})
    if isinstance(data, xr.Dataset):
        for name in data.data_vars:
            plain = _without_quantity(data.variables[name])
            if plain is not None:
                result = result.assign({name: plain})
        return result
    plain = _without_quantity(result.variable)
    if plain is None:
        return result
    return result.copy(deep=False, data=plain.data).assign_attrs(plain.attrs)
